package browser

import (
	"context"
	"os"
	"os/exec"
	"runtime"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// chromium is a chromedp.Allocator for a browser on a host. chromedp's own would start it on a
// thread that is outside the host's network namespace.
type chromium struct{ conn *chromedp.PipeConn }

func (c chromium) Allocate(ctx context.Context, options ...chromedp.BrowserOption) (*chromedp.Browser, error) {
	return chromedp.NewBrowserTransport(ctx, c.conn, options...)
}

func (chromium) Attaches() bool { return true }
func (chromium) Wait()          {}

// running bounds the browsers that run at once. Each keeps a processor busy, which starves other tests' streams.
var running = make(chan struct{}, max(3, runtime.GOMAXPROCS(0)/2))

// Parallel is t.Parallel for a test that opens a page. It also waits for the test's turn, before its nodes start.
func Parallel(t *testing.T) {
	t.Helper()
	t.Parallel()
	e2e.Slow(t)
	find(t)
	running <- struct{}{}
	t.Cleanup(func() { <-running })
}

// start runs a browser until the test ends. $CHROMIUM names one that is not on the PATH.
func start(t testing.TB, host *e2e.Host) chromium {
	t.Helper()
	cmd := exec.Command(find(t), "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile(t),
		"--disable-gpu", "--disable-dev-shm-usage", "--no-first-run", "--hide-scrollbars", "--no-proxy-server",
		// Its own user interface would take most of the time that it needs to start.
		"--no-startup-window", "--disable-extensions", "--disable-default-apps", "--disable-component-extensions-with-background-pages",
		"--disable-features=MediaRouter,InitialWebUI,WebUIReloadButton,WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI,SpareRendererForSitePerProcess",
		// It has no business with any host that the test does not name by its address.
		"--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync",
		"--host-resolver-rules=MAP *.* ~NOTFOUND, EXCLUDE 127.*, EXCLUDE 198.51.100.*, EXCLUDE 203.0.113.*")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // It does not start as root otherwise.
	}
	commands, out := pipe(t)
	in, answers := pipe(t)
	cmd.ExtraFiles = []*os.File{commands, answers}
	process := host.StartCmd(cmd)
	commands.Close()
	answers.Close()
	t.Cleanup(func() {
		out.Close() // The browser ends at this, with its children.
		process.Wait()
		in.Close()
	})
	return chromium{chromedp.NewPipeConn(in, out)}
}

func find(t testing.TB) string {
	for _, name := range []string{os.Getenv("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	e2e.Missing(t, "needs chromium on the PATH, or its path in $CHROMIUM")
	return ""
}

// profile is not t.TempDir, which fails a test if a child of the browser is still writing there.
func profile(t testing.TB) string {
	dir, err := os.MkdirTemp("", "nmosnode-browser")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func pipe(t testing.TB) (r, w *os.File) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	return r, w
}
