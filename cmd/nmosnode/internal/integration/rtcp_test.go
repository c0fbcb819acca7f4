package integration

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// rtcpFrames keeps the RTCP among some frames, by its packet types (RFC 5761).
func rtcpFrames(frames []e2e.Frame) []e2e.Frame {
	return slices.DeleteFunc(slices.Clone(frames), func(f e2e.Frame) bool {
		return len(f.Payload) < 8 || f.Payload[0]>>6 != 2 || f.Payload[1] < 200 || f.Payload[1] > 209
	})
}

// rtcpTshark has tshark decode the RTCP among some IPv4 frames, requires that it complains of
// nothing, and returns the packet types and APP names of each datagram, such as "200,202,204 PrtA".
func rtcpTshark(t *testing.T, frames []e2e.Frame) map[string]int {
	t.Helper()
	e2e.NeedTools(t, "tshark")
	frames = rtcpFrames(frames)
	var capture bytes.Buffer
	w := pcapgo.NewWriter(&capture)
	if err := w.WriteFileHeader(1<<16, layers.LinkTypeRaw); err != nil {
		t.Fatal(err)
	}
	for _, f := range frames {
		ip := &layers.IPv4{Version: 4, TTL: 32, Protocol: layers.IPProtocolUDP, SrcIP: f.From.Addr().AsSlice(), DstIP: f.To.Addr().AsSlice()}
		buffer := gopacket.NewSerializeBuffer()
		err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, ip, &layers.UDP{SrcPort: 5005, DstPort: 5005}, gopacket.Payload(f.Payload))
		if size := len(buffer.Bytes()); err == nil {
			err = w.WritePacket(gopacket.CaptureInfo{Timestamp: f.At, CaptureLength: size, Length: size}, buffer.Bytes())
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	path := filepath.Join(t.TempDir(), "rtcp.pcap")
	if err := os.WriteFile(path, capture.Bytes(), 0o644); err != nil {
		t.Fatal(err)
	}
	lines := strings.Split(strings.TrimSuffix(e2e.Local(t).Run("tshark", "-n", "-r", path, "-d", "udp.port==5005,rtcp", "-T", "fields",
		"-e", "rtcp.pt", "-e", "rtcp.app.name", "-e", "rtcp.length_check", "-e", "_ws.expert.message", "-e", "_ws.malformed"), "\n"), "\n")
	if len(lines) != len(frames) {
		t.Fatalf("tshark read %d of %d datagrams", len(lines), len(frames))
	}
	shapes := map[string]int{}
	for i, line := range lines {
		f := strings.Split(line, "\t")
		if f[2] != "1" && f[2] != "True" || f[3]+f[4] != "" {
			t.Errorf("tshark says %q of %x", line, frames[i].Payload)
		}
		shapes[strings.TrimSpace(f[0]+" "+f[1])]++
	}
	return shapes
}

func rtcpWantShapes(t *testing.T, got map[string]int, want ...string) {
	t.Helper()
	t.Logf("tshark decoded %v", got)
	for _, shape := range want {
		if got[shape] == 0 {
			t.Errorf("no datagram of %s among %v", shape, got)
		}
	}
}

const rtcpLoseOneInEight = `udp dport 5004 ` + e2e.RTPSequence + ` & 7 == 0`

func rtcpIsOneInEight(r *node.ReportStatus) bool {
	return r != nil && r.FractionLost > 0.115 && r.FractionLost < 0.135 && r.CumulativeLost > 0
}

func TestRTCPWithGStreamerReceiving(t *testing.T) {
	t.Parallel()
	e2e.NeedGStreamer(t, "rtpbin", "rtpL24depay")
	plant := e2e.NewPlant(t)
	ours, theirs := plant.Host("ours"), plant.Host("theirs")
	tap := ours.Red.Tap()
	theirs.Drop(rtcpLoseOneInEight)
	theirs.Start("gst-launch-1.0", strings.Fields(`-q rtpbin name=r sdes=application/x-rtp-source-sdes,cname=gstreamer
		udpsrc port=5004 buffer-size=4000000 caps=application/x-rtp,media=audio,clock-rate=48000,encoding-name=L24,channels=2,payload=97 ! r.recv_rtp_sink_0
		r. ! rtpL24depay ! fakesink udpsrc port=5005 ! r.recv_rtcp_sink_0
		r.send_rtcp_src_0 ! udpsink port=7001 sync=false async=false host=`+ours.Red.IPv4.String())...)
	n := ours.Node("interfaces: [red]\nsenders: [{label: tone, input: tone, legs: 1, payload_type: 97}]")
	s := n.Sender("tone")
	s.Enable(fmt.Sprintf(`{"destination_ip":"%s","rtcp_enabled":true,"rtcp_source_port":7001}`, theirs.Red.IPv4))

	// A round trip is known only if GStreamer has read our SR and echoed it.
	e2e.Wait(t, "GStreamer's report", func() error {
		got := senderStatusOf(s).Legs[0].RTCP
		if l := got.Audience.Listed; len(l) != 1 || l[0].CNAME != "gstreamer" || !rtcpIsOneInEight(l[0].Report) || got.Audience.RoundTrip == nil || l[0].Report.RoundTripSeconds > 1 {
			return fmt.Errorf("%+v", *got)
		}
		t.Logf("GStreamer reports %+v", *got.Audience.Listed[0].Report)
		return nil
	})
	n.Stop()
	to := netip.AddrPortFrom(theirs.Red.IPv4, 5005)
	e2e.Eventually(t, "the BYE", func() bool {
		sent := tap.To(to)
		return bytes.Contains(sent[len(sent)-1].Payload, []byte{0x81, 203, 0, 1})
	})
	rtcpWantShapes(t, rtcpTshark(t, tap.To(to)), "200,202,204 PrtA", "200,202,203")

	// Each SR counts the packets on the wire before it, and maps its NTP time to TAI at 48 kHz.
	var packets uint32
	for _, f := range tap.Frames() {
		var sr rtcp.SenderReport
		if f.To.Port() == 5004 {
			packets++
		} else if f.To == to && sr.Unmarshal(f.Payload) == nil {
			utc := time.Unix(int64(sr.NTPTime>>32)-2208988800, int64(sr.NTPTime&(1<<32-1)*1e9>>32))
			clock := uint32((utc.Unix()+37)*48000 + int64(utc.Nanosecond())*48000/1e9)
			if drift := int32(sr.RTPTime - clock); sr.PacketCount-packets > 1 || sr.OctetCount != 288*sr.PacketCount || drift*drift > 1 || f.At.Sub(utc).Abs() > time.Second {
				t.Errorf("after %d packets, at %v and RTP time %d: %+v", packets, f.At, clock, sr)
			}
		}
	}
}

func TestRTCPWithGStreamerSending(t *testing.T) {
	t.Parallel()
	e2e.NeedGStreamer(t, "rtpbin", "rtpL24pay", "audiotestsrc")
	plant := e2e.NewPlant(t)
	ours, theirs := plant.Host("ours"), plant.Host("theirs")
	tap := ours.Red.Tap()
	ours.Drop(rtcpLoseOneInEight)
	r := ours.Node("interfaces: [red]\nreceivers: [{label: in, format: audio, legs: 1}]").Receiver("in")
	r.Patch(e2e.ConnectBody("", fmt.Sprintf("v=0\no=- 1 1 IN IP4 %s\ns=-\nt=0 0\nm=audio 5004 RTP/AVP 97\nc=IN IP4 232.1.1.1/32\na=rtpmap:97 L24/48000/2\na=rtcp:5005\n", theirs.Red.IPv4)))
	// With -v GStreamer prints its session's statistics, which hold what it has read of our reports.
	gst := theirs.Start("gst-launch-1.0", strings.Fields(`-v rtpbin name=r sdes=application/x-rtp-source-sdes,cname=gstreamer
		audiotestsrc is-live=true samplesperbuffer=192 ! audioconvert ! audio/x-raw,format=S24BE,rate=48000,channels=2
		! rtpL24pay pt=97 ! r.send_rtp_sink_0 r.send_rtp_src_0 ! udpsink host=232.1.1.1 port=5004 auto-multicast=false
		r.send_rtcp_src_0 ! udpsink host=232.1.1.1 port=5005 sync=false async=false auto-multicast=false
		udpsrc address=232.1.1.1 port=5005 ! r.recv_rtcp_sink_0`)...)

	e2e.Wait(t, "GStreamer's sender reports", func() error {
		got := receiverStatusOf(r).Legs[0].RTCP
		if got.SenderCNAME != "gstreamer" || got.SenderReports == 0 || got.Members != 2 || !rtcpIsOneInEight(got.Report) || got.Invalid != 0 {
			return fmt.Errorf("%+v", *got)
		}
		return nil
	})
	var sent []e2e.Frame
	e2e.Eventually(t, "GStreamer to show one of our report blocks, with its echo of an SR", func() bool {
		sent = slices.DeleteFunc(rtcpFrames(tap.Frames()), func(f e2e.Frame) bool { return f.From.Addr() != ours.Red.IPv4 })
		shown := strings.ReplaceAll(gst.Output(), `\`, "")
		return slices.ContainsFunc(sent, func(f e2e.Frame) bool {
			var rr rtcp.ReceiverReport
			if rr.Unmarshal(f.Payload) != nil || len(rr.Reports) != 1 || rr.Reports[0].LastSenderReport == 0 {
				return false
			}
			b := rr.Reports[0]
			return strings.Contains(shown, fmt.Sprintf("rb-fractionlost=(uint)%d, rb-packetslost=(int)%d, rb-exthighestseq=(uint)%d, rb-jitter=(uint)%d, rb-lsr=(uint)%d, rb-dlsr=(uint)%d,",
				b.FractionLost, b.TotalLost, b.LastSequenceNumber, b.Jitter, b.LastSenderReport, b.Delay))
		})
	})
	rtcpWantShapes(t, rtcpTshark(t, sent), "201,202,204 PrtB")
}

// rtcpAudience connects two-leg receivers, on hosts of their own, to a sender by its SDP.
// The first loses one packet in eight on its red leg.
func rtcpAudience(plant *e2e.Plant, s *e2e.Endpoint, count int) (receivers []*e2e.Endpoint) {
	for i := range count {
		h := plant.Host(fmt.Sprint("viewer", i))
		if i == 0 {
			h.Drop(`iifname "red" ` + rtcpLoseOneInEight)
		}
		r := h.Node("interfaces: [red, blue]\nreceivers: [{label: in, format: audio}]").Receiver("in")
		r.Connect(s)
		receivers = append(receivers, r)
	}
	return receivers
}

// rtcpWantAudience waits until an audience has so many receivers and On Line, and so many lossy.
func rtcpWantAudience(t *testing.T, where string, get func() *node.AudienceStatus, receivers, onLine int, lossy uint64) {
	t.Helper()
	e2e.Wait(t, "the audience at "+where, func() error {
		a := get()
		if a == nil || a.Loss == nil {
			return fmt.Errorf("%+v", a)
		}
		var got, all uint64
		for i, count := range a.Loss.Counts {
			if all += count; a.Loss.Max*float64(i)/float64(len(a.Loss.Counts)) > 0.1 {
				got += count
			}
		}
		if a.Receivers != receivers || a.OnLine != onLine || got != lossy || all != uint64(receivers) {
			return fmt.Errorf("%+v, with loss %+v", *a, *a.Loss)
		}
		return nil
	})
}

func rtcpOfSender(s *e2e.Endpoint, leg int) func() *node.AudienceStatus {
	return func() *node.AudienceStatus { return &senderStatusOf(s).Legs[leg].RTCP.Audience }
}

func rtcpOfReceiver(r *e2e.Endpoint, leg int) func() *node.AudienceStatus {
	return func() *node.AudienceStatus { return receiverStatusOf(r).Legs[leg].RTCP.Audience }
}

func rtcpWantLines(t *testing.T, sdp string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !strings.Contains(sdp, line+"\r\n") {
			t.Errorf("no %q in\n%s", line, sdp)
		}
	}
}

const rtcpSource = `
interfaces: [red, blue]
senders:
  - label: tone
    input: tone
    audio: {packet_time: 4ms, channels: 1}
    ssrc: 314159
    enabled: true
    transport_params: [{destination_ip: 232.1.1.1, rtcp_source_port: 7001}, {destination_ip: 232.1.1.2, rtcp_source_port: 7001}]
`

func TestRFC5760Reflection(t *testing.T) {
	t.Parallel()
	plant := e2e.NewPlant(t)
	h := plant.Host("source")
	tap := h.Red.Tap()
	s := h.Node(rtcpSource + "    feedback: reflection\n    rtcp: {cname: tone@example.com, app_alone: true}").Sender("tone")
	rtcpWantLines(t, s.SDP(), "a=rtcp-unicast:reflection", "a=rtcp:7001 IN IP4 198.51.100.1", "a=rtcp:7001 IN IP4 203.0.113.1",
		"a=source-filter: incl IN IP4 232.1.1.1 198.51.100.1", "a=ssrc:314159 cname:tone@example.com")
	receivers := rtcpAudience(plant, s, 2)
	rtcpWantAudience(t, "the red leg", rtcpOfSender(s, 0), 2, 2, 1)
	rtcpWantAudience(t, "the blue leg", rtcpOfSender(s, 1), 2, 2, 0)
	e2e.Eventually(t, "a receiver to count the sender, the source, the other and itself", func() bool {
		return receiverStatusOf(receivers[0]).Legs[0].RTCP.Members == 4
	})

	// Of what a stranger sends to the feedback port, only the plain report reaches the group.
	target, group := netip.MustParseAddrPort("198.51.100.1:7001"), netip.MustParseAddrPort("232.1.1.1:5005")
	forged, _ := tr02.PartA{SSRC: 314159, Redundancy: tr02.Optional, Activity: tr02.Inactive}.Marshal()
	plain := []byte{0x80, 201, 0, 1, 0, 0, 0, 9}
	refused := [][]byte{[]byte("not RTCP"), plain[:7], slices.Concat(plain, forged)}
	conn := receivers[1].Node.Host.UDP(netip.MustParseAddrPort("0.0.0.0:0"))
	for _, datagram := range append(refused, plain) {
		if _, err := conn.WriteToUDP(datagram, net.UDPAddrFromAddrPort(target)); err != nil {
			t.Fatal(err)
		}
	}
	reflected := func(datagram []byte) bool {
		return slices.ContainsFunc(tap.To(group), func(f e2e.Frame) bool { return bytes.Equal(f.Payload, datagram) })
	}
	e2e.Eventually(t, "the plain report", func() bool { return reflected(plain) })
	if got := senderStatusOf(s).Legs[0].RTCP; slices.ContainsFunc(refused, reflected) || got.Invalid != 2 || got.Rejected != 1 {
		t.Errorf("%+v", *got)
	}
	if first := tap.To(target)[0]; !reflected(first.Payload) {
		t.Errorf("%x was not reflected as it came", first.Payload)
	}
	for _, f := range tap.To(group) {
		if f.From != target {
			t.Errorf("%v sent to the group", f.From)
		}
	}
	rtcpWantShapes(t, rtcpTshark(t, tap.To(group)), "200,202", "204 PrtA", "201,202,204 PrtB")
}

// The red leg's reports are summarised by a separate Feedback Target, and the blue leg's forwarded.
func TestRFC5760SummariesThroughTargets(t *testing.T) {
	t.Parallel()
	plant := e2e.NewPlant(t)
	h, helper := plant.Host("source"), plant.Host("target")
	tap := h.Red.Tap()
	source := h.Node(rtcpSource + `    feedback: rsi
    rtcp: {targets: ["198.51.100.2:6000", "203.0.113.2:6000"], rules: [forward:204], session_bandwidth: 2000000, receiver_bandwidth: 8000}`)
	s := source.Sender("tone")
	targets := helper.Node(`
feedback_targets:
  - {label: red, listen: "198.51.100.2:6000", source: "198.51.100.1:7001", mode: summarise}
  - {label: blue, listen: "203.0.113.2:6000", source: "203.0.113.1:7001"}`)
	rtcpWantLines(t, s.SDP(), "a=rtcp-unicast:rsi forward:204", "a=rtcp:6000 IN IP4 198.51.100.2", "b=AS:2000", "b=RR:8000")
	receivers := rtcpAudience(plant, s, 2)

	// This one is told of the source itself, and the summaries send it on.
	h3 := plant.Host("redirected")
	params := `{"multicast_ip":"232.1.1.1","source_ip":"198.51.100.1","rtcp_enabled":true,"rtcp_destination_ip":"198.51.100.1","rtcp_destination_port":7001}`
	redirected := h3.Node("interfaces: [red]\nreceivers: [{label: in, legs: 1}]").Receiver("in")
	redirected.Enable(params)
	rtcpWantAudience(t, "the red leg", rtcpOfSender(s, 0), 3, 3, 1)
	rtcpWantAudience(t, "the blue leg", rtcpOfSender(s, 1), 2, 2, 0)
	rtcpWantAudience(t, "a receiver", rtcpOfReceiver(receivers[1], 0), 3, 0, 1)
	rtcpWantAudience(t, "the target", func() *node.AudienceStatus {
		var all []node.FeedbackTargetStatus
		targets.Get("/api/v1/feedback-targets", &all)
		return &all[0].Audience
	}, 3, 3, 1)
	if got := receiverStatusOf(redirected).Legs[0].RTCP; !got.Redirected || got.Destination.String() != "198.51.100.2:6000" || got.Feedback != "rsi" {
		t.Errorf("%+v", *got)
	}

	// This one may not send there.
	confined := plant.Host("confined").Node("interfaces: [red]\nallow_destinations: [198.51.100.1/32]\nreceivers: [{label: in, legs: 1}]").Receiver("in")
	confined.Enable(params)
	e2e.Eventually(t, "the redirect to be refused", func() bool { return receiverStatusOf(confined).Legs[0].RTCP.Rejected > 0 })
	if got := receiverStatusOf(confined).Legs[0].RTCP; got.Redirected || got.Destination.String() != "198.51.100.1:7001" {
		t.Errorf("%+v", *got)
	}

	for _, f := range tap.To(netip.MustParseAddrPort("232.1.1.1:5005")) {
		if parts, _ := rtcp.UnmarshalRaw(f.Payload); parts[0][1] == 201 && binary.BigEndian.Uint32(parts[0][4:]) != 314159 && parts[2][1] != 209 {
			t.Errorf("a receiver's report reached the group: %x", f.Payload)
		}
	}
	rtcpWantShapes(t, rtcpTshark(t, tap.Frames()), "200,202,204 PrtA", "201,202,209", "201,202,209,204 PrtB", "201,202,209,202,204 PrtB")
}

// A relay distributes a flow that reaches it by unicast (RFC 5760 appendix A.2).
func TestRFC5760UpstreamMediaSender(t *testing.T) {
	t.Parallel()
	for _, model := range []string{"reflection", "rsi"} {
		t.Run(model, func(t *testing.T) {
			t.Parallel()
			plant := e2e.NewPlant(t)
			h, relayHost := plant.Host("origin"), plant.Host("relay")
			tap := relayHost.Red.Tap()
			origin := h.Node("interfaces: [red]\nsenders: [{label: tone, input: tone, legs: 1, ssrc: 314159, audio: {packet_time: 4ms, channels: 1}}]").Sender("tone")
			origin.Enable(`{"destination_ip":"198.51.100.2","destination_port":6004,"rtcp_enabled":true}`)
			relay := relayHost.Node(fmt.Sprintf(`
interfaces: [red, blue]
receivers: [{label: in, legs: 1, sdp: %[1]s, enabled: true}]
senders:
  - {label: out, input: "receiver:in", input_sdp: %[1]s, feedback: %s, rtcp: {upstream: true}, enabled: true, transport_params: [{destination_ip: 232.1.1.1}]}
`, e2e.WriteFile(t, "origin.sdp", origin.SDP()), model))
			out := relay.Sender("out")
			receivers := rtcpAudience(plant, out, 2)
			rtcpWantAudience(t, "the relay", rtcpOfSender(out, 0), 2, 2, 1)
			// Each of two receivers has a session on each of two legs, and the relay's receiver has one.
			rtcpWantAudience(t, "the Media Sender", rtcpOfSender(origin, 0), 5, 5, 1)
			e2e.Wait(t, "the Media Sender's own RTCP downstream", func() error {
				if got := receiverStatusOf(receivers[1]); got.SSRC != 314159 || got.Legs[1].RTCP.SenderCNAME != origin.ID || got.Legs[1].RTCP.SenderTR02 == nil {
					return fmt.Errorf("%+v", got)
				}
				return nil
			})

			arrived := map[string]bool{}
			for _, f := range tap.Frames() {
				media := f.To == netip.MustParseAddrPort("232.1.1.1:5004") || f.To.Addr().IsMulticast() && len(f.Payload) > 1 && f.Payload[1] == 200
				if f.From.Addr() == h.Red.IPv4 {
					arrived[string(f.Payload)] = true
				} else if media && !arrived[string(f.Payload)] {
					t.Fatalf("the relay sent %x, which it did not receive", f.Payload[:12])
				}
			}
			rtcpTshark(t, tap.Frames())
		})
	}
}

func TestRFC5760OverIPv6(t *testing.T) {
	t.Parallel()
	plant := e2e.NewPlant(t)
	s := plant.Host("source").Node(`
interfaces: [red]
senders: [{label: tone, input: tone, feedback: rsi, enabled: true, transport_params: [{destination_ip: "ff3e::8000:1"}, {destination_ip: "ff3e::8000:2"}]}]`).Sender("tone")
	r := plant.Host("viewer").Node("interfaces: [red]\nreceivers: [{label: in, format: audio}]").Receiver("in")
	r.Connect(s)
	// The legs leave from one address, and each still has its own audience.
	for leg := range 2 {
		rtcpWantAudience(t, "the sender", rtcpOfSender(s, leg), 1, 1, 0)
		rtcpWantAudience(t, "the receiver", rtcpOfReceiver(r, leg), 1, 0, 0)
	}
}
