package rtcp

import (
	"encoding/hex"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

func TestDeterministicInterval(t *testing.T) {
	// 100-byte packets in a session of 64 kb/s: 100 bytes a second for senders, 300 for receivers.
	for name, c := range map[string]struct {
		bandwidth        Bandwidth
		members, senders int
		weSent           bool
		want             time.Duration
	}{
		"the minimum":           {Bandwidth{}, 2, 1, false, 5 * time.Second},
		"receivers share 75 %":  {Bandwidth{}, 301, 1, false, 100 * time.Second},
		"senders share 25 %":    {Bandwidth{}, 301, 10, true, 10 * time.Second},
		"many senders pool all": {Bandwidth{}, 400, 200, true, 100 * time.Second},
		"b=AS":                  {Bandwidth{Session: 640_000}, 301, 1, false, 10 * time.Second},
		"b=RS and b=RR":         {Bandwidth{0, new(int64(80)), new(int64(800))}, 21, 1, false, 20 * time.Second},
		"b=RS for a sender":     {Bandwidth{0, new(int64(80)), new(int64(800))}, 21, 1, true, 10 * time.Second},
		"b=RS alone":            {Bandwidth{0, new(int64(2400)), nil}, 21, 1, false, 20 * time.Second},
		"b=RR:0":                {Bandwidth{0, nil, new(int64(0))}, 2, 1, false, mono.Never},
		"b=RR:0 for a sender":   {Bandwidth{0, nil, new(int64(0))}, 2, 1, true, 5 * time.Second},
		"both zero":             {Bandwidth{0, new(int64(0)), new(int64(0))}, 2, 1, true, mono.Never},
	} {
		l := load{members: c.members, senders: c.senders, weSent: c.weSent, size: 100}
		l.forSenders, l.forReceivers = c.bandwidth.shares(0)
		if got := l.interval(); got != c.want && got.Round(ms) != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestReconsideration(t *testing.T) {
	l := load{members: 300, size: 100, forSenders: 100, forReceivers: 300}
	s := schedule{rand: rand.New(rand.NewPCG(1, 2))}
	s.start(0, l)
	var now time.Duration
	const reports = 5000
	for range reports {
		before := now
		now = s.next
		for !s.due(now, l) {
			now = s.next
		}
		within(t, "an interval", (now - before).Seconds(), 41, 123.2)
		s.sent(now, l)
	}
	within(t, "the mean interval", now.Seconds()/reports, 98.5, 101.5)

	wait := s.next - now
	l.members = 30
	s.due(now, l)
	within(t, "the wait after nine tenths left", s.next-now, wait/10-ms, wait/10+ms)
	l.members = 3000
	equal(t, "due after the group grew", s.due(s.next, l), false)
	within(t, "the wait after the group grew", (s.next - now).Seconds(), 410, 1232)
}

func TestReceptionStatistics(t *testing.T) {
	const ticks = 90_000 / float64(time.Second)
	var r reception
	play := func(from, to int, lose func(int) bool) {
		for i := from; i < to; i++ {
			if lose == nil || !lose(i) {
				r.packet(time.Duration(i)*ms, uint16(65_000+i), uint32(1<<32-9000+90*i), ticks)
			}
		}
		r.closeInterval()
	}
	check := func(what string, fraction uint8, lost int32, highest uint32) {
		t.Helper()
		if b := r.block(0); b.FractionLost != fraction || signedLoss(b.TotalLost) != lost || b.LastSequenceNumber != highest || b.Jitter != 0 {
			t.Fatalf("%s: %+v", what, b)
		}
	}
	play(0, 1000, nil)
	check("across both wraps", 0, 0, 1<<16|463)
	play(1000, 2000, func(i int) bool { return i%4 == 0 })
	check("a quarter lost", 64, 250, 1<<16|1463)
	play(2000, 12_000, func(i int) bool { return i < 7000 })
	check("an outage beyond MAX_DROPOUT", 128, 5250, 1<<16|11_463)
	r.packet(12*time.Second, 40_000, 5, ticks)
	play(12_000, 12_010, nil)
	check("one stray packet", 0, 5250, 1<<16|11_473)

	for _, seq := range []uint16{50_000, 50_001, 50_002, 50_002} {
		r.packet(12_010*ms, seq, 77, ticks)
	}
	r.closeInterval()
	check("a restart, then a duplicate", 0, -1, 50_002)
}

func TestJitter(t *testing.T) {
	var r reception
	// Arrivals are alternately on time and 2 ms late, so |D| is 96 units at 48 kHz.
	for i := range 300 {
		r.packet(time.Duration(10*i+2*(i%2))*ms, uint16(i), uint32(480*i), 48_000/float64(time.Second))
		if i == 2 {
			equal(t, "after two steps", r.block(0).Jitter, 11) // 6, then 6 + 90/16
		}
	}
	within(t, "in the end", r.block(0).Jitter, 95, 96)
}

func TestReportsBothWays(t *testing.T) {
	n := newNetwork()
	n.delay = 20 * ms
	s := n.sender(nil)
	clean, lossy := n.receiver(nil), n.receiver(nil)
	n.feed(clean, lossy)
	n.run(time.Minute)

	for _, d := range n.sent(sourceAddr, 0) {
		equal(t, "the sender's packets", d.shape(), "200 202 204")
		sr, flow := d.decoded(t)[0].(*pion.SenderReport), steadyFlow(d.at)
		equal(t, "the SR", [4]uint32{sr.SSRC, sr.RTPTime, sr.PacketCount, sr.OctetCount},
			[4]uint32{mediaSSRC, flow.Timestamp, uint32(flow.Packets), uint32(flow.Octets)})
		within(t, "its NTP time", float64(sr.NTPTime-(1_800_000_000+2_208_988_800)<<32)/(1<<32)-d.at.Seconds(), -1e-6, 1e-6)
	}
	stats := s.Stats(n.now)
	equal(t, "members at the sender", stats.Members, 3)
	equal(t, "members at a receiver", clean.Stats(n.now).Members, 3)
	equal(t, "the sender's name", clean.Stats(n.now).SenderCNAME, "192.0.2.1")
	equal(t, "receivers listed", len(stats.Audience.Listed), 2)
	for _, m := range stats.Audience.Listed {
		within(t, "the round trip", m.Report.RoundTrip.Seconds()*1000, 39.9, 40.1)
		if m.CNAME == "10.0.0.2" {
			within(t, "one in sixteen lost", int(m.Report.FractionLost*256), 14, 17)
		} else {
			equal(t, "the clean receiver's loss", m.Report.Lost, 0)
		}
	}
}

func TestIdleSenderSendsReceiverReports(t *testing.T) {
	n := newNetwork()
	n.sender(func(c *SenderConfig) {
		c.Flow = func(now time.Duration) Flow { return steadyFlow(min(now, time.Second)) }
	})
	n.run(30 * time.Second)
	var got []string
	for _, d := range n.log[:5] {
		got = append(got, d.shape()[:3])
	}
	equal(t, "reports after media stops", strings.Join(got, " "), "200 200 200 201 201")
}

func TestMeasuredBandwidthSetsTheInterval(t *testing.T) {
	n := newNetwork()
	s := n.sender(func(c *SenderConfig) { c.Bandwidth = Bandwidth{} })
	n.run(time.Minute)
	within(t, "bits a second with headers", s.meter.rate, 8_319_000, 8_321_000)
}

func TestByeAndTimeOut(t *testing.T) {
	n := newNetwork()
	s := n.sender(nil)
	leaver, _, stayer := n.receiver(nil), n.receiver(nil), n.receiver(nil)
	n.run(20 * time.Second)
	equal(t, "receivers", s.Stats(n.now).Audience.Receivers, 3)

	leaver.Leave(n.now)
	equal(t, "the last packet", n.log[len(n.log)-1].shape(), "201 202 203")
	n.station(host(1)).down, n.station(host(2)).down = true, true
	n.inject(stranger, group, rr(9, pion.ReceptionReport{})...) // one without TR-02
	n.run(18 * time.Second)
	equal(t, "after a BYE", s.Stats(n.now).Audience.Receivers, 3)
	n.run(13 * time.Second)
	equal(t, "after five intervals", s.Stats(n.now).Audience.Receivers, 2)
	equal(t, "members at the other receiver", stayer.Stats(n.now).Members, 2)
	n.run(40 * time.Second)
	equal(t, "after TR-02's longest period", s.Stats(n.now).Audience.Receivers, 1)

	before := len(n.log)
	n.receiver(nil).Leave(n.now)
	equal(t, "packets from one that never spoke", len(n.log), before)
}

func TestNoByeFloodFromALargeSession(t *testing.T) {
	n := newNetwork()
	r := n.receiver(nil)
	n.run(10 * time.Second)
	for ssrc := range uint32(60) {
		n.inject(stranger, group, rr(ssrc+1, pion.ReceptionReport{})...)
	}
	before := len(n.log)
	r.Leave(n.now)
	equal(t, "packets sent on leaving", len(n.log), before)
}

func TestReceiversOff(t *testing.T) {
	n := newNetwork()
	n.receiver(func(c *ReceiverConfig) { c.Bandwidth.Receivers = new(int64(0)) })
	n.sender(nil)
	n.run(time.Minute)
	equal(t, "packets under b=RR:0", len(n.sent(host(0), 0)), 0)
}

func TestReceiverCollision(t *testing.T) {
	n := newNetwork()
	r := n.receiver(nil)
	n.run(10 * time.Second)
	old, at := r.self.ssrc, n.now
	equal(t, "collisions with its own looped packets", r.counters.Collisions, 0)
	n.inject(stranger, group, rr(old, pion.ReceptionReport{})...)
	bye := n.sent(host(0), at)[0].decoded(t)[2].(*pion.Goodbye)
	equal(t, "the SSRC in the BYE", bye.Sources[0], old)
	next := r.self.ssrc
	equal(t, "a new SSRC", next != old, true)
	n.inject(stranger, group, rr(next, pion.ReceptionReport{})...)
	equal(t, "the SSRC after a second conflict from one address", r.self.ssrc, next)
}

func TestReceiverYieldsToTheMediaSender(t *testing.T) {
	n := newNetwork()
	r := n.receiver(nil)
	n.run(10 * time.Second)
	old, at := r.self.ssrc, n.now
	r.Media(n.now, media(1, 0, old), sourceAddr.Addr())
	next := r.self.ssrc
	n.inject(sourceAddr, group, &pion.SenderReport{SSRC: next})
	n.run(10 * time.Second)
	for _, d := range n.sent(host(0), at) {
		if c := d.parsed(); c.claimsSSRC(old) || c.claimsSSRC(next) {
			t.Fatalf("sent under a sender's SSRC: %x", d.data)
		}
	}

	// The same seed gives the same first choice, unless the description rules it out.
	first := newNetwork().receiver(nil).self.ssrc
	informed := newNetwork().receiver(func(c *ReceiverConfig) { c.SenderSSRC = first })
	equal(t, "avoids the declared SSRC", informed.self.ssrc != first, true)
}

func TestSenderCollision(t *testing.T) {
	n := newNetwork()
	s := n.sender(nil)
	n.run(10 * time.Second)
	for range 7 {
		n.inject(stranger, group, rr(mediaSSRC, pion.ReceptionReport{})...)
		n.run(5 * time.Second)
	}
	equal(t, "the SSRC while a receiver has time to give way", s.self.ssrc, mediaSSRC)
	n.run(5 * time.Second)
	n.inject(stranger, group, rr(mediaSSRC, pion.ReceptionReport{})...)
	second, at := s.self.ssrc, n.now
	equal(t, "changed after 7.5 intervals", second != mediaSSRC, true)

	n.run(time.Second)
	n.inject(host(5), group, &pion.SenderReport{SSRC: second}, pion.NewCNAMESourceDescription(second, "other"))
	sent := n.sent(sourceAddr, at+1)
	equal(t, "at once for another sender", sent[0].shape()+", "+sent[1].shape(), "201 202 203, 200 202 204")
	sr := sent[1].decoded(t)[0].(*pion.SenderReport)
	equal(t, "a new SSRC that counts from zero", sr.SSRC != second && sr.PacketCount == 0, true)
}

func TestUnicastReportsGoBackToTheSender(t *testing.T) {
	for _, allowed := range []bool{true, false} {
		n := newNetwork()
		r := n.receiver(func(c *ReceiverConfig) {
			c.Destination, c.Allow = netip.AddrPort{}, func(netip.Addr) bool { return allowed }
		})
		n.feed(r)
		n.run(20 * time.Second)
		n.inject(stranger, host(0), &pion.SenderReport{SSRC: mediaSSRC})
		n.run(20 * time.Second)
		equal(t, "packets before the sender is heard", len(n.sent(host(0), 0)), 0)
		s := n.sender(func(c *SenderConfig) { c.Destination = host(0) })
		n.run(time.Second)
		equal(t, "On Line at the sender", s.OnLine(), allowed)
	}
}

func TestSharedPortTakesOnlyItsOwnReports(t *testing.T) {
	s := newNetwork().sender(model(Reflection))
	other := &pion.ReceiverReport{SSRC: 1, Reports: []pion.ReceptionReport{{SSRC: 99}}}
	s.Receive(0, appendPackets(nil, other), host(1), true)
	s.Receive(0, appendPackets(nil, rr(2, pion.ReceptionReport{})...), host(2), true)
	s.Receive(0, appendPackets(nil, &pion.ReceiverReport{SSRC: 2}), host(2), true)
	s.Receive(0, appendPackets(nil, &tr02.PartB{SSRC: 2, Selection: tr02.OnLine, Availability: tr02.Available}), host(3), true)
	equal(t, "counters", s.counters, SessionStats{Received: 2, Forwarded: 2})
}

func TestTwoSourcesOnOneLeg(t *testing.T) {
	n := newNetwork()
	r := n.receiver(nil)
	var seq uint16
	n.tick = func() {
		seq++
		r.Media(n.now, media(seq, 0, 1), sourceAddr.Addr())
		r.Media(n.now, media(seq, 0, 2), sourceAddr.Addr())
	}
	n.run(10 * time.Second)
	equal(t, "report blocks", len(n.log[1].parsed().blocks), 2)
	n.tick = func() {
		seq++
		r.Media(n.now, media(seq, 0, 3), sourceAddr.Addr())
	}
	n.run(time.Second)
	equal(t, "the flow after a restart", r.flow.ssrc, 3)
}

// datagrams are worked out from RFC 3550 6.4 to 6.7 and A.2.
var datagrams = map[string]struct {
	hex   string
	valid bool
}{
	"empty RR":               {"80c90001 00000001", true},
	"status alone":           {"80cc0003 00000001 50727442 50000000", true},
	"padded SDES at the end": {"80c90001 00000001 a1ca0003 00000001 01016100 00000004", true},
	"unknown type":           {"80c90001 00000001 8fce0002 00000001 00000002", true},
	"private type 209":       {"80c90001 00000001 81d10003 00000001 00000002 138c138d", true},
	"future PrtB":            {"80c90001 00000001 81cc0003 00000001 50727442 50000000", true},
	"beyond a jumbo frame":   {strings.Repeat("80c90001 00000001", 1153), false},
	"nothing":                {"", false},
	"version 1":              {"40c90001 00000001", false},
	"RTP":                    {"80210001 00000001", false},
	"starts with SDES":       {"81ca0002 00000001 01016100", false},
	"other APP alone":        {"80cc0003 00000001 41424344 50000000", false},
	"first is padded":        {"a0c90002 00000001 00000004", false},
	"padding in the middle":  {"80c90001 00000001 a0d00001 00000004 80c90001 00000001", false},
	"too much padding":       {"80c90001 00000001 a0d00001 00000008", false},
	"trailing bytes":         {"80c90001 00000001 00", false},
	"length too long":        {"80c90002 00000001", false},
	"missing block":          {"81c90001 00000001", false},
	"SDES item overruns":     {"80c90001 00000001 81ca0002 00000001 01096162", false},
	"BYE count overruns":     {"80c90001 00000001 82cb0001 00000001", false},
	"RSI without a size":     {"80c90001 00000001 80d10004 00000001 00000002 00000000 00000000", false},
}

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

func TestInvalidRTCPIsCountedAndNeverReflected(t *testing.T) {
	for name, c := range datagrams {
		n := newNetwork()
		s := n.sender(model(Reflection))
		s.Receive(0, unhex(c.hex), host(1), false)
		if reflected := len(n.log) == 1; reflected != c.valid || (s.counters.Invalid == 0) != c.valid {
			t.Errorf("%s: reflected is %v, with %+v", name, reflected, s.counters)
		}
	}
}

// FuzzReceive checks that no datagram stops any machine, or makes one send invalid RTCP.
func FuzzReceive(f *testing.F) {
	for _, c := range datagrams {
		f.Add(unhex(c.hex), unhex(c.hex))
	}
	loss := rsi.Distribution{Type: rsi.TypeLoss, Max: 9, Buckets: []uint32{1, 2}}
	summary := appendPackets(nil, rr(1, pion.ReceptionReport{}, &rsi.Packet{SSRC: 1, SummarizedSSRC: mediaSSRC, Blocks: []rsi.Block{
		rsi.Group{Size: 9, AveragePacketSize: 99}, loss, rsi.Statistics{}, rsi.Collisions{1}, allowance(9), rsi.FeedbackTarget{Name: "a", Port: 1},
	}})...)
	f.Add(summary, appendPackets(nil, &pion.SenderReport{SSRC: mediaSSRC}, &onAir, &pion.Goodbye{Sources: []uint32{1}}))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		n := newNetwork()
		all := []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}
		rules := []rsi.Rule{{Processing: rsi.Forward, Type: 204}, {Processing: rsi.Aggregate, Type: 203}}
		for m := range 3 {
			n.senderAt(host(100+m), func(c *SenderConfig) { c.Model, c.Rules, c.SummariesFrom = Model(m), rules, all })
		}
		n.target(targetAddr, func(c *TargetConfig) { c.Source, c.Summarise, c.Rules, c.SummariesFrom = host(102), true, rules, all })
		n.receiver(nil)
		for _, data := range [][]byte{first, second} {
			for _, s := range n.stations {
				s.receive(n.now, data, stranger)
			}
			n.run(7 * time.Second)
		}
		for _, d := range n.log {
			if err := new(compound).parse(d.data); err != nil || len(d.data) > maxForwarded {
				t.Fatalf("%v sent %x: %v", d.from, d.data, err)
			}
		}
	})
}
