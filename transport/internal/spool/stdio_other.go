//go:build !unix

package spool

import (
	"os"
	"time"
)

const canPoll = false

func readable(*os.File, time.Duration) bool { return true }

// withDescriptor does nothing, since all that uses one is a call of Unix.
func withDescriptor(*os.File, func(fd uintptr)) {}
