package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Process is a program that a test started.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	output lockedBuffer
	done   chan struct{}
}

// Start runs a program on the host until it ends or the test does.
func (h *Host) Start(name string, args ...string) *Process {
	h.t.Helper()
	return h.StartCmd(exec.Command(name, args...))
}

// StartCmd is Start for a command with its own streams, directory or environment.
// The streams that are left nil go to Output.
func (h *Host) StartCmd(cmd *exec.Cmd) *Process {
	h.t.Helper()
	p := &Process{t: h.t, cmd: cmd, done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.output
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.output
	}
	cmd.WaitDelay = time.Second
	tieToTest(cmd)
	if err := h.namespace.do(cmd.Start); err != nil {
		h.t.Fatalf("starting %s: %v", cmd, err)
	}
	go func() {
		defer close(p.done)
		_ = cmd.Wait() // Wait reports the exit code
	}()
	h.t.Cleanup(func() {
		running := p.Running()
		p.Kill()
		out := p.Output()
		if strings.Contains(out, "WARNING: DATA RACE") || strings.Contains(out, " [running]:\n") {
			h.t.Errorf("%s crashed or raced:\n%s", cmd, out)
		} else if h.t.Failed() && out != "" && (running || strings.HasPrefix(filepath.Base(cmd.Path), "nmosnode") || !cmd.ProcessState.Success()) {
			h.t.Logf("%s on %s (%v) wrote:\n%s", filepath.Base(cmd.Path), h.Name, cmd.ProcessState, tail(out, 40))
		}
	})
	return p
}

// Run runs a program on the host, requires it to succeed, and returns its standard output.
func (h *Host) Run(name string, args ...string) string {
	h.t.Helper()
	return h.RunCmd(exec.Command(name, args...))
}

// RunCmd is Run for a command with its own input, directory or environment.
func (h *Host) RunCmd(cmd *exec.Cmd) string {
	h.t.Helper()
	var stdout bytes.Buffer
	cmd.Stdout = &stdout
	p := h.StartCmd(cmd)
	if code := p.Wait(); code != 0 {
		h.t.Fatalf("%s: exit code %d\n%s%s", cmd, code, tail(stdout.String(), 20), p.Output())
	}
	return stdout.String()
}

// Curl runs real curl on the host, and returns the status code and the body.
func (h *Host) Curl(args ...string) (code int, body string) {
	h.t.Helper()
	NeedTools(h.t, "curl")
	out := h.Run("curl", append([]string{"-qsSg", "--noproxy", "*", "--write-out", "%{http_code}"}, args...)...)
	for _, digit := range out[len(out)-3:] {
		code = 10*code + int(digit-'0')
	}
	return code, out[:len(out)-3]
}

// Pid returns the process id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Output returns what the process has written so far.
func (p *Process) Output() string { return p.output.String() }

// WaitOutput waits until the process has written text.
func (p *Process) WaitOutput(text string) {
	p.t.Helper()
	Eventually(p.t, "the output "+text, func() bool { return !p.Running() || strings.Contains(p.Output(), text) })
	if !strings.Contains(p.Output(), text) {
		p.t.Fatalf("%s ended without writing %q", p.cmd, text)
	}
}

// Running reports whether the process is still there.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// Signal sends a signal.
func (p *Process) Signal(sig os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(sig); err != nil {
		p.t.Fatalf("sending %v to %s: %v", sig, p.cmd, err)
	}
}

// Wait waits for the process to end and returns its exit code, or -1 if a signal ended it.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(2 * Patience):
		p.t.Fatalf("%s did not end in %v", p.cmd, 2*Patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM and returns the exit code.
func (p *Process) Stop() int {
	p.t.Helper()
	if p.cmd.Process.Signal(syscall.SIGTERM) != nil {
		p.Kill() // it has ended, or this is Windows
	}
	return p.Wait()
}

// Kill sends SIGKILL and waits for the process to go.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have ended
	<-p.done
}

type lockedBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
