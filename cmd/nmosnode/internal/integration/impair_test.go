package integration

import (
	"encoding/json"
	"net/netip"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/impair"
)

// impairProcess is a running `nmosnode impair`.
type impairProcess struct {
	*e2e.Process
	t *testing.T
}

func startImpair(t *testing.T, h *e2e.Host, listen, forward netip.AddrPort, args ...string) impairProcess {
	t.Helper()
	p := h.Start(e2e.Binary(t), append([]string{"impair", "--json", "--listen", listen.String(), "--forward", forward.String()}, args...)...)
	p.WaitOutput("Relaying")
	return impairProcess{p, t}
}

// finish stops the relay, and returns its counts for the media and of its procedure.
func (p impairProcess) finish() (impair.StreamStats, impair.Progress) {
	p.t.Helper()
	var stats struct {
		Media     impair.StreamStats
		Procedure impair.Progress
	}
	code := p.Stop()
	_, text, _ := strings.Cut(p.Output(), "{")
	if err := json.Unmarshal([]byte("{"+text), &stats); code != 0 || err != nil {
		p.t.Fatalf("impair: exit code %d, %v", code, err)
	}
	return stats.Media, stats.Procedure
}

// The relay's own output goes to the same port of another group, and must not come back in.
func TestImpairRelaysMulticast(t *testing.T) {
	t.Parallel()
	for _, groups := range [][2]string{{"239.1.1.1:5000", "239.1.1.2:5000"}, {"[ff15::1]:5000", "[ff15::2]:5000"}} {
		plant := e2e.NewPlant(t)
		a, between, b := plant.Host("a"), plant.Host("between"), plant.Host("b")
		from, to := netip.MustParseAddrPort(groups[0]), netip.MustParseAddrPort(groups[1])
		between.Red.Join(to)
		relay := startImpair(t, between, from, to, "--interface", "red", "--burst-every", "10", "--burst-length", "1")
		sink := e2e.Collect(t, b.Red.Join(to))
		sender := a.UDP(netip.AddrPortFrom(linkAddr(a.Red, from.Addr().Is6()), 0))
		for i := range 51 {
			if _, err := sender.WriteToUDPAddrPort([]byte{byte(i)}, from); err != nil {
				t.Fatal(err)
			}
		}
		sink.Wait(46)
		if media, _ := relay.finish(); media != (impair.StreamStats{Received: 51, Forwarded: 46, Dropped: 5}) {
			t.Errorf("%v: %+v", groups, media)
		}
	}
}
