package srt

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/datarhei/gosrt/circular"
	"github.com/datarhei/gosrt/packet"
)

const ms = time.Millisecond

func TestLossIsMendedAndSpacingKept(t *testing.T) {
	for seed := range uint64(4) {
		n := newNetwork(t, seed, 50*ms, 0.05)
		out, in := n.connect(Config{Latency: time.Second, StreamID: "#!::r=a", Passphrase: []string{"", secret}[seed/2], KeyLength: 32}, seed%2 == 0)
		n.stream(out, 1000, 3*ms)
		n.requireWhole(out, in)
		for _, s := range []Stats{out.stats, in.stats} {
			if s.Retransmitted < 30 || s.Retransmitted > 200 || (s.RoundTrip-100*ms).Abs() > 3*ms || s.Latency != time.Second || s.Connections != 1 {
				t.Errorf("seed %d: %+v", seed, s)
			}
		}
		// The first may have been timed by a repeat.
		for i := 100; i < len(in.due); i++ {
			if spacing := in.due[i] - in.due[i-1]; spacing != 3*ms {
				t.Fatalf("seed %d: payload %d is due %v after the one before", seed, i, spacing)
			}
		}
	}
}

func TestSequenceNumbersWrap(t *testing.T) {
	n := newNetwork(t, 3, 20*ms, 0)
	cfg := Config{Latency: time.Second, Passphrase: secret}
	out := n.add(cfg, false)
	cfg.Listen = true
	in := n.add(cfg, true)
	out.dial(n.now, in.addr)
	out.call.request.InitialPacketSequenceNumber = circular.New(packet.MAX_SEQUENCENUMBER-100, packet.MAX_SEQUENCENUMBER)
	n.run(time.Second)
	n.stream(out, 95, ms)
	n.loss = 1
	n.stream(out, 10, ms)
	n.loss = 0.1
	n.stream(out, 100, ms)
	n.requireWhole(out, in)
}

func TestEachLostHandshakeIsRepeated(t *testing.T) {
	for lost := range 4 {
		n, sent := newNetwork(t, 0, 10*ms, 0), 0
		n.drop = func(*end, []byte) bool {
			sent++
			return sent == lost+1
		}
		out, in := n.connect(Config{Latency: 120 * ms, Passphrase: secret}, true)
		n.stream(out, 10, ms)
		if n.requireWhole(out, in); in.stats.Connections != 1 || in.stats.Refused != 0 {
			t.Errorf("without handshake %d: %+v", lost, in.stats)
		}
	}
}

func TestACallThatIsAnsweredLateIsSeenThrough(t *testing.T) {
	n := newNetwork(t, 0, 100*ms, 0)
	n.drop = func(*end, []byte) bool { return n.now < peerTimeout-callInterval }
	n.connect(Config{}, true)
}

func TestTheLastPacketBeforeAPauseIsRepeated(t *testing.T) {
	n := newNetwork(t, 0, 10*ms, 0)
	out, in := n.connect(Config{Latency: 400 * ms}, true)
	n.stream(out, 20, 5*ms)
	n.loss = 1
	n.stream(out, 3, ms)
	n.loss = 0
	n.requireWhole(out, in)
}

func TestBothEndsCountDrops(t *testing.T) {
	for _, latency := range []time.Duration{20 * ms, 120 * ms, 250 * ms} {
		n := newNetwork(t, 1, 50*ms, 0)
		out, in := n.connect(Config{Latency: latency}, true)
		n.stream(out, 200, 2*ms)
		n.loss = 0.15
		n.stream(out, 2000, 2*ms)
		n.loss = 0
		n.stream(out, 200, 2*ms)
		n.run(time.Second)
		missing := uint64(int(out.written) - len(in.got))
		if missing == 0 || in.stats.Dropped != missing || !slices.IsSorted(in.got) || in.gaps < 2 {
			t.Errorf("at %v, %d are missing: %+v", latency, missing, in.stats)
		}
		if estimate := out.stats.Dropped; estimate < missing/2 || estimate > 4*missing {
			t.Errorf("at %v, %d are missing, and the output counts %d", latency, missing, estimate)
		}
	}
}

// Without following it, a clock that is 0.5 % off would use up the latency, or double it, in a minute.
func TestThePeersClockIsFollowedThroughItsWrap(t *testing.T) {
	for _, drift := range []time.Duration{-5000, 5000} {
		var c peerClock
		for now := time.Duration(0); now < 3*time.Hour; now += 100 * ms {
			var queued time.Duration
			if now%time.Second != 0 {
				queued = 30 * ms
			}
			got := c.lateness(now+queued, uint32(micros(now+now/1e6*drift+time.Hour)))
			if got < queued-6*ms || got > queued+55*ms {
				t.Fatalf("drift %d: at %v, a packet that queued for %v is %v late", drift, now, queued, got)
			}
		}
	}
	n := newNetwork(t, 0, 10*ms, 0.02)
	out, in := n.connect(Config{Latency: 300 * ms}, true)
	out.drift = -5000
	n.stream(out, 3500, 20*ms)
	n.requireWhole(out, in)
}

