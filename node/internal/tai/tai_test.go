package tai

import (
	"testing"
	"time"
)

func TestKernelOffsetWinsWhereItIsSet(t *testing.T) {
	for kernel, want := range map[time.Duration]time.Duration{0: 36, 1: 36, 37: 37, 38: 38} {
		c := Clock{configured: 36 * time.Second, kernel: func() time.Duration { return kernel * time.Second }}
		if c.Refresh(); c.Offset() != want*time.Second {
			t.Errorf("with the kernel at %d s, the offset is %v", kernel, c.Offset())
		}
	}
}
