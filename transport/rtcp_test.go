package transport

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	pion "github.com/pion/rtcp"
	"golang.org/x/net/ipv4"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// withRTCP returns the two ends of unicast legs with RTCP. The sender's legs share a port.
func withRTCP(legs int) (sp SenderParams, rp ReceiverParams) {
	port := unusedAddr().Port()
	for range legs {
		leg := ReceiverLeg{Enabled: true, Interface: loopback, RTP: unusedAddr(), RTCP: unusedAddr()}
		rp.Legs = append(rp.Legs, leg)
		sp.Legs = append(sp.Legs, SenderLeg{Enabled: true, Interface: loopback, RTP: Flow{Destination: leg.RTP}, RTCP: Flow{port, leg.RTCP}})
	}
	return sp, rp
}

func toneSender(e *Engine, ssrc uint32) *Sender {
	audio := Audio{Rate: 48000, Channels: 2, Bits: 24, PacketTime: 125 * time.Microsecond}
	return must(e.NewSender(SenderConfig{Input: Input{Kind: InputTone, Audio: audio}, PayloadType: 97, ClockRate: 48000, SSRC: ssrc}))
}

func TestChangingTheRoleDisturbsNoPacket(t *testing.T) {
	e, out := startEngine(t, Options{}), newTap(t, nil)
	s, r := rtpSender(e), rtpReceiver(e, out)
	sp, rp := withRTCP(2)
	activate(r.Prepare(rp))
	activate(s.Prepare(sp))
	ssrc, turn := r.Stats().Legs[1].RTCP.SSRC, 0
	feed(t, s, 0, 1000, func() {
		turn++
		role := tr02.Preferred + tr02.Redundancy(turn%2)
		sp.Legs[1].Redundancy = role
		activate(s.Prepare(sp))
		activate(r.Prepare(rp))
		until(t, "the role to be heard", func() bool {
			status := r.Stats().Legs[1].RTCP.SenderStatus
			return status != nil && status.Redundancy == role
		})
	})
	wantNumbered(t, out, 1000)
	got := r.Stats()
	if got.Legs[0].RTCP.SenderStatus.Redundancy != tr02.Preferred || got.Legs[1].RTCP.SSRC != ssrc {
		t.Errorf("the other leg's role, or the session, changed: %+v", *got.Legs[0].RTCP)
	}
	for i := range 2 {
		until(t, "each leg to list its own receiver alone", func() bool {
			listed := s.Stats().Legs[i].RTCP.Audience.Listed
			return len(listed) == 1 && listed[0].Addr == rp.Legs[i].RTCP
		})
	}
}

// Packets made by the test stand for another vendor's senders, which send PrtA alone.
func TestSelectedFlowsAreRepairedAndSpliced(t *testing.T) {
	e, out, source := startEngine(t, Options{}), newTap(t, nil), newTap(t, nil)
	// Flows that pause between the steps of the test must not be held off.
	r := must(e.NewReceiver(ReceiverConfig{Output: Output{Kind: OutputRTP, Addr: out.addr}, Select: true, RTCP: ReceiverRTCP{HoldOff: 1}}))
	_, rp := withRTCP(2)
	// The flows are not paced. At this rate each packet lasts a second, so neither seems merely to lag.
	rp.Legs[1].Column, rp.ClockRate = unusedAddr(), 90
	activate(r.Prepare(rp))
	only := func(leg int) {
		for i, activity := range map[int]tr02.Activity{leg: tr02.Active, 1 - leg: tr02.Inactive} {
			status := tr02.PartA{SSRC: uint32(i), Redundancy: tr02.Optional, Activity: activity}
			source.send(must(status.Marshal()), rp.Legs[i].RTCP)
			until(t, "the status", func() bool { got := r.Stats().Legs[i].RTCP.SenderStatus; return got != nil && *got == status })
		}
	}
	encoder := must(fec.NewEncoder(fec.ST20221, fec.Matrix{Columns: 4, Rows: 5}))
	var want []int
	play := func(leg, from, to int, heard bool) {
		for i := from; i < to; i++ {
			p := numbered(i, 100)
			p.SetSSRC(uint32(leg))
			if leg == 0 || i != 9030 {
				source.send(p, rp.Legs[leg].RTP)
			}
			if leg == 1 {
				encoder.Push(p, func(_ fec.Dimension, parity []byte) { source.send(parity, rp.Legs[1].Column) })
			}
			if heard {
				want = append(want, i)
			}
		}
		out.wait(t, len(want))
	}
	only(0)
	play(0, 0, 50, true)
	only(1)
	play(0, 50, 60, false)
	play(1, 9000, 9080, true)
	only(0)
	play(0, 60, 80, true)
	play(0, 30_000, 30_080, true) // its sender restarts

	for i, datagram := range out.datagrams() {
		if p := rtp.Packet(datagram); p.SSRC() != 0 || p.Sequence() != uint16(65400+i) || !bytes.Equal(p.Payload(), numbered(want[i], 100).Payload()) {
			t.Fatalf("output %d is packet %d, header %x; want packet %d", i, numberOf(p), datagram[:12], want[i])
		}
	}
	if got := r.Stats(); got.Selection.Switches != 2 || got.Selection.Leg != 1 || got.Packets != uint64(len(want)) || got.Restarts != 1 {
		t.Errorf("%+v, %+v", got, *got.Selection)
	}
	until(t, "PrtB to come back", func() bool {
		return slices.ContainsFunc(source.datagrams(), func(d []byte) bool { return tr02.Name(d[len(d)-tr02.Size:]) == tr02.NamePartB })
	})
}

