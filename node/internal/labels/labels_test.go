package labels

import (
	"encoding/json"
	"maps"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/internal/store"
)

// bench is a table with room for three labels, and what it has stored. The owners of names that begin with "gone" are.
type bench struct {
	Table
	stored store.Records
}

func (b *bench) set(name string, text *string) error {
	return b.Set(name, text, 3, func(name string) bool { return strings.HasPrefix(name, "gone") }, func(changes store.Records) {
		maps.Copy(b.stored, changes)
		maps.DeleteFunc(b.stored, func(_ string, value json.RawMessage) bool { return value == nil })
	})
}

func (b *bench) restart() *bench {
	next := &bench{stored: maps.Clone(b.stored)}
	next.Take(maps.Clone(b.stored))
	return next
}

func (b *bench) show(names ...string) (shown []string) {
	for _, name := range names {
		switch text, set := b.Get(name); {
		case !set:
			shown = append(shown, "unset")
		case text == nil:
			shown = append(shown, "null")
		default:
			shown = append(shown, "'"+*text+"'")
		}
	}
	return shown
}

func TestLabelsSurviveAndTheOldestWithoutAnOwnerMakesRoom(t *testing.T) {
	b := &bench{stored: store.Records{}}
	for _, step := range []struct {
		name  string
		text  *string
		fails bool
		want  string
	}{
		{"a", nil, false, "null unset unset unset unset"},
		{"gone1", new("1"), false, "null unset unset '1' unset"},
		{"gone2", new(""), false, "null unset unset '1' ''"},
		{"gone1", new("again"), false, "null unset unset 'again' ''"},
		{"b", new(strings.Repeat("é", MaxLength+1)), true, "null unset unset 'again' ''"},
		{"b", new("b"), false, "null 'b' unset 'again' unset"},
		{"c", new("c"), false, "null 'b' 'c' unset unset"},
		{"gone1", new("full"), true, "null 'b' 'c' unset unset"},
	} {
		if err := b.set(step.name, step.text); (err != nil) != step.fails {
			t.Fatalf("%s: %v", step.name, err)
		}
		b = b.restart()
		if got := strings.Join(b.show("a", "b", "c", "gone1", "gone2"), " "); got != step.want {
			t.Fatalf("after %s: %s, want %s", step.name, got, step.want)
		}
	}
	if err := b.set("a", new(strings.Repeat("é", MaxLength))); err != nil {
		t.Error(err)
	}
}

func TestALateDiskLosesToWhatWasSetMeanwhile(t *testing.T) {
	b := &bench{stored: store.Records{}}
	if err := b.set("a", new("new")); err != nil {
		t.Fatal(err)
	}
	found := store.Records{"label:a": []byte(`{"text":"old"}`), "label:b": []byte(`{"text":"b"}`), "label:c": []byte(`7`), "endpoint": []byte(`{}`)}
	b.Take(found)
	if got := strings.Join(b.show("a", "b", "c"), " "); got != "'new' 'b' unset" || len(found) != 1 || found["endpoint"] == nil {
		t.Errorf("labels %s, and left over %s", got, found)
	}
}
