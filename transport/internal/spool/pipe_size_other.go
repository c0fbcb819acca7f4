//go:build !linux

package spool

import "os"

func growPipe(*os.File, int) {}