func TestANewSourceIsNotBoundByTheStatusOfTheLast(t *testing.T) {
	e, out, source := startEngine(t, Options{}), newTap(t, nil), newTap(t, nil)
	r := must(e.NewReceiver(ReceiverConfig{Output: Output{Kind: OutputRTP, Addr: out.addr}, Select: true}))
	_, rp := withRTCP(1)
	activate(r.Prepare(rp))
	source.send(numbered(0, 100), rp.Legs[0].RTP)
	source.send(numbered(1, 100), rp.Legs[0].RTP)
	out.wait(t, 2)
	source.send(must(tr02.PartA{SSRC: 0x1234, Redundancy: tr02.Preferred, Activity: tr02.Inactive}.Marshal()), rp.Legs[0].RTCP)
	until(t, "the leg to be left", func() bool { return r.Stats().Selection.Leg == 0 })

	rp.ClockRate = 48000 // which starts a new session on the same flow
	activate(r.Prepare(rp))
	if got := r.Stats(); got.Selection.Leg != 0 || got.Legs[0].RTCP.SenderStatus == nil {
		t.Errorf("an activation lost the status: %+v", *got.Selection)
	}
	i := 5000
	until(t, "the new source to be output", func() bool {
		p := numbered(i, 100)
		p.SetSSRC(99)
		source.send(p, rp.Legs[0].RTP)
		i++
		return len(out.datagrams()) > 2
	})
}

func TestOnLineTravelsUpOnlyWithPassThrough(t *testing.T) {
	for _, passThrough := range []bool{false, true} {
		e := startEngine(t, Options{})
		source, last := toneSender(e, 1), must(e.NewReceiver(ReceiverConfig{}))
		in := must(e.NewReceiver(ReceiverConfig{RTCP: ReceiverRTCP{PassThrough: passThrough}}))
		relay := must(e.NewSender(SenderConfig{Input: Input{Kind: InputReceiver, Receiver: in}, SSRC: 2}))
		up, inParams := withRTCP(1)
		down, lastParams := withRTCP(1)
		activate(in.Prepare(inParams))
		activate(source.Prepare(up))
		activate(relay.Prepare(down))
		says := func(selection tr02.Selection, availability tr02.Availability) {
			t.Helper()
			until(t, "the source to hear "+selection.String(), func() bool {
				listed := source.Stats().Legs[0].RTCP.Audience.Listed
				return len(listed) == 1 && *listed[0].Status == tr02.PartB{SSRC: listed[0].SSRC, Selection: selection, Availability: availability}
			})
		}
		alone := map[bool]tr02.Selection{false: tr02.OnLine, true: tr02.OffLine}[passThrough]
		says(alone, tr02.Available)
		activate(last.Prepare(lastParams))
		// A change of status has the relay speak, which tells a unicast receiver where to answer.
		activate(relay.Prepare(SenderParams{}))
		activate(relay.Prepare(down))
		says(tr02.OnLine, tr02.Available)
		until(t, "the relay to hear", func() bool { return relay.Stats().Legs[0].RTCP.Audience.OnLine == 1 })
		activate(last.Prepare(ReceiverParams{}))
		if err := in.Override(ReceiverOverride{Availability: new(tr02.NotAvailable)}); err != nil {
			t.Fatal(err)
		}
		says(alone, tr02.NotAvailable)
	}
}

func TestSenderGivesWayToAnotherWithItsSSRC(t *testing.T) {
	e, media, reports := startEngine(t, Options{}), newTap(t, nil), newTap(t, nil)
	s, port := rtpSender(e), unusedAddr()
	activate(s.Prepare(SenderParams{Legs: []SenderLeg{{Enabled: true, Interface: loopback, RTP: Flow{Destination: media.addr}, RTCP: Flow{port.Port(), reports.addr}}}}))
	if first := reports.wait(t, 1)[0]; first[1] != 201 || !bytes.HasSuffix(first, []byte("PrtA\x6c\x00\x00\x00")) {
		t.Errorf("with no input it sends %x, not an RR with Preferred, Inactive and critical", first)
	}
	reports.send(must(pion.Marshal([]pion.Packet{&pion.SenderReport{SSRC: 0x1234}, pion.NewCNAMESourceDescription(0x1234, "other")})), port)
	if bye := reports.wait(t, 2)[1]; !bytes.HasSuffix(bye, []byte{0x81, 203, 0, 1, 0, 0, 0x12, 0x34}) {
		t.Errorf("got %x, not a BYE", bye)
	}
	feed(t, s, 0, 1, nil)
	if ssrc := rtp.Packet(media.wait(t, 1)[0]).SSRC(); ssrc == 0x1234 || ssrc != s.Stats().Legs[0].RTCP.SSRC {
		t.Errorf("the media has SSRC %#x", ssrc)
	}
}

