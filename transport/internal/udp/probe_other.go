//go:build !linux && !darwin

package udp

import (
	"syscall"
	"time"
)

const (
	canProbe    = false
	controlSize = 0
)

// probe learns nothing here: a datagram arrives when it is read.
type probe struct{}

func newProbe(syscall.RawConn) *probe { return new(probe) }
func (*probe) stamp()                 {}
func (*probe) empty() bool            { return true }
func (*probe) await()                 {}
func age([]byte) time.Duration        { return 0 }
