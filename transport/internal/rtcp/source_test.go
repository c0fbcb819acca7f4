package rtcp

import (
	"bytes"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// audienceOf adds receivers, of which number i loses i packets in 16.
func (n *network) audienceOf(count int, change func(*ReceiverConfig)) (receivers []*Receiver) {
	for range count {
		receivers = append(receivers, n.receiver(change))
	}
	n.feed(receivers...)
	return receivers
}

func TestReflection(t *testing.T) {
	n := newNetwork()
	s := n.sender(model(Reflection))
	receivers := n.audienceOf(5, reportsTo(sourceAddr, Reflection))
	n.run(time.Minute)
	own := map[string]int{}
	for _, d := range n.log {
		if d.from != sourceAddr {
			equal(t, "where receivers send", d.to, sourceAddr)
			same := func(r datagram) bool { return r.to == group && r.at == d.at+n.delay && bytes.Equal(r.data, d.data) }
			equal(t, "reflected alone, unchanged and at once", slices.ContainsFunc(n.log, same), true)
		} else if ssrc := d.parsed().ssrc; ssrc == mediaSSRC || ssrc == s.source.ssrc {
			own[d.shape()]++
		}
	}
	within(t, "sender reports", own["200 202 204"], 10, 13)
	within(t, "the source's receiver reports", own["201 202"], 10, 16)
	equal(t, "members at the source", s.Stats(n.now).Members, 7)
	equal(t, "members at a receiver", receivers[0].Stats(n.now).Members, 7)
	equal(t, "collisions with its own reflection", receivers[0].counters.Collisions, 0)
	within(t, "the average size at a receiver", float64(receivers[0].size), 85, 100)
}

func TestSourceRefusesWhatOnlyItMaySay(t *testing.T) {
	summary := &rsi.Packet{SSRC: 1, Blocks: []rsi.Block{rsi.Group{Size: 1e6}, rsi.FeedbackTarget{Addr: stranger.Addr(), Port: 7}}}
	for name, packets := range map[string][]pion.Packet{
		"PrtA":              rr(1, pion.ReceptionReport{}, &tr02.PartA{SSRC: 1, Redundancy: tr02.Optional, Activity: tr02.Inactive}),
		"PrtA alone":        {&tr02.PartA{SSRC: 1, Redundancy: tr02.Optional, Activity: tr02.Inactive}},
		"a redirect":        rr(1, pion.ReceptionReport{}, summary),
		"an SR":             {&pion.SenderReport{SSRC: 1, Reports: []pion.ReceptionReport{{SSRC: mediaSSRC, FractionLost: 200}}}},
		"the sender's BYE":  rr(1, pion.ReceptionReport{}, &pion.Goodbye{Sources: []uint32{1, mediaSSRC}}),
		"the sender's SSRC": rr(mediaSSRC, pion.ReceptionReport{}),
	} {
		for _, m := range []Model{Reflection, Summary} {
			n := newNetwork()
			s := n.sender(func(c *SenderConfig) { c.Model, c.Rules = m, []rsi.Rule{{Processing: rsi.Forward, Type: 204}} })
			n.inject(stranger, sourceAddr, packets...)
			n.run(time.Second)
			if stats := s.Stats(n.now); stats.Rejected != 1 || stats.Forwarded != 0 || stats.Audience.Receivers != 0 || stats.SSRC != mediaSSRC {
				t.Errorf("%s, model %d: %+v", name, m, stats)
			}
		}
	}
}

func TestReflectionAndTableAreBounded(t *testing.T) {
	for rate, want := range map[int]uint64{100: 200, 1e6: 2 * 100_000 / 60} { // in packets, then in bytes
		n := newNetwork()
		s := n.sender(func(c *SenderConfig) { c.Model, c.MaxForwardRate, c.MaxMembers = Reflection, rate, 500 })
		for i := range 10_000 {
			s.Receive(time.Duration(i)*100*time.Microsecond, appendPackets(nil, rr(uint32(i+1), pion.ReceptionReport{})...), host(i), false)
		}
		c := s.counters
		within(t, "reflected in a second, burst included", c.Forwarded, want*95/100, want)
		equal(t, "datagrams sent", uint64(len(n.log)), c.Forwarded)
		equal(t, "the drops", [2]uint64{c.RateLimited, c.TableFull}, [2]uint64{10_000 - c.Forwarded, 9500})
		equal(t, "rows", len(s.audience.rows), 500)
	}
}

func TestSummaryModel(t *testing.T) {
	n := newNetwork()
	s := n.sender(model(Summary))
	receivers := n.audienceOf(5, reportsTo(sourceAddr, Summary))
	n.run(time.Minute)

	shapes := map[string]int{}
	for _, d := range n.sent(sourceAddr, 0) {
		shapes[d.shape()]++
		if c := d.parsed(); len(c.summaries) > 0 {
			equal(t, "the source has an SSRC of its own", c.ssrc != mediaSSRC && c.summaries[0].SSRC == c.ssrc, true)
			equal(t, "what it summarises", c.summaries[0].SummarizedSSRC, mediaSSRC)
			equal(t, "its time", c.summaries[0].NTPTime, NTP(wall(d.at)))
			equal(t, "its own report", c.blocks[0], pion.ReceptionReport{SSRC: mediaSSRC, LastSequenceNumber: uint32(d.at / ms)})
		}
	}
	equal(t, "kinds of packet to the group", len(shapes), 2)
	within(t, "sender reports", shapes["200 202 204"], 10, 13)
	within(t, "summaries", shapes["201 202 209"], 10, 16)

	summaries := n.summaries(group, 0)
	equal(t, "the group size", last[rsi.Group](t, summaries)[0].Size, 5)
	within(t, "the median loss", int(last[rsi.Statistics](t, summaries)[0].MedianFractionLost), 30, 34)
	equal(t, "distributions", len(last[rsi.Distribution](t, summaries)), 4)
	seen := receivers[0].Stats(n.now).Audience
	equal(t, "the group at a receiver", seen.Receivers, 5)
	equal(t, "round trips of 10 ms", seen.RoundTrip.Buckets[seen.RoundTrip.Bucket(655)], 5)
	equal(t, "PrtB reaches the sender", s.Stats(n.now).Audience.OnLine, 5)
}

// The bytes are worked out from RFC 5760 7.1 for three receivers.
func TestSummaryBytes(t *testing.T) {
	n := newNetwork()
	s := n.sender(func(c *SenderConfig) { c.Model, c.Target = Summary, targetAddr })
	s.audience.noteSenderReport(0, 7<<16)
	report := func(ssrc uint32, b pion.ReceptionReport) {
		s.Receive(time.Second, appendPackets(nil, rr(ssrc, b)...), host(1), false)
	}
	report(1, pion.ReceptionReport{TotalLost: 1<<24 - 1, Jitter: 3, LastSenderReport: 7, Delay: 65536 - 30})
	report(2, pion.ReceptionReport{FractionLost: 99, TotalLost: 100, LastSequenceNumber: 1000})
	report(2, pion.ReceptionReport{FractionLost: 2, TotalLost: 300, LastSequenceNumber: 1800, Jitter: 100})
	report(3, pion.ReceptionReport{FractionLost: 2, TotalLost: 9, Jitter: 2, LastSenderReport: 8})
	s.Receive(time.Second, appendPackets(nil, &pion.ReceiverReport{SSRC: 3}, pion.NewCNAMESourceDescription(3, "twin")), host(2), false)
	s.audience.size = 88
	s.source.report(2 * time.Second)

	parts := n.log[0].parsed().parts
	want := unhex(strings.Join([]string{
		"005e4de4 eef45082 00000000",                    // the flow, and 1,800,000,002 s after 1970
		"0c02 0058 00000003",                            // 3 receivers of 88 bytes
		"0002 1770 c0000209",                            // 192.0.2.9:6000
		"0a03 0000 0200012c 00000003",                   // median loss 2, highest 300, median jitter 3
		"0405 0200 00000000 00000020 48000000 00000000", // loss 0, 2, 2 in 32 two-bit buckets
		"0505 0200 00000000 00000080 80000000 00001000", // jitter 3, 2, 100 in buckets of 4
		"0605 0200 00000000 00000020 00000000 00000004", // one round trip, of 30
		"0705 0200 00000000 00000080 80000000 40000000", // cumulative 0, 2, and 200 of 800 = 64
		"0802 0000 00000003",                            // SSRC 3 collides
	}, ""))
	if got := parts[len(parts)-1][8:]; !bytes.Equal(got, want) {
		t.Fatalf("\n got %x\nwant %x", []byte(got), want)
	}
}

func TestValuesLeaveTheSummary(t *testing.T) {
	n := newNetwork()
	s := n.sender(model(Summary))
	n.inject(host(1), sourceAddr, rr(1, pion.ReceptionReport{FractionLost: 9, TotalLost: 50})...)
	n.inject(host(2), sourceAddr, rr(2, pion.ReceptionReport{FractionLost: 20, TotalLost: 90}, &pion.Goodbye{Sources: []uint32{2}})...)
	n.inject(host(3), sourceAddr, &pion.ReceiverReport{SSRC: 3, Reports: []pion.ReceptionReport{{SSRC: 99, FractionLost: 30}}})
	n.run(10 * time.Second)
	equal(t, "statistics after a BYE", last[rsi.Statistics](t, n.summaries(group, 0))[0], rsi.Statistics{MedianFractionLost: 9, HighestLost: 50})
	equal(t, "the group size, which a BYE does not lower", last[rsi.Group](t, n.summaries(group, 0))[0].Size, 3)

	n.run(13 * time.Second)
	a := s.Stats(n.now).Audience
	equal(t, "statistics after three summary intervals", a.Statistics, noStatistics)
	equal(t, "the distribution until the time-out", a.Loss.Buckets[9], 1)
	n.run(15 * time.Second)
	equal(t, "the group size after the time-out", last[rsi.Group](t, n.summaries(group, 0))[0].Size, 0)
	equal(t, "distributions after the time-out", len(last[rsi.Distribution](t, n.summaries(group, 0))), 0)
}

func TestNoJitterAfterAPayloadTypeChange(t *testing.T) {
	n := newNetwork()
	n.sender(func(c *SenderConfig) {
		c.Model, c.Flow = Summary, func(now time.Duration) Flow {
			flow := steadyFlow(now)
			flow.PayloadType += uint8(min(now/time.Minute, 1))
			return flow
		}
	})
	n.audienceOf(2, reportsTo(sourceAddr, Summary))
	hasJitter := func(p rsi.Packet) bool {
		return slices.ContainsFunc(p.Blocks, func(b rsi.Block) bool { return b.BlockType() == rsi.TypeJitter })
	}
	n.run(73 * time.Second)
	equal(t, "jitter within two intervals", slices.ContainsFunc(n.summaries(group, time.Minute), hasJitter), false)
	n.run(20 * time.Second)
	equal(t, "jitter afterwards", slices.ContainsFunc(n.summaries(group, time.Minute), hasJitter), true)
}

func TestCollisionsAreAnnouncedOnceAndResolved(t *testing.T) {
	n := newNetwork()
	s := n.sender(model(Summary))
	receivers := n.audienceOf(2, reportsTo(sourceAddr, Summary))
	receivers[0].self.ssrc, receivers[1].self.ssrc = 5, 5
	n.run(20 * time.Second)
	equal(t, "both gave it up", receivers[0].self.ssrc != 5 && receivers[1].self.ssrc != 5, true)
	equal(t, "receivers", s.Stats(n.now).Audience.Receivers, 2)

	at := n.now
	for ssrc := uint32(100); ssrc < 200; ssrc++ {
		n.inject(host(9), sourceAddr, rr(ssrc, pion.ReceptionReport{})...)
		n.inject(host(9), sourceAddr, &pion.ReceiverReport{SSRC: ssrc}, pion.NewCNAMESourceDescription(ssrc, "twin"))
	}
	n.run(40 * time.Second)
	var announced []uint32
	for _, summary := range n.summaries(group, at) {
		announced = append(announced, slices.Concat(last[rsi.Collisions](t, []rsi.Packet{summary})...)...)
	}
	equal(t, "each announced once, in turn", len(announced) == 100 && slices.IsSorted(announced), true)
}

func TestSourceChangesItsOwnSSRC(t *testing.T) {
	n := newNetwork()
	s := n.sender(model(Summary))
	n.run(10 * time.Second)
	old, at := s.source.ssrc, n.now
	n.inject(host(1), sourceAddr, rr(old, pion.ReceptionReport{})...)
	equal(t, "its farewell", n.sent(sourceAddr, at)[0].shape(), "201 202 209 203")
	equal(t, "the receiver is counted", s.source.ssrc != old && s.audience.find(old) != nil, true)
	s.SetSSRC(n.now, s.source.ssrc)
	equal(t, "it yields to the Media Sender", s.source.ssrc != s.self.ssrc, true)
}

func TestRules(t *testing.T) {
	status := &tr02.PartB{SSRC: 1, Selection: tr02.OnLine, Availability: tr02.Available}
	nack := &pion.TransportLayerNack{SenderSSRC: 1, MediaSSRC: mediaSSRC, Nacks: []pion.NackPair{{PacketID: 4}}}
	for _, c := range []struct {
		rules           []rsi.Rule
		promptly, later string
	}{
		{nil, "", ""},
		{[]rsi.Rule{{Processing: rsi.Terminate, Type: 204}, {Processing: rsi.Aggregate, Type: 202}, {Processing: rsi.Forward, Type: 201}}, "", ""},
		{[]rsi.Rule{{Processing: rsi.Forward, Type: 204}, {Processing: rsi.Forward, Type: 202}}, " 202 204", ""},
		{[]rsi.Rule{{Processing: rsi.Forward, Type: 205}, {Processing: rsi.Aggregate, Type: 204}}, " 205", " 204"},
	} {
		n := newNetwork()
		s := n.sender(func(cfg *SenderConfig) { cfg.Model, cfg.Rules = Summary, c.rules })
		n.inject(host(1), sourceAddr, rr(1, pion.ReceptionReport{}, status, nack)...)
		n.run(20 * time.Second)
		var promptly, later string
		for _, d := range n.sent(sourceAddr, 0) {
			if extra, ok := strings.CutPrefix(d.shape(), "201 202 209"); ok && d.at < 100*ms {
				promptly += extra
			} else if ok {
				later += extra
			}
		}
		if promptly != c.promptly || later != c.later || !s.OnLine() {
			t.Errorf("%v: forwarded %q, appended %q, On Line %v", c.rules, promptly, later, s.OnLine())
		}
	}
}

// summarise sends the group one summary.
func (n *network) summarise(from netip.AddrPort, blocks ...rsi.Block) {
	n.inject(from, group, &pion.ReceiverReport{SSRC: 9}, &rsi.Packet{SSRC: 9, SummarizedSSRC: mediaSSRC, NTPTime: NTP(wall(n.now)), Blocks: blocks})
}

func TestReceiverTakesItsIntervalFromSummaries(t *testing.T) {
	n := newNetwork()
	r := n.receiver(reportsTo(sourceAddr, Reflection)) // summaries are obeyed whatever was declared
	interval := func() time.Duration { return r.Stats(n.now).Interval.Round(100 * ms) }
	size := rsi.Group{Size: 7500, AveragePacketSize: 100} // 37,500 bytes a second are theirs
	n.summarise(sourceAddr, size)
	equal(t, "from the group size", interval(), 20*time.Second)
	n.summarise(stranger, rsi.Group{Size: 1e9, AveragePacketSize: 100})
	equal(t, "after a stranger's summary", interval(), 20*time.Second)
	n.inject(sourceAddr, group, &pion.ReceiverReport{SSRC: 9}, &rsi.Packet{SSRC: 9, NTPTime: NTP(wall(-1e9)), Blocks: []rsi.Block{rsi.Group{Size: 1}}})
	equal(t, "after a late copy of an old one", interval(), 20*time.Second)

	n.summarise(sourceAddr, size, rsi.Bandwidth{Receivers: true, Rate: 1 << 9}) // 7.8125 b/s for its 108 bytes
	for range 5 {
		equal(t, "from the bandwidth", interval(), 110600*ms)
		n.summarise(sourceAddr, size)
	}
	equal(t, "after five summaries without it", interval(), 20*time.Second)
}

func TestReceiverBandwidthHidesTheGroup(t *testing.T) {
	n := newNetwork()
	s := n.sender(func(c *SenderConfig) { c.Model, c.ReceiverBandwidth = Summary, 8 })
	n.audienceOf(3, reportsTo(sourceAddr, Summary))
	n.run(10 * time.Minute)
	equal(t, "group sizes announced", len(last[rsi.Group](t, n.summaries(group, 0))), 0)
	within(t, "summaries, at their usual rate", len(n.summaries(group, 0)), 110, 130)
	within(t, "reports at 8 b/s", len(n.sent(host(1), 0)), 5, 9)
	equal(t, "receivers not timed out", s.Stats(n.now).Audience.Receivers, 3)
}

func TestReceiverFallsSilentWithoutSummaries(t *testing.T) {
	n := newNetwork()
	r := n.receiver(reportsTo(sourceAddr, Summary))
	n.summarise(sourceAddr, rsi.Group{Size: 1, AveragePacketSize: 100})
	n.run(5 * time.Minute)
	r.SetStatus(n.now, tr02.PartB{Selection: tr02.OffLine, Availability: tr02.Available})
	n.run(time.Minute)
	sent := n.sent(host(0), 0)
	within(t, "its last report", sent[len(sent)-1].at, 18*time.Second, 25*time.Second+n.delay)
	equal(t, "silent", r.Stats(n.now).Silent, true)
	at := n.now
	n.summarise(sourceAddr, rsi.Group{Size: 1, AveragePacketSize: 100})
	n.run(7 * time.Second)
	within(t, "reports after the next summary", len(n.sent(host(0), at)), 1, 2)
}

func TestUndeclaredSummariesEndWithTheirSource(t *testing.T) {
	n := newNetwork()
	s, r := n.sender(model(Summary)), n.receiver(reportsTo(sourceAddr, Direct))
	n.run(10 * time.Second)
	s.Leave(n.now)
	n.station(sourceAddr).down = true
	n.run(time.Minute)
	equal(t, "silent", r.Stats(n.now).Silent, false)
}

func TestRedirect(t *testing.T) {
	size := rsi.Group{Size: 1, AveragePacketSize: 100}
	to := func(addr string) rsi.Block { return rsi.FeedbackTarget{Addr: netip.MustParseAddr(addr), Port: 6000} }
	for name, c := range map[string]struct {
		from     netip.AddrPort
		target   rsi.Block
		source   string
		honoured bool
	}{
		"from the stated source":   {sourceAddr, to("192.0.2.9"), "stated", true},
		"from the media's address": {sourceAddr, to("192.0.2.9"), "media", true},
		"from a stranger":          {stranger, to("192.0.2.9"), "stated", false},
		"from beside the media":    {stranger, to("192.0.2.9"), "media", false},
		"with no source known":     {sourceAddr, to("192.0.2.9"), "", false},
		"to a forbidden network":   {sourceAddr, to("203.0.113.9"), "stated", false},
		"to a group":               {sourceAddr, to("239.1.1.1"), "stated", false},
		"to this host's loopback":  {sourceAddr, to("127.0.0.1"), "stated", false},
		"to a name":                {sourceAddr, rsi.FeedbackTarget{Name: "ft.example", Port: 6000}, "stated", false},
	} {
		n := newNetwork()
		r := n.receiver(func(cfg *ReceiverConfig) {
			cfg.Destination, cfg.Allow = sourceAddr, func(a netip.Addr) bool { return a.As4()[0] != 203 }
			if c.source == "stated" {
				cfg.Source = sourceAddr.Addr()
			}
		})
		if c.source == "media" {
			n.feed(r)
		}
		n.run(time.Second)
		n.summarise(c.from, size, c.target)
		n.run(7 * time.Second)
		want := map[bool]netip.AddrPort{true: targetAddr, false: sourceAddr}[c.honoured]
		if got := n.log[len(n.log)-1].to; got != want || (r.counters.Rejected == 0) != c.honoured {
			t.Errorf("%s: reports go to %v, with %+v", name, got, r.counters)
		}
		n.summarise(sourceAddr, size)
		equal(t, "the target once summaries stop naming one", r.destination(), sourceAddr)
	}
}

func TestForwardingTarget(t *testing.T) {
	for _, m := range []Model{Reflection, Summary} {
		n := newNetwork()
		s := n.sender(model(m))
		n.target(targetAddr, func(*TargetConfig) {})
		second := n.target(host(900), func(c *TargetConfig) { c.Source = targetAddr })
		n.audienceOf(4, reportsTo(host(900), m))
		n.run(30 * time.Second)
		n.inject(stranger, host(900), &onAir)
		a := s.Stats(n.now).Audience
		equal(t, "through a chain of two", [2]int{a.Receivers, a.OnLine}, [2]int{4, 4})
		within(t, "the round trip", a.Listed[0].Report.RoundTrip, 1309*time.Second/65536, 1312*time.Second/65536) // 20 ms
		equal(t, "forged status stops at the first", second.counters.Rejected, 1)
	}
}

// An audience behind two levels of summarising targets looks as it does when it reports directly.
func TestSummarisingTargets(t *testing.T) {
	var views [2]Audience
	for i, indirect := range []bool{false, true} {
		n := newNetwork()
		s := n.sender(func(c *SenderConfig) {
			c.Model, c.SummariesFrom = Summary, []netip.Prefix{netip.PrefixFrom(targetAddr.Addr(), 32)}
		})
		targets := []netip.AddrPort{sourceAddr, sourceAddr, sourceAddr}
		if indirect {
			targets = []netip.AddrPort{sourceAddr, targetAddr, host(900)}
			n.target(targetAddr, func(c *TargetConfig) {
				c.Summarise, c.SummariesFrom = true, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
			})
			n.target(host(900), func(c *TargetConfig) { c.Summarise, c.Source = true, targetAddr })
		}
		for range 12 {
			for ssrc := uint32(1); ssrc <= 90; ssrc++ {
				part := ssrc / 31
				block := pion.ReceptionReport{FractionLost: uint8(ssrc * part), TotalLost: ssrc, Jitter: ssrc * ssrc << (2 - part)}
				status := &tr02.PartB{SSRC: ssrc, Selection: tr02.Selection(1 + ssrc%2), Availability: tr02.Available}
				n.inject(host(int(ssrc)), targets[part], rr(ssrc, block, status)...)
			}
			n.run(4500 * ms)
		}
		views[i] = s.Stats(n.now).Audience
		equal(t, "the group size announced", last[rsi.Group](t, n.summaries(group, 0))[0].Size, 90)
		equal(t, "On Line", views[i].OnLine, 45)
		equal(t, "the name of one furthest away", views[i].Listed[44].CNAME, "receiver-0000090")
		equal(t, "the highest loss", views[i].Statistics.HighestLost, 90)
		n.inject(host(90), targets[2], rr(90, pion.ReceptionReport{}, &pion.Goodbye{Sources: []uint32{90}})...)
		n.run(200 * ms)
		equal(t, "On Line after a BYE", s.Stats(n.now).Audience.OnLine, 44)
		n.run(90 * time.Second)
		equal(t, "receivers after all stop", s.Stats(n.now).Audience.Receivers, 0)
	}
	for i, d := range views[0].distributions() {
		if got := views[1].distributions()[i]; !reflect.DeepEqual(got, d) {
			t.Errorf("through targets: %+v\ndirectly: %+v", got, d)
		}
	}
}

func TestTargetIsNamedInEverySummary(t *testing.T) {
	n := newNetwork()
	s := n.sender(func(c *SenderConfig) {
		c.Model, c.Target, c.Rules = Summary, targetAddr, []rsi.Rule{{Processing: rsi.Forward, Type: 204}}
	})
	target := n.target(targetAddr, func(c *TargetConfig) { c.Summarise = true })
	for _, r := range n.audienceOf(3, reportsTo(sourceAddr, Summary)) {
		n.inject(host(1), sourceAddr, &pion.ReceiverReport{SSRC: r.self.ssrc, Reports: []pion.ReceptionReport{{SSRC: mediaSSRC}}})
	}
	n.run(time.Minute)
	equal(t, "values of receivers that moved", s.Stats(n.now).Audience.Jitter.Buckets[0], 3)
	for _, summary := range n.summaries(group, 0) {
		equal(t, "targets named", len(last[rsi.FeedbackTarget](t, []rsi.Packet{summary})), 1)
	}
	_, behind := target.Stats(n.now)
	equal(t, "receivers that moved are counted once", [2]int{behind.Receivers, s.Stats(n.now).Audience.Receivers}, [2]int{3, 3})
	equal(t, "the target has an SSRC of its own", s.audience.find(target.self.ssrc).role, roleSummariser)
}

func TestMediaSenderTakesItsIntervalFromSummaries(t *testing.T) {
	n := newNetwork()
	s := n.sender(nil)
	n.summarise(host(1), rsi.Group{Size: 5000, AveragePacketSize: 100})
	equal(t, "members", s.Stats(n.now).Members, 5002)
	for range 120 {
		n.summarise(host(1), rsi.Bandwidth{Senders: true, Rate: 1 << 11}) // 31.25 b/s: 27 s for its 104 bytes
		n.run(5 * time.Second)
	}
	within(t, "reports in ten minutes", len(n.sent(sourceAddr, 0)), 19, 26)
}

func TestAnOutlandishSummaryPasses(t *testing.T) {
	n := newNetwork()
	s := n.sender(nil)
	fine := rsi.Distribution{Type: rsi.TypeJitter, Max: 1<<32 - 1, Factor: 15, Buckets: slices.Repeat([]uint32{3}, 4032)}
	n.summarise(stranger, rsi.Group{Size: 1<<32 - 1, AveragePacketSize: 1<<16 - 1}, fine)
	equal(t, "buckets kept", len(s.audience.branches[9].view.Jitter.Buckets), buckets)
	n.run(70 * time.Second)
	equal(t, "receivers a minute later", s.Stats(n.now).Audience.Receivers, 0)
}

// A Media Sender feeds a Distribution Source by unicast (appendix A.2).
func TestSeparateMediaSender(t *testing.T) {
	origin, contribution := netip.MustParseAddrPort("198.51.100.1:5005"), host(1)
	for _, m := range []Model{Reflection, Summary} {
		n := newNetwork()
		upstream := n.senderAt(origin, func(c *SenderConfig) { c.Destination = contribution })
		var relay *Sender
		in := n.receiver(func(c *ReceiverConfig) {
			c.Destination = netip.AddrPort{}
			c.FromSender = func(now time.Duration, data []byte) { relay.FromUpstream(now, data) }
		})
		in.status.Selection = tr02.OffLine
		n.station(contribution).joined = netip.AddrPort{}
		relay = n.sender(func(c *SenderConfig) { c.SSRC, c.Model, c.Upstream = 1, m, in })
		receivers := n.audienceOf(3, reportsTo(sourceAddr, m))
		downstream, seq := n.tick, uint16(0)
		n.tick = func() {
			downstream()
			seq += 2 - min(seq%8, 1) // one in eight is lost on the way in
			in.Media(n.now, media(seq, uint32(n.now/ms*90), mediaSSRC), origin.Addr())
		}
		n.run(time.Minute)

		for _, d := range n.sent(origin, 0) {
			same := func(r datagram) bool { return r.to == group && bytes.Equal(r.data, d.data) }
			equal(t, "the sender's RTCP passes unchanged", slices.ContainsFunc(n.log, same), true)
		}
		for _, d := range n.sent(sourceAddr, 30*time.Second) {
			if c := d.parsed(); c.ssrc == relay.source.ssrc {
				within(t, "the loss that the source reports", int(c.blocks[0].FractionLost), 29, 35)
			}
		}
		equal(t, "the name downstream", receivers[0].Stats(n.now).SenderCNAME, "198.51.100.1")
		within(t, "the round trip from the source", relay.Stats(n.now).Audience.Listed[0].Report.RoundTrip, 650*time.Second/65536, 659*time.Second/65536)
		a := upstream.Stats(n.now).Audience
		equal(t, "the audience at the Media Sender", [2]int{a.Receivers, a.OnLine}, [2]int{4, 3})
	}
}
