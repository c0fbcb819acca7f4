// Package ffmpeg plays any file through the FFmpeg on the PATH. It learns what a file holds, runs one process
// for each pass through it, and places what they decode on a timeline that the file's senders share.
//
// Its options are those that FFmpeg 4.4 to 8 all take.
package ffmpeg

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"time"
)

const (
	// silenceLimit is how long a process may keep its reader waiting before it counts as hung.
	silenceLimit = 15 * time.Second
	// exitPatience is how long a killed process is waited for. Only a hung disk keeps it longer.
	exitPatience = time.Second
	// maxComplaint bounds what is kept of a process's errors, in bytes.
	maxComplaint = 1024
)

// find returns the path of one of FFmpeg's programs.
func find(program string) (string, error) {
	path, err := exec.LookPath(program)
	if err != nil {
		return "", fmt.Errorf("this needs FFmpeg, and there is no %s on the PATH: install FFmpeg 4.4 or later", program)
	}
	return path, nil
}

// process is a running program, and a reader of its output. At the end of that, Read says why if the program failed.
type process struct {
	name string
	ctx  context.Context
	kill context.CancelCauseFunc
	pipe *os.File
	// hung kills it once a Read has waited for patience.
	hung     *time.Timer
	patience time.Duration
	exited   chan struct{}
	// These may be read once it has exited.
	status    error
	complaint tail
}

// start runs a program, with no shell, until ctx ends or the process is closed.
func start(ctx context.Context, program string, args []string) (*process, error) {
	path, err := find(program)
	if err != nil {
		return nil, err
	}
	r, w, err := os.Pipe()
	if err != nil {
		return nil, fmt.Errorf("%s cannot be started: %w", program, err)
	}
	defer w.Close()
	p := &process{name: program, pipe: r, patience: silenceLimit, exited: make(chan struct{})}
	p.ctx, p.kill = context.WithCancelCause(ctx)
	context.AfterFunc(p.ctx, func() { r.Close() })
	cmd := exec.CommandContext(p.ctx, path, args...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = w, &p.complaint, exitPatience
	confine(cmd, w)
	started := make(chan error)
	go func() {
		// Linux ends the child with the thread that started it, so that thread must last as long.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.exited)
		err := cmd.Start()
		if started <- err; err == nil {
			p.status = cmd.Wait()
		}
	}()
	if err := <-started; err != nil {
		p.kill(nil)
		return nil, fmt.Errorf("%s cannot be started: %w", program, err)
	}
	p.hung = time.AfterFunc(silenceLimit, func() { p.kill(fmt.Errorf("%s has given nothing for %v", program, p.patience)) })
	p.hung.Stop()
	return p, nil
}

func (p *process) Read(b []byte) (n int, err error) {
	p.hung.Reset(p.patience)
	defer p.hung.Stop()
	// The pipe may hold half a minute of a small picture, and the next process should not wait for that.
	if !p.wasKilled() {
		if n, err = p.pipe.Read(b); err == nil {
			return n, nil
		}
	}
	select {
	case <-p.exited:
	case <-p.ctx.Done():
	}
	switch {
	case p.ctx.Err() != nil:
		return n, context.Cause(p.ctx)
	case p.status != nil:
		return n, fmt.Errorf("%s failed (%w)%s", p.name, p.status, p.complaint.String())
	}
	return n, err
}

// wasKilled reports whether a signal has ended it.
func (p *process) wasKilled() bool {
	select {
	case <-p.exited:
		exit, failed := errors.AsType[*exec.ExitError](p.status)
		return failed && !exit.Exited()
	default:
		return false
	}
}

// Close ends the process, and waits for it.
func (p *process) Close() {
	p.kill(nil)
	select {
	case <-p.exited:
	case <-time.After(exitPatience):
	}
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(b []byte) (int, error) {
	*t = append(*t, b[max(0, len(b)-maxComplaint):]...)
	*t = (*t)[max(0, len(*t)-maxComplaint):]
	return len(b), nil
}

// address is in FFmpeg's lines, and would make each repeat of an error look new.
var address = regexp.MustCompile(` @ (0x)?[0-9a-fA-F]+\]`)

// String returns the last lines after a colon, or nothing. The very last is often only a summary.
func (t *tail) String() string {
	const kept = 3
	text := address.ReplaceAllString(strings.ToValidUTF8(string(*t), "?"), "]")
	lines := strings.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\r' })
	if len(lines) == 0 {
		return ""
	}
	return ": " + strings.Join(lines[max(0, len(lines)-kept):], "; ")
}
