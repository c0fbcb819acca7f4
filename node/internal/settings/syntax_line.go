package settings

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"
)

// The search for the line of a mistake parses the text many times, so it has these bounds.
const (
	maxSearchedText = 1 << 20
	maxLookBack     = 50 // lines
)

var (
	parserLine = regexp.MustCompile(`^yaml: (line \d+: )?`)
	// bareWords matches a line that has a word where a key would be, and no colon and space.
	bareWords = regexp.MustCompile(`^[ -]*\w[^:#]*(:\S[^:#]*)*(#.*)?\s*$`)
	// bareURL matches a URL without quotes that has a character which ends a value within brackets.
	bareURL = regexp.MustCompile(`:\s+\w+://[^\s,}]*[?\[]`)
)

// locateSyntax gives the line of a mistake. The parser names where the enclosing block begins, or the line before that,
// or none. So the line is found as the end of the shortest beginning of the text that it refuses in the same way.
func locateSyntax(text string, cause error) error {
	reason := parserLine.ReplaceAllString(cause.Error(), "")
	if len(text) > maxSearchedText {
		return fmt.Errorf("not valid YAML: %s", strings.TrimPrefix(cause.Error(), "yaml: "))
	}
	lines := slices.Collect(strings.Lines(text))
	faultIn := func(n int) string { return syntaxFault(strings.Join(lines[:n], "")) }
	whole := faultIn(len(lines))
	line := 1 + sort.Search(len(lines)-1, func(i int) bool { return faultIn(i+1) == whole })

	// What is left open, or lacks its colon, runs on into the lines that follow and is noticed only there.
	before := line - 1
	for before > 0 && isEmptyLine(lines[before-1]) {
		before--
	}
	opened := line
	for opened > max(1, line-maxLookBack) && faultIn(opened-1) != "" {
		opened--
	}
	switch open := faultIn(opened); {
	case strings.Contains(faultIn(line), unclosedQuote):
		reason = "a quotation mark is not closed"
	case opened < line && strings.Contains(open, unclosedQuote):
		line, reason = opened, "a quotation mark is not closed"
	case strings.Contains(reason, "expected ':'"):
		reason = wantKey
	case opened == line && before > 0 && bareWords.MatchString(lines[before-1]) && indent(lines[before-1], " -") == indent(lines[line-1], " "):
		line, reason = before, wantKey
	case strings.Contains(reason, "expected ','") && bareURL.MatchString(lines[line-1]):
		reason = `within brackets, a URL that has "?" or "[" needs quotes round it`
	case strings.Contains(reason, "block sequence entries") && strings.Contains(lines[line-1], ": -"):
		reason += `: put quotes round a value of "-", and a list on lines of its own`
	case strings.Contains(reason, "mapping values"):
		reason += `: check the indentation, and put quotes round a value that has ": " in it`
	case strings.Contains(reason, "expected key"), strings.Contains(reason, "'-' indicator"):
		reason += ": check the indentation, and what follows a closing quote or bracket"
	case opened < line && !strings.ContainsAny(strings.TrimSpace(text)[:1], "{["):
		reason += fmt.Sprintf(", within the bracket of line %d", opened)
	}
	return fmt.Errorf("line %d is not valid YAML: %s", line, reason)
}

const (
	unclosedQuote = "unexpected end of stream"
	wantKey       = `a key needs a colon and a space, as in "key: value"`
)

func indent(line, by string) int { return len(line) - len(strings.TrimLeft(line, by)) }

func isEmptyLine(line string) bool {
	line = strings.TrimSpace(line)
	return line == "" || line[0] == '#'
}

// syntaxFault returns the parser's complaint, or "" if it has none.
func syntaxFault(text string) string {
	// For a block that begins on the first line, the parser would name where it stopped, which varies with the length.
	decoder := yaml.NewDecoder(strings.NewReader("\n" + text))
	for {
		if err := decoder.Decode(new(yaml.Node)); errors.Is(err, io.EOF) {
			return ""
		} else if err != nil {
			return err.Error()
		}
	}
}
