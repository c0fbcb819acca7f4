package transport

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// typedReceiver is a receiver whose datagrams are handed to it in one round of its loop, so that their timing is fixed.
type typedReceiver struct {
	*Receiver
	out *tap
}

func newTypedReceiver(t *testing.T, e *Engine, params ReceiverParams, types ...uint8) typedReceiver {
	out := newTap(t, nil)
	r := must(e.NewReceiver(ReceiverConfig{Output: Output{Kind: OutputRTP, Addr: out.addr}}))
	params.PayloadTypes = types
	activate(r.Prepare(params))
	return typedReceiver{r, out}
}

func (r typedReceiver) datagram(p []byte) []udp.Datagram {
	return []udp.Datagram{{Data: p, From: netip.AddrPortFrom(loopback.Addr, 9), At: r.worker.Now()}}
}

func typed(i int, payloadType uint8, ssrc uint32) rtp.Packet {
	p := numbered(i, 100+i%50)
	p.SetPayloadType(payloadType)
	p.SetSSRC(ssrc)
	return p
}

func TestOtherPayloadTypesInTheStreamLeaveNoLoss(t *testing.T) {
	e, relayed := startEngine(t, Options{}), newTap(t, nil)
	params := receiveAt(unusedAddr())
	params.Legs[0].Column = unusedAddr()
	r := newTypedReceiver(t, e, params, 96)
	relay := must(e.NewSender(SenderConfig{Input: Input{Kind: InputReceiver, Receiver: r.Receiver}, PayloadType: 96, SSRC: 0x1234}))
	activate(relay.Prepare(sendTo(relayed.addr)))

	// Every fifth packet is of another type. 45 is lost, and its column has one of those: 49.
	const n, lost = 81, 45
	var want []rtp.Packet
	encoder := must(fec.NewEncoder(fec.ST20221, fec.Matrix{Columns: 4, Rows: 5}))
	r.worker.Do(func() {
		for i := range n {
			p := typed(i, 96, 0x1234)
			if i%5 == 4 {
				p.SetPayloadType(101)
			} else {
				want = append(want, p)
			}
			if i != lost {
				r.takeMedia(0, r.datagram(p))
			}
			encoder.Push(p, func(dim fec.Dimension, parity []byte) { r.takeParity(0, dim, r.datagram(parity)) })
		}
	})
	out, onward := r.out.wait(t, len(want)), relayed.wait(t, len(want))
	for i, p := range want {
		if !bytes.Equal(out[i], p) {
			t.Fatalf("output %d is %x, want %x", i, out[i], p)
		}
		if p.SetSequence(uint16(65400 + i)); !bytes.Equal(onward[i], p) {
			t.Fatalf("relayed packet %d is %x, want %x", i, onward[i], p)
		}
	}
	until(t, "the repair to be counted", func() bool { return r.Stats().Repaired == 1 })
	s, in := r.Stats(), relay.Stats().Input
	if s.Packets != 65 || s.OtherPayloadType != 16 || s.Lost != 0 || s.OtherType.PayloadType != 101 || in.Lost+in.Restarts+in.Malformed != 0 {
		t.Errorf("the receiver has %+v, and the relay's input %+v", s, in)
	}
}

func TestASourceOfAnotherTypeDoesNotBecomeTheStream(t *testing.T) {
	r := newTypedReceiver(t, startEngine(t, Options{}), receiveAt(unusedAddr()), 96)
	r.worker.Do(func() {
		for i := range 20 {
			r.takeMedia(0, r.datagram(typed(1000+i, 98, 0x999)))
		}
	})
	if s := r.Stats(); s.Flowing || s.Legs[0].Up || s.OtherPayloadType != 20 || s.OtherType.PayloadType != 98 || s.OtherType.From != loopback.Addr ||
		s.Legs[0].Stray != s.OtherType {
		t.Errorf("with the wrong source alone: %+v", s)
	}
	r.worker.Do(func() {
		for i := range 20 {
			r.takeMedia(0, r.datagram(typed(1020+i, 98, 0x999)))
			r.takeMedia(0, r.datagram(typed(i, 96, 0x1234)))
		}
	})
	wantNumbered(t, r.out, 20)
}

func TestLegsMayHaveTheirOwnPayloadTypes(t *testing.T) {
	r := newTypedReceiver(t, startEngine(t, Options{}), receiveAt(unusedAddr(), unusedAddr()), 96, 97)
	r.worker.Do(func() {
		for i := range 20 {
			if i != 10 {
				r.takeMedia(0, r.datagram(typed(i, 96, 0x1234)))
			}
			r.takeMedia(1, r.datagram(typed(i, 97, 0x999)))
		}
	})
	wantNumbered(t, r.out, 20)
}

