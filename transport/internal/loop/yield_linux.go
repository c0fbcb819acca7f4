package loop

import (
	"time"
	_ "unsafe" // for linkname
)

// yieldInterval is well within the 10 ms after which the runtime preempts a goroutine.
const yieldInterval = 4 * time.Millisecond

// goyield begins a new time slice on the same thread. A loop that keeps its processor would otherwise
// be preempted and moved to another thread, and runtime.Gosched would wake one; either costs a
// twentieth of its time and disturbs its pacing. The runtime keeps this name: go.dev/issue/67401.
//
//go:linkname goyield runtime.goyield
func goyield()
