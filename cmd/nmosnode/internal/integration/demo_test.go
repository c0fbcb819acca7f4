package integration

import (
	"net/http"
	"os"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

func TestDemo(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	out := e2e.Local(t).Run(e2e.Binary(t), "demo", "--duration", "3s")
	if !regexp.MustCompile(`identical to the input: \d+ packets. Leg 1 lost [1-9]\d* and leg 2 lost [1-9]\d*; FEC rebuilt the [1-9]`).MatchString(out) {
		t.Errorf("the demo wrote:\n%s", out)
	}
}

func TestDemoShowsLegsFailingUntilInterrupted(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs SIGINT")
	}
	t.Parallel()
	e2e.Slow(t)
	h := e2e.Local(t)
	demo := h.Start(e2e.Binary(t), "demo", "--duration", "0")
	demo.WaitOutput("leg 1 cut")
	demo.WaitOutput("DOWN")
	pages := regexp.MustCompile(`(?m)^  (?:receiver|sender) +(http://127\.0\.0\.1:\d+/)$`).FindAllStringSubmatch(demo.Output(), -1)
	if len(pages) != 2 {
		t.Fatalf("the demo names %d pages", len(pages))
	}
	for _, page := range pages {
		resp, err := h.Client.Get(page[1])
		if err != nil {
			t.Fatal(err)
		}
		if resp.Body.Close(); resp.StatusCode != http.StatusOK {
			t.Errorf("%s: %s", page[1], resp.Status)
		}
	}
	demo.Signal(os.Interrupt)
	if code := demo.Wait(); code != 0 || !strings.Contains(demo.Output(), "identical") || strings.Contains(demo.Output(), "DAMAGED") {
		t.Errorf("exit code %d", code)
	}
}
