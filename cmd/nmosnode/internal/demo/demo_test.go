package demo

import (
	"io"
	"strings"
	"testing"
	"time"
)

func TestLossBeyondRepairFailsTheDemo(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	options := Options{Duration: 1500 * time.Millisecond}
	network := newNetwork(options.Duration)
	network.burst = 2 * columns
	// The receiver waits in vain for a while before it gives the gap up.
	err := run(t.Context(), io.Discard, options, network)
	if err == nil || !strings.Contains(err.Error(), "the output differs from the input") {
		t.Errorf("got %v", err)
	}
}
