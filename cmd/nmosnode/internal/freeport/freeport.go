// Package freeport finds runs of unused ports on loopback.
package freeport

import (
	"fmt"
	"math/rand/v2"
	"net"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"
)

// The ports lie below the ephemeral range, so that the system does not give them away before
// they are bound. Blocks are handed out in turn, and a random start keeps processes apart.
// Those from 20000 up are left to the impair relay and to the tests of other packages.
const (
	first     = 10000
	blockSize = 8
	blocks    = (20000 - first) / blockSize
	claimTime = 30 * time.Second
)

var (
	start = rand.Uint32N(blocks)
	used  atomic.Uint32
)

// Block returns an even port. It and the next six, which RTCP and FEC need, are free.
func Block() (port uint16, err error) {
	for range blocks {
		port = uint16(first + (start+used.Add(1))%blocks*blockSize)
		if err = probe(port); err == nil {
			return port, nil
		}
	}
	return 0, fmt.Errorf("no free ports: %w", err)
}

func probe(block uint16) error {
	// A child that is forked meanwhile would hold the ports until it runs its program.
	// Elsewhere the net package takes this lock itself.
	if runtime.GOOS == "linux" {
		syscall.ForkLock.RLock()
		defer syscall.ForkLock.RUnlock()
	}
	// The last port is held for a while, to keep other processes off the block until it is in use.
	claim, err := net.ListenPacket("udp", fmt.Sprint("127.0.0.1:", block+blockSize-1))
	if err != nil {
		return err
	}
	time.AfterFunc(claimTime, func() { claim.Close() })
	for port := block; port < block+blockSize-1; port++ {
		addr := fmt.Sprint("127.0.0.1:", port)
		udp, err := net.ListenPacket("udp", addr)
		if err != nil {
			return err
		}
		udp.Close()
		tcp, err := net.Listen("tcp", addr)
		if err != nil {
			return err
		}
		tcp.Close()
	}
	return nil
}
