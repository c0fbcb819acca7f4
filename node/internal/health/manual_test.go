package health

import (
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/status"
)

// manualSection returns the text of docs/monitoring.md under a heading, up to the next of its rank.
func manualSection(t *testing.T, heading string) string {
	t.Helper()
	text, err := os.ReadFile("../../../docs/monitoring.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(text), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	return section
}

func TestManualListsEveryCode(t *testing.T) {
	effects := []string{advice: "Warning", partial: "Partial", unhealthy: "Unhealthy", stopped: "Down"}
	line := regexp.MustCompile("(?m)^\\| `(\\w+)` \\| (\\w+) \\| [^|]+ \\| [^|]+ \\|$")
	listed := map[status.ProblemCode]bool{}
	for _, part := range strings.Split(manualSection(t, "Problems"), "\n### ")[1:] {
		heading, _, _ := strings.Cut(part, "\n")
		for _, match := range line.FindAllStringSubmatch(part, -1) {
			code := status.ProblemCode(match[1])
			switch r, exists := codes[code]; {
			case !exists || listed[code]:
				t.Errorf("the manual lists %s, which is no code or is listed already", code)
			case !strings.EqualFold(heading, string(r.domain)) || match[2] != effects[r.grade]:
				t.Errorf("the manual has %s under %s as %s, want %s and %s", code, heading, match[2], r.domain, effects[r.grade])
			}
			listed[code] = true
		}
	}
	for code, r := range codes {
		if !listed[code] {
			t.Errorf("docs/monitoring.md needs a row under %s: | `%s` | %s | what it means | what to try |", r.domain, code, effects[r.grade])
		}
	}
}

func TestManualListsEveryTypeOfEvent(t *testing.T) {
	_, table, _ := strings.Cut(manualSection(t, "Events"), "|---|---|")
	var listed []string
	for _, cell := range regexp.MustCompile(`(?m)^\| ([^|]+) \|`).FindAllStringSubmatch(table, -1) {
		listed = append(listed, strings.Split(strings.ReplaceAll(cell[1], "`", ""), ", ")...)
	}
	field, _ := reflect.TypeFor[status.Event]().FieldByName("Type")
	types := strings.Split(field.Tag.Get("enum"), ",")
	slices.Sort(listed)
	if slices.Sort(types); !slices.Equal(listed, types) {
		t.Errorf("the manual lists %q, want %q", listed, types)
	}
}