func TestKeysAreRenewedUnderLoss(t *testing.T) {
	n, used := newNetwork(t, 2, 20*ms, 0.1), []byte{}
	out, in := n.connect(Config{Latency: time.Second, Passphrase: secret}, false)
	n.drop = func(_ *end, d []byte) bool {
		if isData(d) && bytes.Equal(d[headerSize:headerSize+4], d[headerSize+4:headerSize+8]) {
			t.Fatal("a payload is in the clear")
		}
		if repeated := d[4]&4 != 0; isData(d) && !repeated {
			used = append(used, d[4]>>3&3)
		}
		return false
	}
	for range 3 {
		out.session.flow.(*outflow).keyLeft = 50
		n.stream(out, 300, 5*ms)
	}
	if n.requireWhole(out, in); !bytes.Equal(slices.Compact(used), []byte{1, 2, 1, 2}) {
		t.Errorf("the keys used are %v", slices.Compact(used))
	}
}

// The first change is to a key that was never known, and the second to one whose predecessor was.
func TestAKeyThatNeverCameEndsTheConnection(t *testing.T) {
	for heard := range 3 {
		n := newNetwork(t, 0, ms, 0)
		out, in := n.connect(Config{Latency: 120 * ms, Passphrase: secret}, true)
		f := out.session.flow.(*outflow)
		n.stream(out, 10, ms)
		for range heard {
			f.keyLeft = 0
			n.stream(out, 10, 20*ms)
		}
		whole := out.written
		f.key, f.keys.known = f.key.Opposite(), packet.EvenAndOddKey
		f.keys.renew(f.key)
		for i := 0; i < 60 && out.session != nil; i++ {
			n.stream(out, 1, 100*ms)
		}
		if len(in.got) != int(whole) || !in.idle() || !strings.Contains(in.stats.Refusal, "a key that never came") {
			t.Errorf("after %d changes, %d payloads arrived, of which %d had a key: %+v", heard, len(in.got), whole, in.stats)
		}
	}
}

func TestAnotherCipherIsRefused(t *testing.T) {
	const aesGCM = 4
	n := newNetwork(t, 0, ms, 0)
	listener, caller := n.add(Config{Listen: true, Passphrase: secret}, true), n.add(Config{Passphrase: secret}, false)
	n.drop = func(from *end, d []byte) bool {
		if at := bytes.Index(d, []byte{0x12, 0x20, 0x29, 1, 0, 0, 0, 0, aesCTR}); at >= 0 && from == caller {
			d[at+8] = aesGCM
		}
		return false
	}
	n.call(caller, listener)
	for _, e := range n.ends {
		if !e.idle() || !strings.Contains(e.stats.Refusal, "not AES-CTR") {
			t.Errorf("%+v", e.stats)
		}
	}
}

func TestRefusalsAreNamedAtBothEnds(t *testing.T) {
	for _, c := range []struct {
		listener, caller Config
		want             string
	}{
		{Config{Passphrase: secret}, Config{Passphrase: secret + "!"}, "different passphrases"},
		{Config{Passphrase: secret}, Config{}, "only one end has a passphrase"},
		{Config{}, Config{Passphrase: secret}, "only one end has a passphrase"},
		{Config{StreamID: "a"}, Config{StreamID: "b"}, "the stream id is not the listener's"},
		{Config{StreamID: "a"}, Config{}, "the stream id is not the listener's"},
	} {
		n := newNetwork(t, 0, ms, 0)
		c.listener.Listen = true
		listener, caller := n.add(c.listener, true), n.add(c.caller, false)
		n.call(caller, listener)
		for _, e := range n.ends {
			if s := e.stats; !e.idle() || s.Refused != 1 || !strings.Contains(s.Refusal, c.want) || strings.Contains(fmt.Sprint(s), secret) {
				t.Errorf("want %q: %+v", c.want, s)
			}
		}
	}
}

func TestASecondCallerWaitsItsTurn(t *testing.T) {
	n := newNetwork(t, 0, ms, 0)
	first, in := n.connect(Config{Latency: 120 * ms}, true)
	second := n.add(Config{Latency: 2 * time.Second}, false)
	n.run(time.Minute) // Silence does not end a connection.
	n.call(second, in)
	n.stream(first, 10, ms)
	if n.requireWhole(first, in); !strings.Contains(second.stats.Refusal, "has a peer already") || in.stats.Peer != first.addr {
		t.Errorf("%+v, %+v", second.stats, in.stats)
	}
	n.drop = func(from *end, _ []byte) bool { return from == first }
	if n.run(peerTimeout + time.Second); in.stats.Parting != "192.0.2.1 fell silent" || in.stats.Refusal != "" {
		t.Errorf("%+v", in.stats)
	}
	if n.call(second, in); in.stats.Peer != second.addr || in.stats.Connections != 2 || in.stats.Latency != 2*time.Second {
		t.Errorf("%+v", in.stats)
	}
}

