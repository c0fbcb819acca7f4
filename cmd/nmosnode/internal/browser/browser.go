// Package browser drives headless Chromium with chromedp, for the tests of the web page.
package browser

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/cdproto/security"
	"github.com/chromedp/chromedp"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// A Page is the one tab of a browser that ends with the test. An uncaught exception, or
// anything that the Content-Security-Policy stops, fails the test.
type Page struct {
	t   testing.TB
	tab context.Context

	mu       sync.Mutex
	faults   []string
	requests []*network.Request
}

// Open starts a browser on a host, and loads a URL.
func Open(t testing.TB, host *e2e.Host, url string) *Page {
	t.Helper()
	p := &Page{t: t}
	allocator, release := chromedp.NewAllocatorContext(context.Background(), start(t, host))
	tab, closeTab := chromedp.NewContext(allocator, chromedp.WithListener(p.note))
	p.tab = tab
	t.Cleanup(func() {
		closeTab()
		release()
		p.mu.Lock()
		defer p.mu.Unlock()
		for _, fault := range p.faults {
			t.Errorf("in the page: %s", fault)
		}
	})

	// The tab lives as long as the context of its first action, so that one cannot have a deadline.
	timeout := time.AfterFunc(4*e2e.Patience, release)
	defer timeout.Stop()
	if err := chromedp.Do(tab); err != nil {
		t.Fatalf("starting the browser: %v", err)
	}
	call(p, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
	call(p, security.SetIgnoreCertificateErrors, security.SetIgnoreCertificateErrorsParams{Ignore: true}) // The tests are their own authority.
	p.Resize(1440, 900)
	p.Go(url)
	return p
}

func (p *Page) note(event any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		p.requests = append(p.requests, e.Request)
	case *runtime.EventExceptionThrown:
		p.faults = append(p.faults, fmt.Sprint(&chromedp.ExceptionError{ExceptionDetails: e.ExceptionDetails}))
	case *log.EventEntryAdded:
		// Requests that fail are logged too, and the tests cause those on purpose.
		if e.Entry.Level == "error" && e.Entry.Source != "network" {
			p.faults = append(p.faults, e.Entry.Text)
		}
	}
}

// Requests returns all that the page has made.
func (p *Page) Requests() []*network.Request {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.requests[:len(p.requests):len(p.requests)]
}

// run requires an action to succeed.
func run[T any](p *Page, what string, action chromedp.Action[T]) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.tab, 4*e2e.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		p.t.Fatalf("%s: %v", what, err)
	}
	return result
}

// call runs a DevTools command for which chromedp has no action.
func call[P, R any](p *Page, command cdp.Command[P, R], params P) {
	p.t.Helper()
	run(p, command.Method, func(ctx context.Context, tab *chromedp.Target) (R, error) { return cdp.Call(ctx, tab, command, params) })
}