func TestWithoutPayloadTypesAllPass(t *testing.T) {
	r := newTypedReceiver(t, startEngine(t, Options{}), receiveAt(unusedAddr()))
	r.worker.Do(func() {
		for i := range 20 {
			r.takeMedia(0, r.datagram(typed(i, uint8(96+i), 0x1234)))
		}
	})
	for i, got := range r.out.wait(t, 20) {
		if !bytes.Equal(got, typed(i, uint8(96+i), 0x1234)) {
			t.Fatalf("output %d is %x", i, got)
		}
	}
}

func TestAStreamThatChangesItsTypeStopsFlowing(t *testing.T) {
	var f typeFilter
	f.set([]uint8{96}, false)
	for i := range 100 {
		now, p := time.Hour+time.Duration(i)*10*time.Millisecond, typed(i, 96, 1)
		if i >= 10 {
			p.SetPayloadType(97)
		}
		if !f.admits(now, 0, loopback.Addr, p, true) || f.passes(now, p) != (i < 10) {
			t.Fatalf("packet %d is misjudged", i)
		}
		stats := ReceiverStats{Flowing: true, Packets: uint64(i + 1), PayloadType: p.PayloadType()}
		if f.correct(now, &stats); stats.Flowing != (i < 59) || stats.Packets != uint64(min(i+1, 10)) || stats.PayloadType != 96 {
			t.Fatalf("after packet %d: %+v", i, stats)
		}
	}
}

func TestALegOfAnotherTypeIsLeftToAMergeButNotToASelection(t *testing.T) {
	var f typeFilter
	f.set([]uint8{96}, false)
	f.passes(time.Hour, typed(0, 96, 1))
	for _, merges := range []bool{true, false} {
		if f.admits(time.Hour, 1, loopback.Addr, typed(0, 97, 2), merges) != merges {
			t.Errorf("misjudged where merges is %v", merges)
		}
	}
}

func TestSkippedNumbersCloseUpButLossDoesNot(t *testing.T) {
	for transparent, want := range map[bool][]byte{false: {0, 1, 3, 4}, true: {0, 2, 5, 6}} {
		var got []byte
		q := sequencer{stats: new(InputStats), ordered: true, transparent: transparent, send: func(_ rtp.Packet, seq uint16) { got = append(got, byte(seq-65400)) }}
		for _, i := range []int{0, 1, 2, 4, 5, 6} {
			if i == 1 || i == 4 {
				q.skip(numbered(i, 10))
			} else {
				q.take(0, numbered(i, 10))
			}
		}
		if !bytes.Equal(got, want) || q.stats.Lost != 1 {
			t.Errorf("transparent %v: sent %v and lost %d, want %v and 1", transparent, got, q.stats.Lost, want)
		}
	}
}

func TestASelectionFindsALegSilentOnceItsTypeHasChanged(t *testing.T) {
	var f typeFilter
	f.set([]uint8{96}, false)
	f.admits(time.Hour, 0, loopback.Addr, typed(0, 96, 1), false)
	for after, want := range map[time.Duration]bool{time.Millisecond: true, inputTimeout: false} {
		if f.admits(time.Hour+after, 0, loopback.Addr, typed(1, 97, 1), false) != want {
			t.Errorf("misjudged after %v", after)
		}
	}
}

func TestASwitchMovesNoPacketIntoOrOutOfTheStreamsType(t *testing.T) {
	e, out := startEngine(t, Options{}), newTap(t, nil)
	r := must(e.NewReceiver(ReceiverConfig{Output: Output{Kind: OutputRTP, Addr: out.addr}, Select: true}))
	params := receiveAt(unusedAddr(), unusedAddr())
	params.PayloadTypes = []uint8{96}
	activate(r.Prepare(params))
	// Leg 1 ends with another type, and leg 2 begins with one.
	r.worker.Do(func() {
		splicer, now := &r.splicing, r.worker.Now()
		for i, payloadType := range []uint8{96, 97, 97, 96, 97, 96} {
			leg := min(i/2, 1)
			splicer.Packet(now+time.Duration(i)*time.Second, leg, typed(i, payloadType, uint32(leg)), true)
		}
		r.flush()
	})
	got := out.wait(t, 3)
	for k, i := range []int{0, 3, 5} {
		if p := rtp.Packet(got[k]); p.PayloadType() != 96 || !bytes.Equal(p.Payload(), typed(i, 96, 0).Payload()) {
			t.Errorf("output %d is %x, want packet %d", k, p, i)
		}
	}
}
