//go:build unix

package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// pipeReadFlags open a pipe without waiting for a writer, and so that a read tells when there is none.
const pipeReadFlags = os.O_RDONLY | unix.O_NONBLOCK

func wouldBlock(err error) bool { return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) }

// pipeWriter writes to a pipe whose readers come and go. What one leaves unread never reaches the next.
// It stays open meanwhile, or a reader that came would find the end of a file.
type pipeWriter struct {
	path    string
	info    fs.FileInfo
	fd      int
	stopped atomic.Bool
	// turn counts the readers that have left.
	turn    atomic.Uint64
	written chan struct{}
	done    chan struct{}

	// mu is held for each call that moves bytes. None blocks.
	mu sync.Mutex
	// used says that the pipe may hold bytes, and left that its reader has gone since the last write or check.
	used, left bool
}

// openEnd opens one end of a pipe. It bypasses Go's poller, which does not take a named pipe on macOS.
func openEnd(path string, mode int) (int, error) {
	fd, err := unix.Open(path, mode|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return fd, nil
}

func closeEnd(reader int) { _ = unix.Close(reader) } // Nothing is lost by a reader's close.

// openWritingEnd opens a pipe for writing, which works only while there is a reader.
func openWritingEnd(path string) (int, error) {
	if reader, err := openEnd(path, unix.O_RDONLY); err == nil {
		defer closeEnd(reader)
	}
	return openEnd(path, unix.O_WRONLY)
}

func openPipeOutlet(path string, info fs.FileInfo) (*outlet, error) {
	fd, err := openWritingEnd(path)
	if err != nil {
		return nil, err
	}
	p := &pipeWriter{path: path, info: info, fd: fd, written: make(chan struct{}, 1), done: make(chan struct{})}
	if !p.poll(0, 0) {
		p.markUsed() // Its reader may have bytes of an earlier writer left, as across a restart.
	}
	go p.watch()
	return &outlet{Writer: p, pipe: p, info: info}, nil
}

// reopenPipe opens the pipe that f writes to once more, or returns nil. The new descriptor has flags
// of its own, so it can be non-blocking. Nor does Go end the process when it finds the pipe broken.
func reopenPipe(f *os.File, info fs.FileInfo) (out *outlet) {
	// Other systems' /dev/fd gives a duplicate, which shares its flags.
	if runtime.GOOS == "linux" {
		withDescriptor(f, func(fd uintptr) { out, _ = openPipeOutlet(fmt.Sprint("/proc/self/fd/", fd), info) })
	}
	return out
}

// poll waits up to timeout milliseconds for events, and reports whether the pipe has no reader.
func (p *pipeWriter) poll(events int16, timeout int64) (unread bool) {
	fds := [1]unix.PollFd{{Fd: int32(p.fd), Events: events}}
	_, _ = unix.Poll(fds[:], int(timeout)) // Its callers ask again.
	return fds[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0
}

// watch empties the pipe the moment that its reader leaves. The next may well come before the next write.
func (p *pipeWriter) watch() {
	defer close(p.done)
	for range p.written {
		turn := p.turn.Load()
		for !p.poll(0, pollInterval.Milliseconds()) {
			if p.stopped.Load() {
				return
			}
		}
		p.mu.Lock()
		if turn == p.turn.Load() { // Or a write found out first, and the pipe may be the next reader's by now.
			p.empty()
		}
		p.mu.Unlock()
	}
}

// empty discards what a reader has left behind. The caller holds p.mu.
func (p *pipeWriter) empty() {
	if !p.used {
		return
	}
	p.used, p.left = false, true
	p.turn.Add(1)
	if now, err := os.Stat(p.path); err != nil || !os.SameFile(now, p.info) {
		return // No reader can come.
	}
	reader, err := openEnd(p.path, unix.O_RDONLY)
	if err != nil {
		return
	}
	defer closeEnd(reader)
	// One read takes all that a pipe holds, and another writer must not keep this one here.
	buffer := make([]byte, maxPipeSize)
	for range 16 {
		if n, _ := unix.Read(reader, buffer); n <= 0 {
			return
		}
	}
}

// check returns errNoReader if there is none, or if there has been none since the last write.
func (p *pipeWriter) check() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.poll(0, 0) || p.left {
		return p.noReader()
	}
	return nil
}

// noReader tells of a reader that has left, once. The caller holds p.mu.
func (p *pipeWriter) noReader() error {
	p.empty()
	p.left = false
	return errNoReader
}

func (p *pipeWriter) Write(b []byte) (n int, err error) {
	for n < len(b) {
		switch more, err := p.writeSome(b[n:]); {
		case err == nil:
			n += more
		case !wouldBlock(err):
			return n, err
		case p.stopped.Load():
			return n, ErrBlocked
		default:
			p.poll(unix.POLLOUT, pollInterval.Milliseconds())
		}
	}
	return n, nil
}

func (p *pipeWriter) writeSome(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.left {
		return 0, p.noReader()
	}
	n, err := unix.Write(p.fd, b)
	if errors.Is(err, unix.EPIPE) {
		return 0, p.noReader()
	}
	p.markUsed() // A pipe that was full already holds bytes too.
	return n, err
}

// markUsed has watch wait for the reader to leave.
func (p *pipeWriter) markUsed() {
	if !p.used {
		p.used = true
		select {
		case p.written <- struct{}{}:
		default:
		}
	}
}

// grow makes room for more of a large frame, which then takes fewer turns of the writer and the reader.
func (p *pipeWriter) grow(frame int) {
	if frame > usualPipeSize {
		growPipe(uintptr(p.fd), min(frame, maxPipeSize))
	}
}

func (p *pipeWriter) interrupt() { p.stopped.Store(true) }

func (p *pipeWriter) close() error {
	p.stopped.Store(true)
	close(p.written)
	<-p.done
	return unix.Close(p.fd)
}