func TestWhatIsHeldOutlivesThePeer(t *testing.T) {
	n := newNetwork(t, 0, ms, 0)
	out, in := n.connect(Config{Latency: time.Second}, true)
	n.stream(out, 50, 2*ms)
	n.run(2 * tick)
	out.hangUp(n.now, "")
	n.run(5 * ms)
	if len(in.due) != 50 || in.due[49]-in.due[0] != 98*ms || in.due[0] < n.now+800*ms || !strings.HasSuffix(in.stats.Parting, "closed the connection") {
		t.Errorf("at %v, payloads are due at %v: %+v", n.now, in.due, in.stats)
	}
}

func TestAPeerThatTakesNothingCostsBoundedMemory(t *testing.T) {
	n := newNetwork(t, 0, ms, 0)
	out, _ := n.connect(Config{Latency: 120 * ms}, true)
	n.drop = func(_ *end, d []byte) bool { return isData(d) }
	n.stream(out, 100, ms)
	if n.run(ackGrace + time.Second); out.stats.Dropped != 100 {
		t.Errorf("%+v", out.stats)
	}
	taken := 0
	for range maxHeld + 10 {
		if out.write(n.now, []byte{1}) {
			taken++
		}
	}
	if taken != maxHeld {
		t.Errorf("%d were taken", taken)
	}
}

func TestAWrongStreamIsNamed(t *testing.T) {
	n := newNetwork(t, 0, ms, 0)
	out, in := n.connect(Config{Latency: 120 * ms, Passphrase: secret}, true)
	out.session.keys, out.session.flow.(*outflow).key = nil, packet.UnencryptedPacket
	n.stream(out, 1, time.Second)
	if len(in.got) > 0 || !strings.Contains(in.stats.Refusal, "only one end has a passphrase") {
		t.Errorf("a clear packet under a passphrase: %+v", in.stats)
	}
	n.inject(out.addr, in.addr, bytes.Repeat([]byte{0x47}, 7*tsSize))
	if !strings.Contains(in.stats.Refusal, "192.0.2.1 sends a transport stream over plain UDP") {
		t.Errorf("%+v", in.stats)
	}
	other := n.add(Config{Listen: true, Passphrase: secret}, false)
	n.call(out, other)
	if n.stream(out, 1, time.Second); !strings.Contains(other.stats.Refusal, "where it should receive") {
		t.Errorf("two outputs: %+v", other.stats)
	}
}

func TestLongPayloadsAreCutAtWholePackets(t *testing.T) {
	n, sizes := newNetwork(t, 0, ms, 0), []int{}
	out, _ := n.connect(Config{Latency: 120 * ms}, true)
	n.drop = func(_ *end, d []byte) bool {
		sizes = append(sizes, len(d)-headerSize)
		return true
	}
	out.write(n.now, make([]byte, 16*tsSize))
	if out.advance(n.now); !slices.Equal(sizes, []int{1316, 1316, 376}) {
		t.Errorf("the sizes are %v", sizes)
	}
}

// FuzzAgent gives a datagram to agents in every state, as from their peers.
func FuzzAgent(f *testing.F) {
	n := newNetwork(f, 0, ms, 0)
	n.drop = func(_ *end, d []byte) bool {
		f.Add(slices.Clone(d))
		f.Add(append(slices.Clone(d), 0))
		return false
	}
	out, _ := n.connect(Config{Latency: 120 * ms, StreamID: "a", Passphrase: secret}, true)
	n.stream(out, 1, 2*tick)
	f.Add([]byte("\x80\x03\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80\x00\x00\x00\x7f\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if len(datagram) < headerSize {
			return
		}
		n := newNetwork(t, 0, ms, 0)
		out, in := n.connect(Config{Latency: 120 * ms}, true)
		in.deliver = func(Payload) {}
		n.stream(out, 3, ms)
		listener, caller := n.add(Config{Listen: true, Passphrase: secret}, true), n.add(Config{}, false)
		caller.dial(n.now, listener.addr)
		caller.conclude(&packet.CIFHandshake{Version: 5, ExtensionField: magic})
		give := func(from, to *end, socket uint32) {
			d := slices.Clone(datagram)
			if binary.BigEndian.PutUint32(d[12:], socket); len(d) >= headerSize+handshakeSize && to.cookies != nil {
				binary.BigEndian.PutUint32(d[headerSize+28:], to.cookies.Get(from.addr.String()))
			}
			n.inject(from.addr, to.addr, d)
		}
		give(out, in, in.session.id)
		give(in, out, out.session.id)
		give(caller, listener, 0)
		give(listener, caller, caller.call.id)
		n.loss = 1
		for range 3 {
			n.now += peerTimeout
			n.run(ms)
		}
		if i := slices.IndexFunc(n.ends, func(e *end) bool { return !e.idle() }); i >= 0 {
			t.Errorf("end %d outlives its peer", i)
		}
	})
}
