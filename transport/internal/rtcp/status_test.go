package rtcp

import (
	"cmp"
	"net/netip"
	"testing"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/tr02"
)

func TestStatusEveryFiveToSixtySeconds(t *testing.T) {
	for _, senders := range []*int64{nil, new(int64(1))} {
		n := newNetwork()
		n.sender(func(c *SenderConfig) { c.Bandwidth.Senders = senders })
		n.receiver(nil)
		n.run(time.Hour)
		for _, sent := range [][]datagram{n.sent(sourceAddr, 0), n.sent(host(1), 0)} {
			within(t, "packets in an hour", len(sent), 60, 721)
			for i, d := range sent[1:] {
				c := d.parsed()
				equal(t, "status packets in each", len(c.partA)+len(c.partB), 1)
				within(t, "their spacing", d.at-sent[i].at, 5*time.Second, 60*time.Second)
			}
		}
	}
}

func TestChangesAreAnnouncedAndAnswered(t *testing.T) {
	n := newNetwork()
	s, r := n.sender(nil), n.receiver(nil)
	n.run(7 * time.Second)

	at, next := n.now, tr02.PartA{SSRC: mediaSSRC, Redundancy: tr02.Optional, Activity: tr02.Active, Alarm: tr02.AlarmMinor}
	s.SetStatus(n.now, next)
	n.run(2 * time.Second)
	sent := n.sent(sourceAddr, at)
	equal(t, "packets for one change", len(sent), 1)
	equal(t, "when it left", sent[0].at, at)
	got, _ := r.SenderStatus(n.now)
	equal(t, "the status at the receiver", got, next)
	equal(t, "answers to it", len(n.sent(host(1), at)), 1)

	equal(t, "On Line before", s.OnLine(), true)
	r.SetStatus(n.now, tr02.PartB{Selection: tr02.OffLine, Availability: tr02.NotAvailable, Alarm: tr02.AlarmMajor})
	n.run(20 * ms)
	equal(t, "On Line after", s.OnLine(), false)
	equal(t, "the status at the sender", *s.Stats(n.now).Audience.Listed[0].Status,
		tr02.PartB{SSRC: r.self.ssrc, Selection: tr02.OffLine, Availability: tr02.NotAvailable, Alarm: tr02.AlarmMajor})
}

func TestAnswersToAChangeAreSpreadOverTwoSeconds(t *testing.T) {
	n := newNetwork()
	s := n.sender(model(Summary))
	for range 500 {
		n.receiver(reportsTo(sourceAddr, Summary))
	}
	n.run(15 * time.Second)
	at := n.now
	s.SetStatus(n.now, tr02.PartA{Redundancy: tr02.Optional, Activity: tr02.Active})
	n.run(2 * time.Second)
	early := 0
	for i := range 500 {
		sent := n.sent(host(i+1), at)
		within(t, "answers from one receiver", len(sent), 1, 2)
		if sent[0].at < at+100*ms {
			early++
		}
	}
	within(t, "answers in the first 100 ms", early, 0, 100)
}

func TestChangesAreAnsweredBeforeAnyMedia(t *testing.T) {
	for _, m := range []Model{Direct, Summary} {
		n := newNetwork()
		s := n.sender(func(c *SenderConfig) {
			c.Model, c.Bandwidth, c.Flow = m, Bandwidth{}, func(time.Duration) Flow { return Flow{} }
		})
		for range 40 {
			n.receiver(func(c *ReceiverConfig) {
				if c.Bandwidth = (Bandwidth{}); m == Summary {
					reportsTo(sourceAddr, m)(c)
				}
			})
		}
		n.run(time.Minute)
		at := n.now
		s.SetStatus(at, tr02.PartA{Redundancy: tr02.Optional, Activity: tr02.Inactive})
		n.run(2 * time.Second)
		for i := range 40 {
			within(t, "answers from one receiver", len(n.sent(host(i+1), at)), 1, 2)
		}
	}
}

