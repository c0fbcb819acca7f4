package transport

import (
	"bytes"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestRTCPConformanceNamesRealTests(t *testing.T) {
	checkout := os.DirFS("..")
	var tests []byte
	err := fs.WalkDir(checkout, ".", func(path string, entry fs.DirEntry, err error) error {
		if path == ".git" && entry.IsDir() { // in a worktree it is a file, and SkipDir would end the walk
			return fs.SkipDir
		}
		if strings.HasSuffix(path, "_test.go") {
			tests = append(tests, must(fs.ReadFile(checkout, path))...)
		}
		return err
	})
	names := regexp.MustCompile("`((?:Test|Benchmark)\\w+)`").FindAllSubmatch(must(fs.ReadFile(checkout, "docs/rtcp-conformance.md")), -1)
	if err != nil || len(names) == 0 {
		t.Fatalf("%d names, %v", len(names), err)
	}
	for _, name := range names {
		if !bytes.Contains(tests, []byte("func "+string(name[1])+"(")) {
			t.Errorf("there is no %s", name[1])
		}
	}
}
