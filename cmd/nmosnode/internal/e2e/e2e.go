// Package e2e runs the built binary for tests: as processes on loopback, or on hosts in
// network namespaces joined by a red and a blue network. Whatever a helper starts is stopped
// when its test ends, and a helper that cannot do its job fails the test.
//
// Two variables change the binary under test: E2E_BINARY names one that is already built,
// and E2E_RACE=1 builds it with the race detector.
package e2e

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Patience is how long a helper waits for a condition. It is long because a busy machine is
// no fault, and a test that passes does not wait that long.
const Patience = 30 * time.Second

// moduleRoot is looked up at start, before any test can change directory.
var moduleRoot = func() string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return dir
}()

// Root returns the path of a file in the checkout.
func Root(elem ...string) string {
	return filepath.Join(append([]string{moduleRoot}, elem...)...)
}

// Missing skips a test that the machine cannot run. Under CI=true it fails it instead.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if InCI() {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Slow skips a test under -short. Tests that need namespaces or other programs are slow without saying so.
func Slow(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("too slow for -short")
	}
}

// InCI reports whether long runs take their full length.
func InCI() bool { return os.Getenv("CI") == "true" }

// NeedTools requires programs on the PATH.
func NeedTools(t testing.TB, names ...string) {
	t.Helper()
	Slow(t)
	for _, name := range names {
		if _, err := exec.LookPath(name); err != nil {
			Missing(t, "needs %s on the PATH", name)
		}
	}
}

// NeedGStreamer requires gst-launch-1.0 and the named elements.
func NeedGStreamer(t testing.TB, elements ...string) {
	t.Helper()
	NeedTools(t, "gst-launch-1.0", "gst-inspect-1.0")
	for _, element := range elements {
		if exec.Command("gst-inspect-1.0", "--exists", element).Run() != nil {
			Missing(t, "needs the GStreamer element %s", element)
		}
	}
}

// Shared requires a file or folder of the reference material in ../shared, and returns its path.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := Root("..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		Missing(t, "needs ../shared/%s beside the checkout", name)
	}
	return path
}

// Wait polls until check returns nil, and fails with its last error after Patience.
func Wait(t testing.TB, what string, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, 50*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s: %v", Patience, what, err)
		}
		time.Sleep(pause)
	}
}

// Eventually polls until done returns true, and fails after Patience.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	Wait(t, what, func() error {
		if done() {
			return nil
		}
		return errors.New("it did not happen")
	})
}

// WriteFile writes a file in a new temporary directory and returns its path.
func WriteFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// ReadFile returns the contents of a file.
func ReadFile(t testing.TB, path string) []byte {
	t.Helper()
	b, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// tail returns the last lines of a text.
func tail(text string, lines int) string {
	all := strings.Split(strings.TrimRight(text, "\n"), "\n")
	return strings.Join(all[max(0, len(all)-lines):], "\n")
}