func TestStatusAlone(t *testing.T) {
	n := newNetwork()
	s := n.sender(func(c *SenderConfig) { c.AppAlone = true })
	r := n.receiver(func(c *ReceiverConfig) { c.AppAlone = true })
	n.run(5 * time.Minute)
	for _, sent := range [][]datagram{n.sent(sourceAddr, 0), n.sent(host(1), 0)} {
		equal(t, "what follows the report", sent[0].shape()[3:]+", "+sent[1].shape(), " 202, 204")
	}
	_, known := r.SenderStatus(n.now)
	equal(t, "both are heard", known && s.OnLine(), true)
	within(t, "the size of a whole report", float64(s.audience.size), 100, 140)
}

func TestSenderStatusEnds(t *testing.T) {
	n := newNetwork()
	s, r := n.sender(nil), n.receiver(nil)
	known := func() bool { _, ok := r.SenderStatus(n.now); return ok }
	n.run(time.Second)
	n.station(sourceAddr).down = true
	n.run(123 * time.Second)
	equal(t, "known after two of the longest periods", known(), true)
	n.run(2 * time.Second)
	equal(t, "known after the time-out", known(), false)

	n.station(sourceAddr).down = false
	n.run(7 * time.Second)
	n.inject(stranger, group, &pion.ReceiverReport{SSRC: 9}, &pion.Goodbye{Sources: []uint32{mediaSSRC}})
	equal(t, "known after another's BYE", known(), true)
	s.Leave(n.now)
	n.run(n.delay)
	equal(t, "known after its BYE", known(), false)
}

func TestStatusIsTiedToTheFlow(t *testing.T) {
	n := newNetwork()
	r := n.receiver(nil)
	n.feed(r)
	n.run(time.Second)
	check := func(what string, want tr02.Redundancy) {
		t.Helper()
		status, _ := r.SenderStatus(n.now)
		equal(t, what, status.Redundancy, want)
	}
	optional := &tr02.PartA{SSRC: 77, Redundancy: tr02.Optional, Activity: tr02.Active}
	n.inject(stranger, group, &onAir)
	check("from another address", 0)
	n.inject(sourceAddr, group, optional)
	check("from the flow's address", tr02.Optional)
	n.inject(sourceAddr, group, &onAir)
	n.inject(sourceAddr, group, optional)
	check("once the flow's own SSRC has spoken", tr02.Preferred)
}

func TestStatusBelongsToItsSource(t *testing.T) {
	inactive := func(ssrc uint32) *tr02.PartA {
		return &tr02.PartA{SSRC: ssrc, Redundancy: tr02.Preferred, Activity: tr02.Inactive}
	}
	named := func(ssrc uint32, cname string, more ...pion.Packet) []pion.Packet {
		return append([]pion.Packet{&pion.SenderReport{SSRC: ssrc}, pion.NewCNAMESourceDescription(ssrc, cname)}, more...)
	}
	// A step sends RTCP if it has any, and otherwise three seconds of an SSRC's media, or of silence for 0.
	type step struct {
		ssrc uint32
		from netip.AddrPort
		rtcp []pion.Packet
	}
	says := func(packets ...pion.Packet) step { return step{rtcp: packets} }
	one, two, silence := step{ssrc: 1}, step{ssrc: 2}, step{}
	for name, c := range map[string]struct {
		steps []step
		holds bool
	}{
		"the same source returns":             {[]step{one, says(inactive(1)), silence, one}, true},
		"another takes its place":             {[]step{one, says(inactive(1)), two}, false},
		"another takes an idle one's place":   {[]step{says(inactive(1)), silence, two}, false},
		"the old one still speaks":            {[]step{one, two, says(inactive(1)), two}, false},
		"an idle one with another name":       {[]step{two, says(named(2, "b")...), says(named(1, "a", inactive(1))...), two}, false},
		"its SSRC under another name":         {[]step{one, says(named(1, "a", inactive(1))...), says(named(1, "b")...), one}, false},
		"its SSRC from another address":       {[]step{one, says(inactive(1)), silence, {ssrc: 1, from: stranger}}, false},
		"the next speaks before its media":    {[]step{one, says(&tr02.PartA{SSRC: 1, Redundancy: 1, Activity: 1}), says(inactive(2)), one, two}, true},
		"another SSRC speaks just ahead":      {[]step{says(inactive(7)), one}, true},
		"another SSRC spoke for the last one": {[]step{one, says(inactive(7)), silence, two}, false},
		"strangers do not crowd it out":       {[]step{one, says(inactive(1)), says(&onAir, inactive(3), inactive(4), inactive(5), inactive(6)), one}, true},
	} {
		n := newNetwork()
		r := n.receiver(nil)
		var seq uint16
		for _, s := range c.steps {
			from := cmp.Or(s.from, sourceAddr)
			if n.tick = nil; s.rtcp != nil {
				n.inject(from, group, s.rtcp...)
				continue
			}
			if s.ssrc != 0 {
				n.tick = func() { seq++; r.Media(n.now, media(seq, 0, s.ssrc), from.Addr()) }
			}
			n.run(3 * time.Second)
		}
		ssrc := c.steps[len(c.steps)-1].ssrc
		status, holds := r.StatusOf(n.now, ssrc)
		equal(t, name, holds, c.holds)
		equal(t, name+", as shown", r.Stats(n.now).SenderStatus != nil, c.holds)
		if holds && (status.Activity != tr02.Inactive || status.SSRC != ssrc && status.SSRC != 7) {
			t.Errorf("%s: %+v", name, status)
		}
	}
}

