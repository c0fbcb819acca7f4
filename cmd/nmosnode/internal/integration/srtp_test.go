package integration

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/pion/rtcp"
	"github.com/pion/srtp/v3"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// srtpSecret is long enough for any suite.
var srtpSecret = []byte("a master key and its salt, for the tests alone")

var srtpBase64 = base64.StdEncoding.EncodeToString(srtpSecret[:30])

// srtpKeys returns the srtp key of an endpoint under the default suite.
func srtpKeys(t *testing.T) string {
	return fmt.Sprintf("srtp: {key_file: %q}", e2e.WriteFile(t, "srtp.key", srtpBase64+"\n"))
}

func TestSRTPBetweenTwoNodes(t *testing.T) {
	t.Parallel()
	e2e.NeedBuffers(t, 4)
	plant := e2e.NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	input, out, state, keys := a.FreeAddr(), b.Checker(), t.TempDir(), srtpKeys(t)
	from := a.Node(fmt.Sprintf(`
interfaces: [red, blue]
log_level: debug
state_dir: %s
senders:
  - {label: out, input: "udp://%s", enabled: true, feedback: reflection, %s, transport_params: [{fec_enabled: true}, {fec_enabled: true}]}`,
		state, input, keys))
	to := b.Node(fmt.Sprintf(`
interfaces: [red, blue]
log_level: debug
receivers:
  - {label: in, output: "udp://%s", max_skew: 2s, %[2]s}
  - {label: second, %[2]s}
  - {label: wrong, srtp: {key_file: %q}}
  - {label: keyless}`, out.Addr(), keys, e2e.WriteFile(t, "other.key", strings.Repeat("Z", 40))))
	s, r, wrong := from.Sender("out"), to.Receiver("in"), to.Receiver("wrong")
	for _, receiver := range []*e2e.Endpoint{r, wrong, to.Receiver("second")} {
		receiver.Connect(s)
	}
	file := s.SDP()
	for receiver, c := range map[*e2e.Endpoint]struct{ file, want string }{
		to.Receiver("keyless"): {file, "has no srtp.key_file"},
		r:                      {strings.ReplaceAll(file, "RTP/SAVP", "RTP/AVP"), "takes only SRTP"},
		wrong:                  {file + "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + srtpBase64 + "\r\n", "remove a=crypto"},
	} {
		if code, answer := to.Request(http.MethodPatch, receiver.Path+"/staged", e2e.ConnectBody("", c.file)); code != 400 || !strings.Contains(answer, c.want) {
			t.Errorf("%d %s, want %q", code, answer, c.want)
		}
	}

	feed := a.Feed(input, 1000)
	out.WaitMore(300)
	b.Drop("udp dport 5004 " + e2e.RTPSequence + " & 511 < 5")
	for i, link := range b.Links() {
		link.Cut()
		out.WaitMore(600)
		link.Mend()
		awaitLegPackets(t, r, i, 300)
	}
	awaitReceiver(t, r, "repairs, and the other receiver's reflected report", func(s node.ReceiverStatus) bool {
		return s.Repaired > 0 && s.Legs[0].RTCP.Members == 4 && s.Legs[0].RTCP.SenderReports > 0
	})
	b.Run("nft", "flush", "ruleset")
	out.WaitMore(300)
	out.Whole(feed)
	before := receiverStatusOf(r)
	if l := before.Legs[0]; !before.SRTP || l.Unauthenticated+l.Replayed+l.RTCP.Invalid != 0 {
		t.Errorf("%+v %+v", l, *l.RTCP)
	}
	if got := receiverStatusOf(wrong); got.Packets != 0 || got.Legs[1].Unauthenticated == 0 || got.Legs[1].RTCP.Invalid == 0 {
		t.Errorf("with the wrong key: %+v", got)
	}
	to.WaitOutput("fail SRTP authentication")

	shown := from.Output()
	from.Kill()
	from.Start()
	a.Feed(input, 1000)
	awaitReceiver(t, r, "the restarted sender, under a new SSRC", func(s node.ReceiverStatus) bool {
		return s.SSRC != before.SSRC && s.Packets > before.Packets+100
	})

	for _, e := range []*e2e.Endpoint{s, r, wrong} {
		for _, path := range []string{e.Path + "/staged", e.Path + "/active", "/api/v1/status", "/metrics", "/x-nmos/node/v1.3/senders"} {
			shown += e.Node.Must(http.MethodGet, path, "")
		}
	}
	for _, entry := range surely(os.ReadDir(state)) {
		shown += string(e2e.ReadFile(t, filepath.Join(state, entry.Name())))
	}
	shown += file + from.Output() + to.Output() + a.Run(e2e.Binary(t), "config", "check", "--json", from.ConfigPath)
	for _, form := range []string{string(srtpSecret[:12]), srtpBase64[:16], hex.EncodeToString(srtpSecret[:12])} {
		if strings.Contains(shown, form) {
			t.Errorf("the key is shown as %s", form)
		}
	}
}

func TestAReloadTakesANewSRTPKey(t *testing.T) {
	t.Parallel()
	h, file := e2e.Local(t), e2e.WriteFile(t, "receiver.key", strings.Repeat("Z", 40))
	n := h.Node(fmt.Sprintf(`
senders: [{label: out, input: tone, legs: 1, enabled: true, %s, transport_params: [{destination_ip: 127.0.0.1, destination_port: %d}]}]
receivers: [{label: in, format: audio, legs: 1, srtp: {key_file: %q}}]`, srtpKeys(t), h.FreePort(), file))
	r := n.Receiver("in")
	r.Connect(n.Sender("out"))
	awaitReceiver(t, r, "failures", func(s node.ReceiverStatus) bool { return s.Legs[0].Unauthenticated > 0 })
	overwrite(t, file, hex.EncodeToString(srtpSecret[:30]))
	n.Signal(syscall.SIGHUP)
	awaitReceiver(t, r, "media on the same route", func(s node.ReceiverStatus) bool { return s.Packets > 0 })
}

// The same PrtA, from the same socket, switches the programme only if it is sealed with the key and new.
func TestAnUnauthenticatedPrtASwitchesNothing(t *testing.T) {
	t.Parallel()
	h := e2e.Local(t)
	ports, keys := [2]uint16{h.FreePort(), h.FreePort()}, srtpKeys(t)
	n := h.Node(fmt.Sprintf(`
senders: [{label: standby, input: tone, legs: 1, enabled: true, %[1]s,
  transport_params: [{destination_ip: 127.0.0.1, destination_port: %[3]d, rtcp_enabled: true}]},
  {label: main, input: tone, legs: 1, enabled: true, %[1]s, transport_params: [{destination_ip: 127.0.0.1, destination_port: %[2]d}]}]
receivers: [{label: in, format: audio, redundancy: select, enabled: true, %[1]s,
  transport_params: [{destination_port: %[2]d}, {destination_port: %[3]d}]}]`, keys, ports[0], ports[1]))
	r, conn := n.Receiver("in"), h.UDP(h.FreeAddr())

	// The test speaks for the main source, whose own RTCP is off.
	ssrc := senderStatusOf(n.Sender("main")).SSRC
	status := func(role tr02.Redundancy) []byte {
		return surely(tr02.PartA{SSRC: ssrc, Redundancy: role, Activity: tr02.Active}.Marshal())
	}
	sealer := func(secret []byte) func([]byte) []byte {
		context := surely(srtp.CreateContext(secret[:16], secret[16:30], srtp.ProtectionProfileAes128CmHmacSha1_80))
		return func(plain []byte) []byte { return surely(context.EncryptRTCP(nil, plain, nil)) }
	}
	send := func(datagram []byte) {
		surely(conn.WriteToUDPAddrPort(datagram, netip.AddrPortFrom(e2e.Loopback, ports[0]+1)))
	}
	selects := func(leg int, role string) node.ReceiverStatus {
		return awaitReceiver(t, r, fmt.Sprint("leg ", leg), func(s node.ReceiverStatus) bool {
			said := s.Legs[0].RTCP.SenderTR02
			return s.Selection.Leg == leg && s.Legs[0].Up && s.Legs[1].Up && said != nil && fmt.Sprint(said.Redundancy) == role
		})
	}
	awaitReceiver(t, r, "both flows", func(s node.ReceiverStatus) bool { return s.Legs[0].Up && s.Legs[1].Up })
	seal := sealer(srtpSecret)
	recorded := seal(status(tr02.Optional))
	send(recorded)
	selects(2, "optional")
	current := seal(status(tr02.Preferred))
	send(current)
	n.Sender("standby").Patch(`{"transport_params":[{"ext_tr02_redundancy":"optional"}],` + e2e.Immediately + `}`)
	before := selects(1, "preferred")
	n.Sender("standby").Patch(`{"transport_params":[{"ext_tr02_redundancy":"preferred"}],` + e2e.Immediately + `}`)

	altered := seal(status(tr02.Preferred))
	altered[12] ^= status(tr02.Preferred)[12] ^ status(tr02.Optional)[12] // It now decrypts to Optional.
	forgeries := [][]byte{
		status(tr02.Optional), recorded, altered, sealer(srtpSecret[1:])(status(tr02.Optional)),
		slices.Concat(status(tr02.Optional), []byte{0, 0, 1, 0}, make([]byte, 10)), // SRTCP that says it is not encrypted
	}
	for _, forged := range forgeries {
		send(forged)
	}
	awaitReceiver(t, r, "each to be counted", func(s node.ReceiverStatus) bool { return s.Legs[0].RTCP.Invalid == uint64(len(forgeries)) })
	if after := selects(1, "preferred"); after.Legs[0].RTCP.Received != before.Legs[0].RTCP.Received {
		t.Errorf("a forgery was read: %+v", *after.Legs[0].RTCP)
	}
	send(seal(status(tr02.Optional)))
	selects(2, "optional")
}

func TestAFeedbackTargetPassesOnSRTCP(t *testing.T) {
	t.Parallel()
	h := e2e.Local(t)
	listen, source, conn := h.FreeAddr(), h.Sink(), h.UDP(h.FreeAddr())
	h.Node(fmt.Sprintf(`feedback_targets: [{label: a, listen: "%s", source: "%s", %s}]`, listen, source.Addr, srtpKeys(t)))
	report := []byte{0x80, 201, 0, 1, 0, 0, 0, 9}
	sealed := surely(surely(srtp.CreateContext(srtpSecret[:16], srtpSecret[16:30], srtp.ProtectionProfileAes128CmHmacSha1_80)).EncryptRTCP(nil, report, nil))
	surely(conn.WriteToUDPAddrPort(report, listen))
	surely(conn.WriteToUDPAddrPort(sealed, listen))
	if got := source.Wait(1)[0].Data; !bytes.Equal(got, sealed) {
		t.Errorf("passed on %x, want %x", got, sealed)
	}
}

// srtpNumbered feeds an rtp:// input with packets whose sequence wraps, a few at a time, until all have come out.
func srtpNumbered(t *testing.T, h *e2e.Host, input netip.AddrPort, out *e2e.Sink) {
	t.Helper()
	conn := h.UDP(h.FreeAddr())
	packet := func(i int) []byte {
		header := binary.BigEndian.AppendUint16([]byte{0x80, 33}, uint16(65400+i))
		return slices.Concat(binary.BigEndian.AppendUint32(header, uint32(90*i)), []byte{0, 0, 0, 1}, bytes.Repeat([]byte{0x47, byte(i)}, 658))
	}
	const count = 400
	for i := range count {
		if surely(conn.WriteToUDPAddrPort(packet(i), input)); i%20 == 19 {
			out.Wait(i + 1)
		}
	}
	for i, d := range out.Wait(count) {
		if !bytes.HasSuffix(d.Data, packet(i)[12:]) || !bytes.Equal(d.Data[1:8], packet(i)[1:8]) {
			t.Fatalf("packet %d came out as %x", i, d.Data[:32])
		}
	}
}

// awaitUDPPort waits until another program has bound a port.
func awaitUDPPort(t *testing.T, h *e2e.Host, port uint16) {
	e2e.Eventually(t, "the peer to listen", func() bool { return h.Run("ss", "-Huln", fmt.Sprint("sport = :", port)) != "" })
}

// Each suite goes from a node through libsrtp, which decrypts it and encrypts it again, to a node.
func TestSRTPThroughGStreamer(t *testing.T) {
	t.Parallel()
	e2e.NeedGStreamer(t, "srtpdec", "srtpenc")
	e2e.NeedTools(t, "ss")
	for suite, c := range map[string]struct {
		size         int
		cipher, auth string
	}{
		"AES_CM_128_HMAC_SHA1_80": {30, "aes-128-icm", "hmac-sha1-80"}, "AES_256_CM_HMAC_SHA1_80": {46, "aes-256-icm", "hmac-sha1-80"},
		"AEAD_AES_128_GCM": {28, "aes-128-gcm", "null"}, "AEAD_AES_256_GCM": {44, "aes-256-gcm", "null"},
	} {
		t.Run(suite, func(t *testing.T) {
			h, key := e2e.Local(t), hex.EncodeToString(srtpSecret[:c.size])
			input, theirs, ours, out := h.FreeAddr(), h.FreePort(), h.FreePort(), h.Sink()
			n := h.Node(fmt.Sprintf(`
senders: [{label: out, input: "rtp://%s", format: mux, legs: 1, enabled: true, srtp: &key {suite: %s, key_file: %q},
  transport_params: [{destination_ip: 127.0.0.1, destination_port: %d}]}]
receivers: [{label: in, output: "rtp://%s", legs: 1, enabled: true, srtp: *key, transport_params: [{destination_port: %d}]}]`,
				input, suite, e2e.WriteFile(t, "key", key), theirs, out.Addr, ours))
			h.Start("gst-launch-1.0", strings.Fields(fmt.Sprintf(`-q udpsrc address=127.0.0.1 port=%[1]d
				caps=application/x-srtp,ssrc=(uint)%[2]d,srtp-key=(buffer)%[3]s,srtp-cipher=%[4]s,srtp-auth=(string)%[5]s,srtcp-cipher=%[4]s,srtcp-auth=(string)%[5]s
				! srtpdec ! srtpenc key=%[3]s rtp-cipher=%[4]s rtp-auth=%[5]s rtcp-cipher=%[4]s rtcp-auth=%[5]s
				! udpsink host=127.0.0.1 port=%[6]d sync=false`, theirs, senderStatusOf(n.Sender("out")).SSRC, key, c.cipher, c.auth, ours))...)
			awaitUDPPort(t, h, theirs)
			srtpNumbered(t, h, input, out)
		})
	}
}

func TestFFmpegPlaysSRTP(t *testing.T) {
	t.Parallel()
	e2e.NeedTools(t, "ffmpeg", "ss")
	h := e2e.NewPlant(t).Host("a") // FFmpeg listens on every address.
	s := h.Node(`senders: [{label: tone, input: tone, legs: 1, ` + srtpKeys(t) + `,
  transport_params: [{destination_ip: 127.0.0.1, destination_port: 6000, rtcp_enabled: true}]}]`).Sender("tone")
	file := e2e.WriteFile(t, "tone.sdp", s.SDP()+"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:"+srtpBase64+"\r\n")
	ffmpeg := h.Start("ffmpeg", strings.Fields("-nostdin -protocol_whitelist file,udp,rtp,srtp -buffer_size 4000000 -i "+file+
		" -t 2 -af astats=measure_perchannel=Crest_factor:measure_overall=none -f null -")...)
	awaitUDPPort(t, h, 6001)
	s.Enable()
	// A sine's crest factor is the root of two, and that of noise the root of three.
	if code := ffmpeg.Wait(); code != 0 || !strings.Contains(ffmpeg.Output(), "Crest factor: 1.41") || strings.Contains(ffmpeg.Output(), "HMAC") {
		t.Errorf("exit code %d:\n%s", code, ffmpeg.Output())
	}
}

// FFmpeg's packets do not tell their rollover counter, and it has passed zero when the receiver joins.
func TestJoiningFFmpegsSRTPLate(t *testing.T) {
	t.Parallel()
	e2e.NeedTools(t, "ffmpeg")
	h := e2e.NewPlant(t).Host("a")
	early := h.UDP(netip.AddrPortFrom(e2e.Loopback, 6000))
	seen, out := e2e.Collect(t, early), h.Sink()
	r := h.Node(fmt.Sprintf(`receivers: [{label: in, format: audio, legs: 1, output: "udp://%s", %s}]`, out.Addr, srtpKeys(t))).Receiver("in")
	h.Start("ffmpeg", strings.Fields("-nostdin -v error -re -f lavfi -i aevalsrc=0.25:s=48000:d=300 -c:a pcm_s16be -f rtp -seq 65530 "+
		"-srtp_out_suite AES_CM_128_HMAC_SHA1_80 -srtp_out_params "+srtpBase64+" srtp://127.0.0.1:6000")...)
	if seq := binary.BigEndian.Uint16(seen.Wait(20)[19].Data[2:]); seq > 1000 {
		t.Fatalf("the sequence is at %d", seq)
	}
	early.Close()
	// A child that another test is starting may still hold it.
	e2e.Eventually(t, "the port to be free", func() bool { return h.Run("ss", "-Huln", "sport = :6000") == "" })
	r.Enable(`{"destination_port":6000,"rtcp_enabled":true}`)
	for _, d := range out.Wait(50) {
		if !bytes.Equal(d.Data, bytes.Repeat([]byte{0x20, 0}, len(d.Data)/2)) {
			t.Fatalf("got %x", d.Data[:16])
		}
	}
	got := awaitReceiver(t, r, "FFmpeg's SRTCP", func(s node.ReceiverStatus) bool { return s.Legs[0].RTCP.SenderReports > 0 })
	if l := got.Legs[0]; l.Unauthenticated+l.RTCP.Invalid != 0 {
		t.Errorf("%+v", l)
	}
}

func TestSRTCPOfOneLegIsNotAcceptedOnTheOther(t *testing.T) {
	t.Parallel()
	h, keys := e2e.Local(t), srtpKeys(t)
	var ports [3][2]uint16
	for i := range ports {
		ports[i] = [2]uint16{h.FreePort(), h.FreePort()}
	}
	selecting, merging, sending := ports[0], ports[1], ports[2]
	n := h.Node(fmt.Sprintf(`
senders:
- {label: main, input: tone, legs: 1, enabled: true, %[1]s, transport_params: [{destination_ip: 127.0.0.1, destination_port: %[2]d}]}
- {label: standby, input: tone, legs: 1, enabled: true, %[1]s, transport_params: [{destination_ip: 127.0.0.1, destination_port: %[3]d}]}
- {label: both, input: tone, enabled: true, %[1]s, transport_params: [
  {destination_ip: 127.0.0.1, destination_port: %[8]d, rtcp_enabled: true, rtcp_source_port: %[6]d},
  {destination_ip: 127.0.0.1, destination_port: %[9]d, rtcp_enabled: true, rtcp_source_port: %[7]d}]}
receivers:
- {label: selecting, format: audio, redundancy: select, enabled: true, %[1]s, transport_params: [{destination_port: %[2]d}, {destination_port: %[3]d}]}
- {label: merging, format: audio, enabled: true, %[1]s, transport_params: [
  {destination_port: %[4]d, rtcp_enabled: true}, {destination_port: %[5]d, rtcp_enabled: true}]}`,
		keys, selecting[0], selecting[1], merging[0], merging[1], sending[0], sending[1], h.FreePort(), h.FreePort()))
	context := surely(srtp.CreateContext(srtpSecret[:16], srtpSecret[16:30], srtp.ProtectionProfileAes128CmHmacSha1_80))
	report := func(ssrc uint32) []byte {
		return surely(context.EncryptRTCP(nil, surely((&rtcp.ReceiverReport{SSRC: ssrc}).Marshal()), nil))
	}
	conn := h.UDP(h.FreeAddr())
	// expect sends a datagram, and waits until a leg has accepted and refused so many.
	expect := func(datagram []byte, port uint16, counts func() (received, invalid uint64), received, invalid uint64) {
		t.Helper()
		surely(conn.WriteToUDPAddrPort(datagram, netip.AddrPortFrom(e2e.Loopback, port)))
		e2e.Wait(t, "the counts", func() error {
			if r, i := counts(); r != received || i != invalid {
				return fmt.Errorf("%d were accepted and %d refused, want %d and %d", r, i, received, invalid)
			}
			return nil
		})
	}
	ofReceiver := func(label string, leg int) func() (uint64, uint64) {
		return func() (uint64, uint64) {
			s := receiverStatusOf(n.Receiver(label)).Legs[leg].RTCP
			return s.Received, s.Invalid
		}
	}
	ofSender := func(leg int) func() (uint64, uint64) {
		return func() (uint64, uint64) {
			s := senderStatusOf(n.Sender("both")).Legs[leg].RTCP
			return s.Received, s.Invalid
		}
	}

	first, second := report(7), report(7)
	expect(second, merging[0]+1, ofReceiver("merging", 0), 1, 0)
	expect(second, merging[1]+1, ofReceiver("merging", 1), 0, 1)
	expect(first, merging[1]+1, ofReceiver("merging", 1), 1, 1) // Its own, which leg 1's has overtaken.
	expect(first, sending[1], ofSender(1), 1, 0)
	expect(first, sending[0], ofSender(0), 0, 1)

	// Of independent flows, one's packet is refused on the other's leg even if it never reached its own.
	awaitReceiver(t, n.Receiver("selecting"), "both flows", func(s node.ReceiverStatus) bool { return s.Legs[0].Up && s.Legs[1].Up })
	withheld := report(senderStatusOf(n.Sender("main")).SSRC)
	expect(withheld, selecting[1]+1, ofReceiver("selecting", 1), 0, 1)
	expect(withheld, selecting[0]+1, ofReceiver("selecting", 0), 1, 0)
}
