package integration

import (
	"debug/buildinfo"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

func TestModulesForTestsStayOutOfTheBinary(t *testing.T) {
	t.Parallel()
	info, err := buildinfo.ReadFile(e2e.Binary(t))
	if err != nil || len(info.Deps) == 0 {
		t.Fatalf("no list of modules: %v", err)
	}
	for _, module := range info.Deps {
		if strings.HasSuffix(module.Path, "/gopacket") {
			t.Errorf("%s is linked in: its tables take an idle node to the limit of 30 MB", module.Path)
		}
		if strings.Contains(module.Path, "/chromedp/") {
			t.Errorf("%s is linked in", module.Path)
		}
	}
}
