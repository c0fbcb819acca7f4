package transport

import (
	"net/netip"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/merge"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/stamptest"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// watchedOutput calls seen on the loop with each packet.
type watchedOutput struct {
	output
	seen func(rtp.Packet)
}

func (o watchedOutput) write(p rtp.Packet) {
	o.seen(p)
	o.output.write(p)
}

func TestABacklogIsClearedFromOneLeg(t *testing.T) {
	if udp.Fastest == udp.Plain {
		t.Skip("plain sockets are read by goroutines of their own")
	}
	const n = 220 // over three reads, and within a default socket buffer
	for name, c := range map[string]struct {
		lost     [2]int // a packet that each leg lacks
		mostRead uint64 // of both legs together, when the last packet leaves
	}{
		"clean legs":        {[2]int{-1, -1}, n + 64},
		"a gap on each leg": {[2]int{140, 150}, 2 * n},
	} {
		t.Run(name, func(t *testing.T) {
			e, out, source := startEngine(t, Options{}), newTap(t, nil), newTap(t, nil)
			r, addrs := rtpReceiver(e, out), []netip.AddrPort{unusedAddr(), unusedAddr()}
			activate(r.Prepare(receiveAt(addrs...)))
			send := func(i int) {
				for leg, addr := range addrs {
					if i != c.lost[leg] {
						source.send(numbered(i, 100+i%50), addr)
					}
				}
			}
			send(0)
			until(t, "the stream to start", func() bool { s := r.Stats(); return s.Packets == 1 && s.Legs[0].Up && s.Legs[1].Up })

			stamptest.Await(t)

			var read uint64
			r.worker.Do(func() {
				r.output = watchedOutput{r.output, func(rtp.Packet) {
					legs := r.merger.Stats(0).Legs
					read = legs[0].Packets + legs[1].Packets - 2
				}}
				for i := 1; i <= n; i++ {
					send(i)
				}
				time.Sleep(2 * overloadLag) // the loop stalls
			})
			wantNumbered(t, out, n+1)
			until(t, "the other leg to be read too", func() bool {
				s := r.Stats()
				return s.Legs[0].Packets >= n && s.Legs[1].Packets >= n
			})
			if read > c.mostRead {
				t.Errorf("%d packets were read to deliver %d", read, n)
			}
		})
	}
}

func TestALegIsShedOnlyWhenOverflowsRepeat(t *testing.T) {
	var o overload
	m := merge.New(merge.Config{}, nil)
	for _, step := range []struct {
		what      string
		at        time.Duration
		overflows [2]int
		behind    bool
		want      bool
	}{
		{"one stall", 0, [2]int{1, 1}, true, false},
		{"one leg alone is too much", 0, [2]int{5, 1}, true, false},
		{"both overflow again", 0, [2]int{2, 2}, true, true},
		{"the shed leg is still behind", 0, [2]int{}, true, true},
		{"it has caught up", 0, [2]int{}, false, false},
		{"a backlog that fits", time.Second, [2]int{}, true, false},
		{"an overflow soon after", time.Second, [2]int{1, 0}, true, true},
		{"it has caught up again", time.Second, [2]int{}, false, false},
		{"one stall long after", time.Second + overloadMemory, [2]int{1, 1}, true, false},
	} {
		o.decide(step.at, m, [2]legLoad{{step.at, step.behind, step.overflows[0]}, {step.at, step.behind, step.overflows[1]}}, 0)
		if o.shedding != step.want {
			t.Fatalf("%s: shedding is %v", step.what, o.shedding)
		}
	}
}
