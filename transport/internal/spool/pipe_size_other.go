//go:build !linux

package spool

func growPipe(uintptr, int) {}
