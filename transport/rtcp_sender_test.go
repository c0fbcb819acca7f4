package transport

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/nmosnode/nmosnode/transport/tr02"
)

func TestByeOnlyForAnSSRCThatStops(t *testing.T) {
	for name, c := range map[string]struct {
		// change alters the two legs. Nil closes the sender once a successor is open.
		change func(legs []SenderLeg)
		bye    bool
	}{
		"another source port":    {func(l []SenderLeg) { l[0].RTCP.SourcePort = unusedAddr().Port() }, false},
		"another RTCP channel":   {func(l []SenderLeg) { l[0].RTCP.Destination = unusedAddr() }, false},
		"RTCP off":               {func(l []SenderLeg) { l[0].RTCP, l[1].RTCP = Flow{}, Flow{} }, false},
		"one leg off":            {func(l []SenderLeg) { l[0].Enabled = false }, false},
		"the legs change places": {func(l []SenderLeg) { l[0], l[1] = l[1], l[0] }, false},
		"a successor":            {nil, false},
		"both legs off":          {func(l []SenderLeg) { l[0].Enabled, l[1].Enabled = false, false }, true},
		"another route":          {func(l []SenderLeg) { p, _ := withRTCP(2); copy(l, p.Legs) }, true},
	} {
		e, reports := startEngine(t, Options{}), newTap(t, nil)
		open := func() *Sender {
			return must(e.NewSender(SenderConfig{Name: "tx", Input: Input{Kind: InputRTP, Addr: unusedAddr()}, SSRC: 7}))
		}
		s := open()
		params, _ := withRTCP(2)
		params.Legs[0].RTCP.Destination = reports.addr
		activate(s.Prepare(params))
		reports.wait(t, 1)
		if c.change != nil {
			open() // a successor counts only when the sender closes
			c.change(params.Legs)
			activate(s.Prepare(params))
		} else if open(); s.Close() != nil {
			t.Fatal("the sender did not close")
		}
		end := []byte("end")
		reports.send(end, reports.addr)
		has := func(part []byte) bool {
			return slices.ContainsFunc(reports.datagrams(), func(d []byte) bool { return bytes.HasSuffix(d, part) })
		}
		until(t, "what was sent to arrive", func() bool { return has(end) })
		if got := has([]byte{0x81, 203, 0, 1, 0, 0, 0, 7}); got != c.bye {
			t.Errorf("%s: BYE is %v", name, got)
		}
	}
}

func TestBarePartBOnASharedPortReachesItsOwnSender(t *testing.T) {
	e, port := startEngine(t, Options{}), unusedAddr()
	var senders [2]*Sender
	var peers [2]*tap
	for i := range senders {
		senders[i], peers[i] = toneSender(e, uint32(i)), newTap(t, nil)
		params := sendTo(unusedAddr())
		params.Legs[0].RTCP = Flow{port.Port(), peers[i].addr}
		activate(senders[i].Prepare(params))
	}
	// One receiver, under one SSRC, uses the first flow and not the second.
	for i, selection := range []tr02.Selection{tr02.OnLine, tr02.OffLine} {
		peers[i].send(must(tr02.PartB{SSRC: 77, Selection: selection, Availability: tr02.Available}.Marshal()), port)
		until(t, "the sender to list it", func() bool { return senders[i].Stats().Legs[0].RTCP.Audience.Receivers == 1 })
	}
	for i, s := range senders {
		if got := s.Stats().Legs[0].RTCP; got.Audience.OnLine != 1-i || got.Received != 1 {
			t.Errorf("sender %d: %+v", i, *got)
		}
	}
}

func TestAddresseeOnASharedPort(t *testing.T) {
	addr := netip.MustParseAddrPort
	var d senderDirectory
	var senders []*Sender
	var legs [][2]senderLeg
	for _, to := range []string{"192.0.2.1:5005", "192.0.2.1:5007", "192.0.2.2:5005", "232.0.0.1:5005"} {
		senders = append(senders, new(Sender))
		legs = append(legs, [2]senderLeg{{SenderLeg: SenderLeg{Interface: loopback, RTCP: Flow{5005, addr(to)}}}})
		d.enter(senders[len(legs)-1], &legs[len(legs)-1])
	}
	for origin, want := range map[string]int{"192.0.2.1:5005": 0, "192.0.2.1:5007": 1, "192.0.2.1:9": -1, "192.0.2.2:9": 2, "192.0.2.3:5005": -1} {
		for i, s := range senders {
			if got := d.isAddressee(s, legs[i][0].rtcpRoute(), addr(origin)); got != (i == want) {
				t.Errorf("from %s, sender %d is the addressee: %v", origin, i, got)
			}
		}
	}
}
