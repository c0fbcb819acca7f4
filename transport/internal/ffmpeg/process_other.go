//go:build !linux

package ffmpeg

import (
	"os"
	"os/exec"
)

// confine has nothing to set. If the node is killed, the process ends at its next write to the broken pipe.
func confine(*exec.Cmd, *os.File) {}
