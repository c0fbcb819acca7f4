package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

func TestDocumentationLinksResolve(t *testing.T) {
	var (
		codeBlock   = regexp.MustCompile("(?ms)^```.*?^```")
		link        = regexp.MustCompile(`\]\(([^):]+)\)`) // With a colon it is an absolute URL.
		heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
		punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
	)
	find := func(pattern *regexp.Regexp, page string) [][]string {
		return pattern.FindAllStringSubmatch(codeBlock.ReplaceAllString(string(e2e.ReadFile(t, page)), ""), -1)
	}
	pages, err := filepath.Glob(e2e.Root("docs", "*.md"))
	if err != nil || len(pages) == 0 {
		t.Fatalf("found no pages: %v", err)
	}
	for _, page := range append(pages, e2e.Root("README.md")) {
		for _, match := range find(link, page) {
			file, anchor, _ := strings.Cut(match[1], "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			// An anchor is a heading as GitHub spells it.
			isAnchor := func(title []string) bool {
				return strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(title[1]), ""), " ", "-") == anchor
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s: %v", filepath.Base(page), match[1], err)
			} else if anchor != "" && !slices.ContainsFunc(find(heading, target), isAnchor) {
				t.Errorf("%s links to %s, but there is no such heading", filepath.Base(page), match[1])
			}
		}
	}
}
