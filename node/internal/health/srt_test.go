package health

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport"
)

func TestSRT(t *testing.T) {
	for kind, want := range map[is05.Kind]struct{ drops, noPeer string }{
		is05.Sender:   {"degraded 113 input_loss", "down 113 no_input"},
		is05.Receiver: {"degraded 131 output_loss", "degraded 131 output"},
	} {
		r, listener := newRig(t, kind), transport.SRT{Listen: true, Addr: netip.MustParseAddrPort("0.0.0.0:9000")}
		if kind == is05.Sender {
			r.Setup.Sender.Input = &media.Input{Engine: transport.Input{SRT: listener}}
		} else {
			r.Setup.Receiver.Output = &media.Output{Engine: transport.Output{SRT: listener}}
		}
		var s transport.SRTStats
		// check runs for d, with a change at each sample.
		check := func(d time.Duration, change func(), state, words string) {
			t.Helper()
			r.run(d, change, func() {
				r.tx.Input.SRT, r.rx.Output.SRT, r.tx.Input.Flowing = new(s), new(s), s.Peer.IsValid()
				if !s.Peer.IsValid() {
					r.rx.Output.Dropped++
				}
			})
			if r.is(state); words != "" && !strings.Contains(r.verdict.Problems[0].Message, words) {
				t.Errorf("no %q in %+v", words, r.verdict.Problems)
			}
		}
		const settle = HoldTime + time.Second
		nothing := func() {}
		check(time.Second, nothing, want.noPeer, "SRT has no peer yet; check that a caller calls UDP port 9000")
		r.told()
		s.Refusal = "the two ends have different passphrases"
		check(time.Second, nothing, want.noPeer, s.Refusal)
		s = transport.SRTStats{Peer: netip.MustParseAddrPort("192.0.2.9:1234"), Connections: 1, Latency: 400 * time.Millisecond, RoundTrip: 100 * time.Millisecond}
		check(time.Second, func() { s.Retransmitted++ }, "ok 111", "")
		check(time.Second, func() { s.Dropped++ }, want.drops, "raise the latency")
		s.Latency = 120 * time.Millisecond
		check(settle, nothing, "ok 111", "")
		check(time.Second, func() { s.Retransmitted++ }, "ok 111 srt_latency", "latency of 120ms")
		check(settle, func() { s.Refused, s.Refusal = s.Refused+1, "the listener has a peer already" }, "ok 111 srt_refused", "a peer already")
		check(settle, nothing, "ok 111", "")
		s = transport.SRTStats{Connections: 1, Dropped: s.Dropped + 9, Parting: "192.0.2.9 fell silent"}
		check(time.Second, nothing, want.noPeer, "SRT's peer at 192.0.2.9 fell silent")
	}
}

func TestANewSRTPeerIsGivenItsLatency(t *testing.T) {
	r := newRig(t, is05.Sender)
	r.Setup.Sender.Input, r.tx.Input = new(media.Input), transport.InputStats{SRT: new(transport.SRTStats)}
	r.run(3 * time.Second)
	r.told("raised no_input", "health is down")
	r.tx.Input.SRT = &transport.SRTStats{Peer: netip.MustParseAddrPort("192.0.2.9:1234"), Connections: 1, Latency: 4 * time.Second}
	r.run(5 * time.Second)
	r.told()
	if r.run(2 * time.Second); !strings.Contains(r.verdict.Domains.Stream.Message, "192.0.2.9 is connected, but no stream") {
		t.Errorf("%+v", r.verdict.Problems)
	}
}

func TestASilentInputNamesItsOnlySource(t *testing.T) {
	r := newRig(t, is05.Sender)
	r.Setup.Sender.Input, r.tx.Input = &media.Input{Engine: transport.Input{From: netip.MustParseAddr("192.0.2.9")}}, transport.InputStats{}
	if r.run(3 * time.Second); !strings.Contains(r.verdict.Domains.Stream.Message, "hears only 192.0.2.9") {
		t.Errorf("%+v", r.verdict.Problems)
	}
}
