//go:build !linux

package node

import "time"

func (realEngine) pause(d time.Duration) { time.Sleep(d) }
