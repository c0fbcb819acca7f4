//go:build !linux

package loop

func newSocketPoller(Options) (poller, error) { return newChanPoller(), nil }
