//go:build !linux

// Package stamptest is for tests that depend on the kernel's arrival times.
package stamptest

import "testing"

// Await has nothing to wait for outside Linux.
func Await(testing.TB) {}