func TestSlowPartBReceiverStaysListed(t *testing.T) {
	n := newNetwork()
	s := n.sender(nil)
	for _, seconds := range []time.Duration{5, 5, 5, 60, 60, 120, 59} { // it slows down, then loses one
		n.inject(host(7), group, &tr02.PartB{SSRC: 7, Selection: tr02.OnLine, Availability: tr02.Available})
		n.run(seconds * time.Second)
		equal(t, "On Line between its packets", s.OnLine(), true)
	}
	n.run(75 * time.Second)
	equal(t, "On Line after it stops", s.OnLine(), false)
}

// A main and a standby on one group hear each other, and the answers to both.
func TestPartBCountsOnlyForTheFlowThatItsOwnerReportsOn(t *testing.T) {
	for _, alone := range []bool{false, true} {
		n := newNetwork()
		main := n.sender(nil)
		standby := n.senderAt(targetAddr, func(c *SenderConfig) {
			c.SSRC, c.Flow = 2, func(now time.Duration) Flow { return steadyFlow(min(now, 20*time.Second)) }
		})
		used := n.receiver(func(c *ReceiverConfig) { c.AppAlone, c.Source = alone, sourceAddr.Addr() })
		spare := n.receiver(func(c *ReceiverConfig) {
			c.AppAlone, c.Source = alone, targetAddr.Addr()
		})
		spare.status.Selection = tr02.OffLine
		var seq uint16
		n.tick = func() {
			if seq++; n.now < 20*time.Second { // later reports have no block, and the standby sends RRs
				used.Media(n.now, media(seq, 0, mediaSSRC), sourceAddr.Addr())
				spare.Media(n.now, media(seq, 0, 2), targetAddr.Addr())
			}
		}
		for range 6 {
			n.run(10 * time.Second)
			a, b := main.Stats(n.now), standby.Stats(n.now)
			equal(t, "the main's receivers, and On Line", [2]int{a.Audience.Receivers, a.Audience.OnLine}, [2]int{1, 1})
			equal(t, "the standby's", [2]int{b.Audience.Receivers, b.Audience.OnLine}, [2]int{1, 0})
			equal(t, "members", a.Members, 4)
		}
	}
}

func TestOnLineReceiversAreListedFirst(t *testing.T) {
	n := newNetwork()
	s := n.sender(nil)
	for ssrc := uint32(1); ssrc <= 300; ssrc++ {
		status := &tr02.PartB{SSRC: ssrc, Selection: tr02.OffLine, Availability: tr02.Available}
		if ssrc%10 == 0 {
			status.Selection = tr02.OnLine
		}
		n.inject(host(int(ssrc)), group, rr(ssrc, pion.ReceptionReport{}, status)...)
	}
	a := s.Stats(n.now).Audience
	equal(t, "counts", [3]int{a.Receivers, a.OnLine, len(a.Listed)}, [3]int{300, 30, MaxListed})
	for i, m := range a.Listed {
		equal(t, "On Line", m.Status.Selection == tr02.OnLine, i < 30)
	}
}
