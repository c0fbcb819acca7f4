//go:build !unix

package spool

import (
	"os"
	"time"
)

const canPoll = false

func readable(*os.File, time.Duration) bool { return true }
