package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/internal/settings"
)

func TestManualHasEveryKey(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	// The page may leave a group of keys to the page of their topic.
	var pages []byte
	paths, _ := filepath.Glob("../../docs/*.md")
	for _, path := range paths {
		page, _ := os.ReadFile(path)
		pages = append(pages, page...)
	}
	for _, key := range settings.Keys(reflect.TypeFor[Config]()) {
		name := key[strings.LastIndex(key, ".")+1:]
		if strings.Contains(key, "constraint_sets[].") {
			continue // BCP-004-01 names these.
		}
		where := manual
		if strings.Contains(strings.TrimPrefix(strings.TrimPrefix(key, "senders[]."), "receivers[]."), ".") {
			where = pages
		}
		if !regexp.MustCompile("[`.]" + name + "[`.:]").Match(where) {
			t.Errorf("docs/configuration.md does not have the key %s", key)
		}
	}
	for _, example := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(manual, -1) {
		var cfg Config
		if err := new(settings.Decoder).Text(string(example[1]), &cfg); err != nil {
			t.Errorf("an example in docs/configuration.md: %v", err)
		}
	}
}
