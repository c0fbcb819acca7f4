package integration

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/browser"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node/status"
)

const (
	sapListener = "label: b\ninterfaces: [red, blue]\nregistry: auto\nreceivers: [{label: speaker, format: audio, max_skew: 500ms, parameter_sets: []}]\n"
	// sapMarkup is a name that must stay text, in a terminal and in the page.
	sapMarkup = "<b>\u009b2J"
)

// awaitSessions waits until a node lists these sessions, each as its name and its sources. It calls again before each look.
func awaitSessions(t *testing.T, n *e2e.Node, again func(), want ...string) (heard []status.Announcement) {
	t.Helper()
	e2e.Wait(t, fmt.Sprintf("the sessions %q", want), func() error {
		again()
		n.Get("/api/v1/announcements", &heard)
		var got []string
		for _, a := range heard {
			got = append(got, fmt.Sprint(a.Name, " ", a.Sources))
		}
		if !slices.Equal(got, want) {
			return fmt.Errorf("they are %q", got)
		}
		return nil
	})
	return heard
}

// sapDevice returns a function by which a link announces a session, as a device without NMOS does.
func sapDevice(link *e2e.Link, name string) func() {
	group := netip.MustParseAddrPort("239.255.255.255:9875")
	conn := link.Join(group)
	return func() {
		_, _ = conn.WriteTo([]byte("\x20\x00\x00\x01\xc0\x00\x02\x01v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns="+name+
			"\r\nc=IN IP4 239.69.0.1/32\r\nt=0 0\r\nm=audio 5004 RTP/AVP 97\r\na=rtpmap:97 L24/48000/2\r\n"), net.UDPAddrFromAddrPort(group))
	}
}

func TestSAPBetweenNodes(t *testing.T) {
	t.Parallel()
	plant := e2e.NewPlant(t)
	hostA, hostB := plant.Host("a"), plant.Host("b")
	other := e2e.Collect(t, hostB.Red.Join(netip.MustParseAddrPort("239.255.255.255:9875")))
	b := hostB.Node(sapListener)
	a := hostA.Node("label: a\ninterfaces: [red, blue]\nregistry: off\n" +
		"senders: [{label: desk, input: tone, sap: true, enabled: true, transport_params: [{fec_enabled: true, rtcp_enabled: true}]}]")
	const desk = "desk [198.51.100.1 203.0.113.1]"
	// Each activation moves the sender, so an announcement that came before the listener is not waited for.
	port := 5004
	move := func() { port += 6; a.Sender("desk").Enable(fmt.Sprintf(`{"destination_port":%d}`, port), `{}`) }
	awaitSessions(t, b, move, desk)
	e2e.Eventually(t, "the last SDP", func() bool { return awaitSessions(t, b, func() {}, desk)[0].SDP == a.Sender("desk").SDP() })
	other.Wait(1)
	awaitSessions(t, a, func() {})

	o := operator{t, hostB, []string{"--node", b.URL}}
	wantPhrases(t, o.run("list"), "sap:198.51.100.1 sender desk audio/L24 on")
	wantPhrases(t, o.run("connect desk speaker --media-timeout 0"), "receiver b/speaker is connected to sap:198.51.100.1/desk")
	e2e.Eventually(t, "packets", func() bool {
		var s status.ReceiverStatus
		b.Receiver("speaker").Status(&s)
		return s.Packets > 0
	})
	if both := o.run("list --node " + a.URL); strings.Count(both, "desk") != 1 {
		t.Errorf("a sender and its announcement are not one:\n%s", both)
	}
	wantPhrases(t, o.run("connect desk speaker --media-timeout 0 --node "+a.URL), "is connected to a/desk")
	a.Stop()
	awaitSessions(t, b, func() {})

	index := hostB.Blue.Interface().Index
	hostB.Blue.Unplug()
	hostB.Blue.PlugAt(index)
	awaitSessions(t, b, sapDevice(hostA.Blue, sapMarkup), sapMarkup+" [203.0.113.1]")
	wantPhrases(t, o.run("list"), `sender <b>\u009b2J audio/L24`)
}

func TestWebOffersAnnouncedSessions(t *testing.T) {
	browser.Parallel(t)
	plant := e2e.NewPlant(t)
	device, b := plant.Host("a"), plant.Host("b").Node(sapListener+"senders: [{label: own, input: tone, legs: 1, sap: true, parameter_sets: []}]")
	session := awaitSessions(t, b, sapDevice(device.Red, sapMarkup), sapMarkup+" [198.51.100.1]")[0]
	b.Sender("own").Enable()
	awaitSessions(t, b, func() {}, sapMarkup+" [198.51.100.1]", "own [198.51.100.2]")

	speaker, page := b.Receiver("speaker"), browser.Open(t, plant.Host("desk"), b.URL)
	page.Click(webButton(speaker, "Connect"))
	option := fmt.Sprintf(`#connect optgroup[label="sap:198.51.100.1"] option[value=%q]`, session.ID)
	page.WaitText(option, `^<b>.2J · 2 channels, L24, 48 kHz$`)
	page.Wait(`document.querySelectorAll('#connect option').length === 2`)
	page.Click(option)
	page.Click("#connect .primary")
	page.WaitText(webRow(speaker, ".legs"), `239\.69\.0\.1:5004`)
}

func TestSAPWithFFmpeg(t *testing.T) {
	e2e.Slow(t)
	e2e.NeedTools(t, "ffmpeg", "ffprobe")
	t.Parallel()
	plant := e2e.NewPlant(t)
	peer, b := plant.Host("a"), plant.Host("b").Node(sapListener+"senders: [{label: tone, input: tone, legs: 1, sap: true}]")

	// FFmpeg announces to 224.2.127.254 unless it is told otherwise.
	ffmpeg := peer.Start("ffmpeg", "-nostdin", "-v", "error", "-re", "-f", "lavfi", "-i", "sine=r=48000", "-t", "300",
		"-c:a", "pcm_s24be", "-metadata", "title=Studio", "-f", "sap", "sap://239.69.1.1:5004?ttl=1")
	awaitSessions(t, b, func() {}, "Studio [198.51.100.1]")
	operator{t, b.Host, []string{"--node", b.URL}}.run("connect studio speaker --media-timeout 0")
	e2e.Eventually(t, "FFmpeg's packets", func() bool {
		var s status.ReceiverStatus
		b.Receiver("speaker").Status(&s)
		return s.Packets > 0
	})
	ffmpeg.Signal(os.Interrupt)
	awaitSessions(t, b, func() {})

	ffprobe := peer.Start("ffprobe", "-hide_banner", "-probesize", "4096", "sap://239.255.255.255")
	e2e.Eventually(t, "FFprobe to listen", func() bool { return strings.Contains(peer.Run("ip", "maddr"), "239.255.255.255") })
	b.Sender("tone").Enable()
	ffprobe.WaitOutput("pcm_s24be, 48000 Hz")
}
