package ffmpeg

import (
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// pipeSize is the most that Linux gives without privileges. A frame of HD takes 127 wake-ups at the usual size.
const pipeSize = 1 << 20

// confine has a process die with the node, however that dies. A group of its own keeps
// the terminal's Ctrl-C from it, and takes in the children of a wrapper script.
func confine(cmd *exec.Cmd, output *os.File) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	_, _ = unix.FcntlInt(output.Fd(), unix.F_SETPIPE_SZ, pipeSize) // The usual size works too.
}
