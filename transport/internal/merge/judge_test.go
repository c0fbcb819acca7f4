package merge_test

import (
	"flag"
	"net/netip"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/merge"
	"github.com/nmosnode/nmosnode/transport/internal/mergetest"
)

var (
	firstSeed = flag.Uint64("seed", 0, "the seed of TestScenarios' first scenario")
	scenarios = flag.Uint64("scenarios", 0, "how many scenarios TestScenarios plays (default 3000 with CI=true, 100 with -short, or else 1000)")
)

// judged is a Merger as mergetest sees it.
type judged struct{ *merge.Merger }

func newJudged(s mergetest.Settings, emit func([]byte)) mergetest.Receiver {
	return judged{merge.New(merge.Config{Legs: [2]bool{true, s.Legs == 2}, OnePath: s.OnePath, FEC: s.FEC, MaxSkew: s.MaxSkew, Delay: s.Delay}, emit)}
}

func (j judged) Take(at time.Duration, leg int, port mergetest.Port, from netip.AddrPort, datagram []byte) {
	if port == mergetest.Media {
		j.Media(at, leg, from, datagram)
	} else {
		j.Parity(at, leg, from, fec.Dimension(port-mergetest.Column), 0, datagram)
	}
}

func (j judged) Counters() mergetest.Counters {
	s := j.Stats(0)
	c := mergetest.Counters{Packets: s.Packets, Bytes: s.Bytes, Lost: s.Lost, Repaired: s.Repaired, Restarts: s.Restarts, Rejected: s.Rejected}
	for i, l := range s.Legs {
		c.Legs[i] = mergetest.LegCounters{Packets: l.Packets, FECPackets: l.FECPackets, Lost: l.Lost, Late: l.Late, Duplicates: l.Duplicates, Foreign: l.Foreign}
	}
	return c
}

func scenarioCount() uint64 {
	switch {
	case *scenarios > 0:
		return *scenarios
	case testing.Short():
		return 100
	case os.Getenv("CI") == "true":
		return 3000
	}
	return 1000
}

// These seeds each draw a case that is rarer than one in 100,000.
func TestRareScenarios(t *testing.T) {
	for _, seed := range []uint64{108959, 137896, 200141, 240458, 284604, 316787, 317851, 343032, 379621, 393008, 397421, 409839, 429250, 432539, 444631,
		535757, 562273, 625876, 658039, 675208, 692070, 709405, 788334, 823927, 839265, 864094, 910017, 936184, 955213,
		54375, 257589, 265460, 469293, 1047228, 1084717, 1248608, 2074831, 2195908, 2284046,
		76586, 474242, 3106070} {
		for _, s := range mergetest.Draw(seed) {
			if err := s.Judge(newJudged); err != nil {
				t.Errorf("seed %d: %v", seed, err)
			}
		}
	}
}

func TestScenarios(t *testing.T) {
	count := scenarioCount()
	var next, failed, datagrams, ambiguous atomic.Uint64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := next.Add(1) - 1; n < count; n = next.Add(1) - 1 {
				all := mergetest.Draw(*firstSeed + n)
				ambiguous.Add(uint64(len(all) - 1))
				for _, s := range all {
					datagrams.Add(uint64(s.Size()))
					if err := s.Judge(newJudged); err != nil {
						if t.Errorf("seed %d: %v", *firstSeed+n, err); failed.Add(1) == 1 {
							t.Log(s)
						}
					}
				}
			}
		})
	}
	workers.Wait()
	t.Logf("%d scenarios and %d ambiguous ones, with %d datagrams: %d failed", count, ambiguous.Load(), datagrams.Load(), failed.Load())
}
