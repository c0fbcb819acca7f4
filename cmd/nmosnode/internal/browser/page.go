package browser

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// Go loads a page.
func (p *Page) Go(url string) {
	p.t.Helper()
	run(p, "loading "+url, chromedp.Navigate(url))
}

// Eval runs a JavaScript expression, waits for it if it is a promise, and decodes its value unless into is nil.
func (p *Page) Eval(expression string, into any) {
	p.t.Helper()
	value := run(p, expression, chromedp.Evaluate[[]byte](expression, chromedp.EvalAwaitPromise))
	if into != nil && json.Unmarshal(value, into) != nil {
		p.t.Fatalf("%s gave %s", expression, value)
	}
}

// Wait waits until an expression is true.
func (p *Page) Wait(expression string) {
	p.t.Helper()
	e2e.Eventually(p.t, expression, func() (done bool) {
		p.Eval("Boolean("+expression+")", &done)
		return done
	})
}

// Text returns the text that the first match of a CSS selector shows, with single spaces. It is empty if none is shown.
func (p *Page) Text(selector string) string {
	p.t.Helper()
	var text string
	p.Eval(`(e => e?.checkVisibility() ? e.innerText : '')(`+query(selector)+`)`, &text)
	return strings.Join(strings.Fields(text), " ")
}

// WaitText waits until Text matches a regular expression.
func (p *Page) WaitText(selector, pattern string) {
	p.t.Helper()
	want := regexp.MustCompile(pattern)
	e2e.Wait(p.t, selector+" to match "+pattern, func() error {
		if text := p.Text(selector); !want.MatchString(text) {
			return fmt.Errorf("it reads %q", text)
		}
		return nil
	})
}

// Click clicks with the mouse on the middle of the first match of a selector, once nothing covers it.
// Rows move as their state changes, so a click that would land elsewhere is cancelled, and made again.
func (p *Page) Click(selector string) {
	p.t.Helper()
	e2e.Eventually(p.t, selector+" to take a click", func() (landed bool) {
		var at *struct{ X, Y float64 }
		p.Eval(`(e => {
			if (!e) return null;
			e.scrollIntoView({block: 'center'});
			const box = e.getBoundingClientRect(), x = box.x + box.width / 2, y = box.y + box.height / 2;
			if (!e.contains(document.elementFromPoint(x, y))) return null;
			window.landed = false;
			window.guard = new AbortController();
			for (const type of ['mousedown', 'click']) addEventListener(type, event => {
				if (`+query(selector)+`?.contains(event.target)) return window.landed ||= type === 'click';
				event.preventDefault();
				event.stopPropagation();
			}, {capture: true, once: true, signal: guard.signal});
			return {x, y};
		})(`+query(selector)+`)`, &at)
		if at != nil {
			run(p, "clicking "+selector, chromedp.MouseClickXY(at.X, at.Y))
			p.Eval("guard.abort(), landed", &landed)
		}
		return landed
	})
}

// Resize sets the size of the window.
func (p *Page) Resize(width, height int64) {
	p.t.Helper()
	run(p, "sizing the window", chromedp.EmulateViewport(width, height))
}

var keyCodes = map[string]int64{
	"Tab": 9, "Enter": 13, "Escape": 27, " ": 32, "End": 35, "Home": 36, "ArrowLeft": 37, "ArrowUp": 38, "ArrowRight": 39, "ArrowDown": 40, "/": 191,
}

// Press presses keys of keyCodes in turn, each perhaps after "Control+".
// chromedp.KeyEvent would type a key's character even when the page has cancelled its keydown.
func (p *Page) Press(keys ...string) {
	p.t.Helper()
	for _, key := range keys {
		key, control := strings.CutPrefix(key, "Control+")
		event := input.DispatchKeyEventParams{Type: "keyDown", Key: key, WindowsVirtualKeyCode: keyCodes[key]}
		if control {
			event.Modifiers = 2 // Control
		} else {
			event.Text = map[string]string{"Enter": "\r", "/": "/", " ": " "}[key]
		}
		call(p, input.DispatchKeyEvent, event)
		event.Type, event.Text = "keyUp", ""
		call(p, input.DispatchKeyEvent, event)
	}
}

// Type puts text where the focus is.
func (p *Page) Type(text string) {
	p.t.Helper()
	call(p, input.InsertText, input.InsertTextParams{Text: text})
}

// Clipboard returns the text that a paste delivers.
func (p *Page) Clipboard() string {
	p.t.Helper()
	p.Eval(`window.pasted = new Promise(resolve => document.addEventListener('paste', event => {
		event.preventDefault();
		resolve(event.clipboardData.getData('text/plain'));
	}, {once: true})), null`, nil)
	call(p, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Commands: []string{"paste"}})
	var text string
	p.Eval("window.pasted", &text)
	return text
}

// Screenshot saves the window as name.png in the folder $E2E_SCREENSHOTS, if that is set.
func (p *Page) Screenshot(name string) {
	p.t.Helper()
	dir := os.Getenv("E2E_SCREENSHOTS")
	if dir == "" {
		return
	}
	shot := run(p, "taking a screenshot", chromedp.CaptureScreenshot())
	if err := os.WriteFile(filepath.Join(dir, name+".png"), shot, 0o666); err != nil {
		p.t.Fatal(err)
	}
}

func query(selector string) string { return "document.querySelector(" + strconv.Quote(selector) + ")" }
