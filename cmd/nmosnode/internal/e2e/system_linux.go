package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// namespace is a network namespace; nil is the test's own. It has no name and lives by this
// descriptor, so tests cannot collide, and even a killed test leaves nothing behind.
type namespace struct{ file *os.File }

const threadNamespace = "/proc/thread-self/ns/net"

func newNamespace() (*namespace, error) {
	n := new(namespace)
	err := visit(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		n.file, err = os.Open(threadNamespace)
		return err
	})
	return n, err
}

func (n *namespace) close() { _ = n.file.Close() }

// path names the namespace to another program.
func (n *namespace) path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), n.file.Fd()) }

// do calls f inside the namespace. The sockets and processes that f makes stay there.
func (n *namespace) do(f func() error) error {
	if n == nil {
		return f()
	}
	return visit(func() error { return unix.Setns(int(n.file.Fd()), unix.CLONE_NEWNET) }, f)
}

// visit moves this thread with enter, calls f, and moves it back.
func visit(enter, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	if err := enter(); err != nil {
		return err
	}
	defer func() {
		if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(fmt.Sprintf("a thread cannot leave its network namespace: %v", err))
		}
	}()
	return f()
}

// growReadBuffer gets what the system allows, and for root more.
func growReadBuffer(conn *net.UDPConn, size int) {
	_ = conn.SetReadBuffer(size)
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size) })
	}
}

// readBufferSize returns what was granted. Linux reports twice that.
func readBufferSize(conn *net.UDPConn) (size int) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { size, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF) })
	}
	return size / 2
}

// tieToTest makes the kernel end a process if the test binary dies without cleaning up.
func tieToTest(cmd *exec.Cmd) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
}
