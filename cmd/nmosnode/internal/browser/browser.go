// Package browser drives headless Chromium for the tests of the web page. It speaks the DevTools
// protocol over a pair of pipes, which works the same inside a network namespace.
package browser

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// A Page is the one tab of a browser that ends with the test. An uncaught exception, or
// anything that the Content-Security-Policy stops, fails the test.
type Page struct {
	t       testing.TB
	session string
	out     *os.File
	replies chan message
	lastID  int

	mu       sync.Mutex
	faults   []string
	requests []Request
}

// A Request is one that the page made.
type Request struct {
	URL     string            `json:"url"`
	Method  string            `json:"method"`
	Headers map[string]string `json:"headers"`
}

type object = map[string]any

type message struct {
	ID     int             `json:"id"`
	Method string          `json:"method"`
	Params json.RawMessage `json:"params"`
	Result json.RawMessage `json:"result"`
	Error  json.RawMessage `json:"error"`
}

// Open starts a browser on a host, and loads a URL. $CHROMIUM names a browser that is not on the PATH.
func Open(t testing.TB, host *e2e.Host, url string) *Page {
	t.Helper()
	cmd := exec.Command(find(t), "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile(t),
		"--disable-gpu", "--disable-dev-shm-usage", "--no-first-run", "--hide-scrollbars", "--no-proxy-server",
		// It has no business with any host that the test does not name by its address.
		"--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync",
		"--disable-features=MediaRouter", "--host-resolver-rules=MAP *.* ~NOTFOUND, EXCLUDE 127.*, EXCLUDE 198.51.100.*, EXCLUDE 203.0.113.*")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // It does not start as root otherwise.
	}
	commands, out := pipe(t)
	in, answers := pipe(t)
	cmd.ExtraFiles = []*os.File{commands, answers}
	process := host.StartCmd(cmd)
	commands.Close()
	answers.Close()

	p := &Page{t: t, out: out, replies: make(chan message, 1)}
	go p.read(in)
	t.Cleanup(func() {
		out.Close() // The browser takes this as the word to end, with its children.
		process.Wait()
		p.mu.Lock()
		defer p.mu.Unlock()
		for _, fault := range p.faults {
			t.Errorf("in the page: %s", fault)
		}
	})

	var tab struct{ TargetID, SessionID string }
	p.call("Target.createTarget", object{"url": "about:blank"}, &tab)
	p.call("Target.attachToTarget", object{"targetId": tab.TargetID, "flatten": true}, &tab)
	p.session = tab.SessionID
	for _, domain := range []string{"Runtime", "Log", "Network"} {
		p.call(domain+".enable", object{}, nil)
	}
	p.call("Emulation.setFocusEmulationEnabled", object{"enabled": true}, nil)
	p.call("Security.setIgnoreCertificateErrors", object{"ignore": true}, nil) // The tests are their own authority.
	p.Resize(1440, 900)
	p.Go(url)
	return p
}

// Go loads another page. Setting location.href instead would let the next Eval race the navigation.
func (p *Page) Go(url string) {
	p.t.Helper()
	p.call("Page.navigate", object{"url": url}, nil)
	p.Wait(`location.href !== 'about:blank' && document.readyState === 'complete'`)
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

// read runs until the browser ends. Each message is JSON and a zero byte.
func (p *Page) read(in *os.File) {
	defer in.Close()
	defer close(p.replies)
	for reader := bufio.NewReader(in); ; {
		data, err := reader.ReadBytes(0)
		var m message
		if err != nil || json.Unmarshal(data[:len(data)-1], &m) != nil {
			return
		}
		if m.ID != 0 {
			p.replies <- m
		} else {
			p.note(m)
		}
	}
}

func (p *Page) note(event message) {
	var params struct {
		Request Request
		Entry   struct{ Source, Level string }
	}
	_ = json.Unmarshal(event.Params, &params) // Other events have other forms.
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case event.Method == "Network.requestWillBeSent":
		p.requests = append(p.requests, params.Request)
	case event.Method == "Runtime.exceptionThrown",
		// Requests that fail are logged too, and the tests cause those on purpose.
		event.Method == "Log.entryAdded" && params.Entry.Level == "error" && params.Entry.Source != "network":
		p.faults = append(p.faults, string(event.Params))
	}
}

// Requests returns all that the page has made.
func (p *Page) Requests() []Request {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.requests[:len(p.requests):len(p.requests)]
}

// call sends a command, and decodes its result unless result is nil.
func (p *Page) call(method string, params object, result any) {
	p.t.Helper()
	p.lastID++
	command := object{"id": p.lastID, "method": method, "params": params}
	if p.session != "" {
		command["sessionId"] = p.session
	}
	data, err := json.Marshal(command)
	if err == nil {
		_, err = p.out.Write(append(data, 0))
	}
	if err != nil {
		p.t.Fatalf("%s: %v", method, err)
	}
	select {
	case reply, ok := <-p.replies:
		if !ok {
			p.t.Fatalf("%s: the browser has ended", method)
		}
		if reply.Error != nil || result != nil && json.Unmarshal(reply.Result, result) != nil {
			p.t.Fatalf("%s: %s%s", method, reply.Error, reply.Result)
		}
	case <-time.After(4 * e2e.Patience): // The first command waits for the browser to start.
		p.t.Fatalf("%s: the browser does not answer", method)
	}
}
