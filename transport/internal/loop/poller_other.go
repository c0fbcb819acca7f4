//go:build !linux

package loop

func newSocketPoller() (poller, error) { return newChanPoller(), nil }
