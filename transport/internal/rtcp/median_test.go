package rtcp

import (
	"net/netip"
	"testing"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/rsi"
)

func TestMediansThroughTargetsAreExactOrAbsent(t *testing.T) {
	for name, c := range map[string]struct {
		// fractions are reported to the source, and to each of two targets. Jitter is ten times as much.
		fractions [3][]uint8
		loss      uint8
		jitter    uint32
	}{
		"one target with one bad receiver": {[3][]uint8{1: {7, 7, 7, 7, 200}}, 7, 70},
		"parts that agree":                 {[3][]uint8{{7}, {1, 7, 200}, {7, 90}}, 7, 70},
		"a bucket for each value":          {[3][]uint8{{1}, {2, 3, 9}, {20, 30, 31}}, 9, rsi.NoJitter},
		"wide buckets":                     {[3][]uint8{1: {3, 3, 200}, 2: {7, 7, 7, 7}}, rsi.NoFractionLost, rsi.NoJitter},
	} {
		n := newNetwork()
		s := n.sender(func(c *SenderConfig) {
			c.Model, c.SummariesFrom = Summary, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
		})
		to := []netip.AddrPort{sourceAddr, host(901), host(902)}
		for _, addr := range to[1:] {
			n.target(addr, func(c *TargetConfig) { c.Summarise = true })
		}
		for part, fractions := range c.fractions {
			for i, f := range fractions {
				n.inject(host(1), to[part], rr(uint32(1+10*part+i), pion.ReceptionReport{FractionLost: f, Jitter: 10 * uint32(f)})...)
			}
		}
		n.run(10 * time.Second)
		got := s.Stats(n.now).Audience.Statistics
		equal(t, name, got, rsi.Statistics{MedianFractionLost: c.loss, MedianJitter: c.jitter})
	}
}

func TestNoMedianFromAnotherSummarisersWideBuckets(t *testing.T) {
	whole := Audience{Statistics: noStatistics}
	for _, median := range []uint8{2, 10} {
		part := Audience{Statistics: noStatistics}
		part.merge(&Audience{
			Loss:       rsi.Distribution{Type: rsi.TypeLoss, Max: 16, Buckets: []uint32{3, 2}},
			Statistics: rsi.Statistics{MedianFractionLost: median},
		})
		whole.merge(&part)
	}
	equal(t, "the median", whole.Statistics.MedianFractionLost, rsi.NoFractionLost)
}
