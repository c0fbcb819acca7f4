package integration

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/impair"
	"github.com/nmosnode/nmosnode/node"
)

// interopPackets is how many packets are compared: a whole number of 5 x 4 matrices.
const interopPackets = 400

// interopRelay forwards a 5 x 4 stream and copies its media to a sink. Each other matrix loses a
// pattern that takes both rows and columns, in turn, to repair.
func interopRelay(t *testing.T, h *e2e.Host, forward netip.AddrPort) (*impair.Relay, *e2e.Sink) {
	t.Helper()
	sent, copier, n := h.Sink(), h.UDP(netip.AddrPortFrom(e2e.Loopback, 0)), -1
	lost := map[int]bool{20: true, 21: true, 26: true, 27: true, 32: true, 39: true}
	relay, err := impair.Listen(impair.RelayConfig{Listen: h.FreeAddr(), Forward: forward, Config: impair.Config{
		Drop: func(s impair.Stream, packet []byte) bool {
			if s != impair.Media {
				return false
			}
			n++
			_, _ = copier.WriteToUDPAddrPort(packet, sent.Addr) // a failure shows as a packet missing there
			return lost[n%40] && n < interopPackets
		},
	}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = relay.Close() })
	return relay, sent
}

func TestGStreamerRepairsOurStream(t *testing.T) {
	t.Parallel()
	e2e.NeedGStreamer(t, "rtpst2022-1-fecdec", "udpsrc", "udpsink")
	h := e2e.Local(t)
	decoder, out := h.FreeAddr(), h.Sink()
	pipeline := fmt.Sprintf("rtpst2022-1-fecdec name=d size-time=20000000000 ! udpsink host=127.0.0.1 port=%d sync=false async=false", out.Addr.Port())
	for i, pad := range []string{"sink", "fec_0", "fec_1"} {
		pipeline += fmt.Sprintf(" udpsrc address=127.0.0.1 port=%d buffer-size=2000000 caps=application/x-rtp ! d.%s", int(decoder.Port())+2*i, pad)
	}
	h.Start("gst-launch-1.0", strings.Fields(pipeline)...).WaitOutput("New clock")
	relay, sent := interopRelay(t, h, decoder)

	// Video has markers and packets of several lengths. GStreamer gives all that it repairs SSRC 0.
	sender := h.Node(`senders: [{label: tx, legs: 1, input: bars, video: {width: 96, height: 54}, fec_profile: 2022-1, ssrc: 0}]`).Sender("tx")
	sender.Enable(fecLegTo(relay.Addr(), fmt.Sprintf(`"source_port":%d,%s`, h.FreePort(), fecMatrix("2D", 5, 4))))

	// Its output is in no order, and may repeat a packet.
	want := sent.Wait(interopPackets)[:interopPackets]
	e2e.Wait(t, "every packet", func() error {
		got := map[uint16][]byte{}
		for _, d := range out.Datagrams() {
			got[wireRTP(d.Data).sequence()] = d.Data
		}
		for i, d := range want {
			if p := got[wireRTP(d.Data).sequence()]; !bytes.Equal(p, d.Data) {
				return fmt.Errorf("packet %d is %x, but was sent as %x", i, p, d.Data)
			}
		}
		return nil
	})
	if dropped := relay.Stats().Streams[impair.Media].Dropped; dropped != 60 {
		t.Errorf("%d packets were lost", dropped)
	}
}

func TestWeRepairGStreamersStream(t *testing.T) {
	t.Parallel()
	e2e.NeedGStreamer(t, "rtpst2022-1-fecenc", "videotestsrc", "rtpvrawpay", "udpsink")
	h := e2e.Local(t)
	port, out := h.FreeAddr(), h.Sink()
	receiver := h.Node(fmt.Sprintf(`receivers: [{label: rx, format: video, legs: 1, output: "rtp://%v", %s}]`, out.Addr, routeSkew)).Receiver("rx")
	receiver.Enable(fmt.Sprintf(`{"interface_ip":"127.0.0.1","destination_port":%d,"fec_enabled":true}`, port.Port()))
	relay, sent := interopRelay(t, h, port)

	// Seven packets a frame, of two lengths, across the wrap of the sequence.
	pipeline := "videotestsrc is-live=true pattern=snow num-buffers=70 ! video/x-raw,format=UYVP,width=96,height=27,framerate=25/1 ! " +
		"rtpvrawpay ssrc=0 pt=97 mtu=1100 seqnum-offset=65400 ! rtpst2022-1-fecenc name=e columns=5 rows=4"
	for i, pad := range []string{"src", "fec_0", "fec_1"} {
		pipeline += fmt.Sprintf(" e.%s ! udpsink host=127.0.0.1 port=%d sync=false async=false", pad, int(relay.Addr().Port())+2*i)
	}
	h.Run("gst-launch-1.0", strings.Fields(pipeline)...)

	want := sent.Wait(interopPackets)
	for i, d := range out.Wait(interopPackets)[:interopPackets] {
		if !bytes.Equal(d.Data, want[i].Data) {
			t.Fatalf("packet %d is %x, but was sent as %x", i, d.Data, want[i].Data)
		}
	}
	awaitReceiver(t, receiver, "the count of repairs", func(s node.ReceiverStatus) bool {
		return s.Repaired == 60 && s.Lost == 0 && s.FEC.Rejected == 0 && s.FEC.Format == "2022-1" && s.FEC.Columns == 5 && s.FEC.Rows == 4
	})
}
