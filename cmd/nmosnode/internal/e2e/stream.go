package e2e

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
)

// Feed sends the numbered pattern to a udp:// input, at rate payloads a second.
func (h *Host) Feed(to netip.AddrPort, rate int) *pattern.Source {
	h.t.Helper()
	s := pattern.NewSource(h.UDP(netip.AddrPortFrom(Loopback, 0)), to, rate)
	h.t.Cleanup(func() { s.Pause() })
	return s
}

// Checker checks the pattern at a udp:// output.
type Checker struct {
	*pattern.Checker
	t testing.TB
}

// Checker returns one that listens at a free port on 127.0.0.1.
func (h *Host) Checker() *Checker {
	h.t.Helper()
	c := &Checker{pattern.NewChecker(h.UDP(h.FreeAddr())), h.t}
	h.t.Cleanup(c.Close)
	return c
}

// WaitMore waits for n more good payloads.
func (c *Checker) WaitMore(n uint64) {
	c.t.Helper()
	want := c.Tally().Good + n
	Wait(c.t, fmt.Sprint(want, " good packets"), func() error {
		if tally := c.Tally(); tally.Good < want {
			return fmt.Errorf("got %+v", tally)
		}
		return nil
	})
}

// Whole pauses the feed and requires that all it ever sent arrived intact, once and in order.
func (c *Checker) Whole(feed *pattern.Source) {
	c.t.Helper()
	sent := feed.Pause()
	Wait(c.t, "the end of the stream", func() error {
		if tally := c.Tally(); tally.Next < sent {
			return tally.Equals(sent)
		}
		return nil
	})
	if err := c.Tally().Equals(sent); err != nil {
		c.t.Fatal(err)
	}
}