func TestNoAllocationPerPacketWithRTCP(t *testing.T) {
	e := startEngine(t, Options{})
	r := must(e.NewReceiver(ReceiverConfig{Select: true, Output: Output{Kind: OutputRTP, Addr: unusedAddr()}}))
	sp, rp := withRTCP(2)
	activate(r.Prepare(rp))
	// The output starts on one flow and moves to the other, so that every packet is rewritten.
	for i, role := range []tr02.Redundancy{tr02.Optional, tr02.Preferred} {
		sp.Legs[i].Redundancy = role
		activate(toneSender(e, uint32(i)).Prepare(SenderParams{Legs: sp.Legs[i : i+1]}))
		until(t, "the flow to be chosen", func() bool { got := r.Stats(); return got.Selection.Leg == i+1 && got.Packets > 0 })
	}
	wantFewAllocations(t, func() uint64 { return r.Stats().Packets }, nil)
}

func TestFeedbackTargetForwards(t *testing.T) {
	e, source, receiver, listen := startEngine(t, Options{}), newTap(t, nil), newTap(t, nil), unusedAddr()
	target := must(e.NewFeedbackTarget(FeedbackTargetConfig{Listen: listen, Source: source.addr}))
	report := must(pion.ReceiverReport{SSRC: 5, Reports: []pion.ReceptionReport{{SSRC: 1, Jitter: 90}}}.Marshal())
	receiver.send([]byte("not RTCP"), listen)
	receiver.send(report, listen)
	if got := source.wait(t, 1)[0]; !bytes.Equal(got, report) {
		t.Errorf("forwarded %x", got)
	}
	if got := target.Stats(); got.Invalid != 1 || got.Forwarded != 1 || got.Audience.Listed[0].Report.Jitter != time.Millisecond {
		t.Errorf("%+v", got)
	}
	for _, bad := range []netip.AddrPort{{}, source.addr, receiver.addr} { // none, a loop, and a port in use
		if _, err := e.NewFeedbackTarget(FeedbackTargetConfig{Listen: bad, Source: source.addr}); err == nil {
			t.Errorf("listens at %v", bad)
		}
	}
}

// BenchmarkReportsThroughSockets has 100,000 receivers report to a running sender over loopback,
// as fast as its one loop takes them, or as another goroutine can send them.
func BenchmarkReportsThroughSockets(b *testing.B) {
	const receivers, window = 100_000, 4096
	e, conn, port := startEngine(b, Options{Workers: 1}), newTap(b, nil), unusedAddr()
	audio := Audio{Rate: 48000, Channels: 2, Bits: 24, PacketTime: time.Millisecond}
	s := must(e.NewSender(SenderConfig{Input: Input{Kind: InputTone, Audio: audio}, SSRC: 1, RTCP: SenderRTCP{Feedback: FeedbackRSI}}))
	params := sendTo(unusedAddr())
	params.Legs[0].RTCP = Flow{port.Port(), conn.addr}
	activate(s.Prepare(params))
	var reports [][]byte
	for i := range uint32(receivers) {
		ssrc := 2 + i*7919
		reports = append(reports, must(pion.Marshal([]pion.Packet{
			&pion.ReceiverReport{SSRC: ssrc, Reports: []pion.ReceptionReport{{SSRC: 1, Jitter: i % 900}}},
			pion.NewCNAMESourceDescription(ssrc, "receiver@example.com"),
			&tr02.PartB{SSRC: ssrc, Selection: tr02.OnLine, Availability: tr02.Available},
		})))
	}
	taken := func(n int) {
		until(b, "the reports to be taken", func() bool { return int(s.Stats().Legs[0].RTCP.Received) >= n })
	}
	b.ResetTimer()
	batch, writer := make([]ipv4.Message, 64), ipv4.NewPacketConn(conn.UDPConn)
	for i := range batch {
		batch[i] = ipv4.Message{Buffers: make([][]byte, 1), Addr: net.UDPAddrFromAddrPort(port)}
	}
	for sent, checked := 0, 0; sent < b.N; {
		for i := range batch {
			batch[i].Buffers[0] = reports[(sent+i)%receivers]
		}
		if sent += must(writer.WriteBatch(batch, 0)); sent-checked >= window/2 {
			taken(checked)
			checked = sent
		}
	}
	taken(b.N)
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "reports/s")
}
