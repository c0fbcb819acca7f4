package integration

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

// startPair starts a node on loopback whose sender feeds its receiver. Each takes the keys given.
func startPair(h *e2e.Host, senderKeys, receiverKeys string, options e2e.NodeOptions) (sender, receiver *e2e.Endpoint) {
	n := h.NodeWith(fmt.Sprintf("senders: [{label: in, %s}]\nreceivers: [{label: out, %s, %s}]", senderKeys, receiverKeys, routeWaits), options)
	sender, receiver = n.Sender("in"), n.Receiver("out")
	connectOnLoopback(sender, receiver)
	return sender, receiver
}

func TestTransportStreamFile(t *testing.T) {
	t.Parallel()
	for size, perPacket := range map[int]int{188: 7, 204: 6} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			t.Parallel()
			h, ts := e2e.Local(t), pacedTS(1050, size, 500*time.Millisecond)
			out, started := h.Sink(), time.Now()
			startPair(h, "loop: true, input: 'file:"+e2e.WriteFile(t, "in.ts", string(ts))+"'", fmt.Sprintf("format: mux, output: 'rtp://%v'", out.Addr), e2e.NodeOptions{})
			n := 3 * 1050 / perPacket
			got := out.Wait(n + 1)
			var payloads []byte
			for i, d := range got[:n] {
				p, first := wireRTP(d.Data), wireRTP(got[0].Data)
				payloads = append(payloads, p.payload()...)
				if off := int(p.timestamp()-first.timestamp()) - i*perPacket*45000/1050; off < -1 || off > 1 || p.sequence() != first.sequence()+uint16(i) {
					t.Fatalf("packet %d has the header % x, %d ticks off the PCR", i, p[:12], off)
				}
			}
			requireSameBytes(t, payloads, bytes.Repeat(ts, 3))
			if took := got[n].At.Sub(started); took < 1499*time.Millisecond {
				t.Errorf("1.5 s of media left in %v", took)
			}
		})
	}
}

func TestLongPacketsFromUDP(t *testing.T) {
	t.Parallel()
	h, ts := e2e.Local(t), pacedTS(100, 204, time.Second)
	input, out := h.FreeAddr(), h.Sink()
	startPair(h, fmt.Sprintf("input: 'udp://%v'", input), fmt.Sprintf("format: mux, output: 'udp://%v'", out.Addr), e2e.NodeOptions{})
	conn := h.UDP(netip.AddrPortFrom(e2e.Loopback, 0))
	for datagram := range slices.Chunk(ts, 7*204) {
		if _, err := conn.WriteToUDPAddrPort(datagram, input); err != nil {
			t.Fatal(err)
		}
	}
	e2e.Eventually(t, "the stream, to its last short packet", func() bool { return len(out.Bytes()) >= len(ts) })
	requireSameBytes(t, out.Bytes(), ts)
}

func TestStandardInputToStandardOutput(t *testing.T) {
	t.Parallel()
	ts := pacedTS(1003, 188, 300*time.Millisecond)
	stdout, err := os.Create(filepath.Join(t.TempDir(), "stdout"))
	if err != nil {
		t.Fatal(err)
	}
	defer stdout.Close()
	sender, _ := startPair(e2e.Local(t), "input: '-'", "format: mux, output: '-'", e2e.NodeOptions{Stdin: bytes.NewReader(ts), Stdout: stdout})
	awaitFile(t, stdout.Name(), ts)
	if code := sender.Node.Stop(); code != 0 {
		t.Errorf("exit code %d", code)
	}
	requireSameBytes(t, e2e.ReadFile(t, stdout.Name()), ts) // the log went elsewhere
}

func TestFileThatCannotBePlayedSaysWhy(t *testing.T) {
	t.Parallel()
	for cause, content := range map[string]string{
		"not a transport stream": strings.Repeat("some other kind of file\n", 1000),
		"PCR":                    string(pacedTS(9, 188, time.Second)),
	} {
		sender, _ := startPair(e2e.Local(t), "input: 'file:"+e2e.WriteFile(t, "in.ts", content)+"'", "format: mux, output: discard", e2e.NodeOptions{})
		awaitSender(t, sender, cause, func(s node.SenderStatus) bool {
			return strings.Contains(s.Input.Error, cause) && s.Health == node.HealthDown
		})
	}
}

// FFmpeg writes the file that goes in, and reads the one that comes out.
func TestWAVFileToWAVFile(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ rate, channels, bits int }{{48000, 2, 24}, {44100, 1, 16}, {48000, 6, 24}, {96000, 2, 24}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			in, out := makeMusic(t, filepath.Join(t.TempDir(), "in.wav"), c.rate, c.channels, c.bits), filepath.Join(t.TempDir(), "out.wav")
			_, receiver := startPair(e2e.Local(t), "input: 'file:"+in+"'", "format: audio, output: 'file:"+out+"'", e2e.NodeOptions{})
			size := uint64(c.rate * c.channels * c.bits / 8)
			awaitReceiver(t, receiver, "the whole file", func(s node.ReceiverStatus) bool { return s.Bytes-12*s.Packets >= size })
			receiver.Node.Stop()
			// Sun's format has the rate, the channels and the samples, and nothing else.
			describe := func(path string) []byte {
				return []byte(runFFmpeg(t, e2e.Local(t), "-i", path, "-map_metadata", "-1", "-bitexact", "-c:a", "pcm_s24be", "-f", "au", "-"))
			}
			requireSameBytes(t, describe(out), describe(in))
		})
	}
}

// The formats are the corners of ST 2110-30's levels A to C, AX to CX, and AES67's other packet times.
func TestToneAtEachPacketTime(t *testing.T) {
	t.Parallel()
	e2e.NeedBuffers(t, 4)
	h := e2e.Local(t)
	for _, c := range []struct {
		rate, channels, bits int
		packetTime, ptime    string
		samples              int
	}{
		{48000, 8, 24, "1ms", "1", 48}, {48000, 2, 16, "1ms", "1", 48}, {48000, 8, 24, "125us", "0.125", 6}, {48000, 64, 24, "125us", "0.125", 6},
		{96000, 4, 24, "1ms", "1", 96}, {96000, 32, 24, "125us", "0.125", 12},
		{48000, 2, 24, "250us", "0.25", 12}, {48000, 2, 24, "333us", "0.33", 16}, {48000, 2, 24, "4ms", "4", 192}, {44100, 2, 16, "1ms", "1.0", 48},
	} {
		out := h.Sink()
		sender, _ := startPair(h, fmt.Sprintf("input: tone, audio: {rate: %d, channels: %d, bits: %d, packet_time: %s}", c.rate, c.channels, c.bits, c.packetTime),
			fmt.Sprintf("format: audio, output: 'rtp://%v'", out.Addr), e2e.NodeOptions{})
		got, sdp := out.Wait(100)[:100], sender.SDP()
		offset := taiOffset(sender.Node)
		sender.Node.Kill()
		if !strings.Contains(sdp, fmt.Sprintf(" L%d/%d/%d\r\n", c.bits, c.rate, c.channels)) || !strings.Contains(sdp, "a=ptime:"+c.ptime) {
			t.Errorf("%+v:\n%s", c, sdp)
		}
		var pcm []byte
		for i, d := range got {
			p := wireRTP(d.Data)
			if len(p.payload()) != c.samples*c.channels*c.bits/8 || p.timestamp() != wireRTP(got[0].Data).timestamp()+uint32(i*c.samples) {
				t.Fatalf("%+v: packet %d has %d bytes and the header % x", c, i, len(p), p[:12])
			}
			// The media clock is TAI with no offset, and no packet leaves before its time.
			now := uint32((d.At.Unix()+offset)*int64(c.rate) + int64(d.At.Nanosecond())*int64(c.rate)/1e9)
			if age := int32(now - p.timestamp()); age < 0 || int(age) > 10*c.rate {
				t.Fatalf("%+v: packet %d arrived %d samples after its timestamp", c, i, age)
			}
			pcm = append(pcm, p.payload()...)
		}
		requireTone(t, pcm, c.rate, c.channels, c.bits, 100*c.samples)
	}
}

// Through a sender, a relay and a receiver, only the SSRC and the payload type may change.
func TestRTPPassesUntouchedThroughARelay(t *testing.T) {
	t.Parallel()
	h := e2e.Local(t)
	input, out := h.FreeAddr(), h.Sink()
	n := h.Node(fmt.Sprintf(`
senders:
  - {label: first, format: data, input: "rtp://%v"}
  - {label: relay, input: "receiver:middle", ssrc: 0x01020304, payload_type: 101}
receivers:
  - {label: middle, format: data, output: discard}
  - {label: last, format: data, output: "rtp://%v"}`, input, out.Addr))
	connectOnLoopback(n.Sender("relay"), n.Receiver("last"))
	connectOnLoopback(n.Sender("first"), n.Receiver("middle"))

	conn := h.UDP(netip.AddrPortFrom(e2e.Loopback, 0))
	shapes := [][]byte{
		{0x80},                               // plain
		{0x81, 9, 9, 9, 9},                   // a CSRC
		{0x90, 0xBE, 0xDE, 0, 1, 1, 2, 3, 4}, // an extension
		{0xA0},                               // padding, counted by the last byte
	}
	for i := range 40 {
		shape, seq := shapes[i%4], uint16(65520+i)
		p := slices.Concat([]byte{shape[0], byte(i%2<<7 | 96), byte(seq >> 8), byte(seq), 0, 0, byte(i), 0, 7, 7, 7, 7}, shape[1:], bytes.Repeat([]byte{2}, 2+30*i))
		if _, err := conn.WriteToUDPAddrPort(p, input); err != nil {
			t.Fatal(err)
		}
		p[1] += 101 - 96
		copy(p[8:], []byte{1, 2, 3, 4})
		requireSameBytes(t, out.Wait(i + 1)[i].Data, p)
	}
}

func TestPacketsBeyondTheMTUAreFragmentedAndCounted(t *testing.T) {
	t.Parallel()
	plant := e2e.NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	input, out := a.FreeAddr(), b.Sink()
	sender := a.Node(fmt.Sprintf("interfaces: [red]\nsenders: [{label: in, legs: 1, format: mux, input: 'rtp://%v'}]", input)).Sender("in")
	sender.Enable()
	b.Node(fmt.Sprintf("interfaces: [red]\nreceivers: [{label: out, legs: 1, format: mux, output: 'rtp://%v'}]", out.Addr)).Receiver("out").Connect(sender)
	conn := a.UDP(netip.AddrPortFrom(e2e.Loopback, 0))
	for i, size := range []int{188, 20 * 188, 188, 20 * 188} {
		payload := bytes.Repeat([]byte{0x47}, size)
		if _, err := conn.WriteToUDPAddrPort(append([]byte{0x80, 33, 0, byte(i), 0, 0, 0, byte(i), 7, 7, 7, 7}, payload...), input); err != nil {
			t.Fatal(err)
		}
		requireSameBytes(t, out.Wait(i + 1)[i].Data[12:], payload)
	}
	if s := senderStatusOf(sender); s.Input.Oversize != 2 || s.Legs[0].Dropped != 0 {
		t.Errorf("status %+v", s)
	}
}

func TestMulticastInputAndOutput(t *testing.T) {
	t.Parallel()
	plant := e2e.NewPlant(t)
	gateway, other := plant.Host("gateway"), plant.Host("other")
	input, output := netip.MustParseAddrPort("239.5.5.1:6000"), netip.MustParseAddrPort("239.5.5.2:6002")
	out := e2e.Collect(t, other.Blue.Join(output))
	startPair(gateway, fmt.Sprintf("input: 'udp://%v', input_interface: blue", input),
		fmt.Sprintf("format: mux, output: 'udp://%v', output_interface: blue", output), e2e.NodeOptions{})
	ts, conn := pacedTS(70, 188, time.Second), other.UDP(netip.AddrPortFrom(other.Blue.IPv4, 0))
	for datagram := range slices.Chunk(ts, 1316) {
		if _, err := conn.WriteToUDPAddrPort(datagram, input); err != nil {
			t.Fatal(err)
		}
	}
	out.Wait(10)
	requireSameBytes(t, out.Bytes(), ts)
}

// Only a fast stream is sent with GSO, and only loopback keeps its runs whole for GRO.
func TestFastStreamInEachSocketsMode(t *testing.T) {
	t.Parallel()
	e2e.NeedBuffers(t, 32)
	ts := pacedTS(7*20_000, 188, time.Second)
	in := e2e.WriteFile(t, "in.ts", string(ts))
	for _, sockets := range []string{"offload", "batch", "plain"} {
		for _, interfaces := range []string{"red, blue", "lo"} {
			t.Run(sockets+" "+interfaces, func(t *testing.T) {
				plant := e2e.NewPlant(t)
				a, out := plant.Host("a"), filepath.Join(t.TempDir(), "out.ts")
				b, common := a, fmt.Sprintf("interfaces: [%s]\nsockets: %s\n", interfaces, sockets)
				if interfaces != "lo" {
					b = plant.Host("b")
					b.Drop(`iifname "red" udp dport 5004 numgen inc mod 100 < 3`)
				}
				sender := a.Node(common + "senders: [{label: in, input: 'file:" + in + "'}]").Sender("in")
				waits := routeWaits
				if sockets == "plain" {
					// Each socket has a reader of its own, and a busy machine can keep one far behind the others.
					waits = "max_skew: 5s, max_block_size_time: 5s"
				}
				receiver := b.Node(common + "receivers: [{label: out, format: mux, output: 'file:" + out + "', " + waits + "}]").Receiver("out")
				sender.Patch(`{"transport_params":[{` + routeFEC + `},{` + routeFEC + `}],` + e2e.Immediately + `}`)
				receiver.Connect(sender)
				e2e.AwaitListening()
				sender.Enable()
				awaitFile(t, out, ts)
				if s := receiverStatusOf(receiver); s.FEC.Rejected != 0 || s.Legs[0].FECPackets == 0 || s.Legs[0].Malformed+s.Legs[1].Malformed != 0 {
					t.Errorf("status %+v", s)
				}
			})
		}
	}
}

// A routed network delivers a group in 232.0.0.0/8 only to those who name its source.
func TestFFmpegJoinsATransportStreamBySource(t *testing.T) {
	t.Parallel()
	plant := e2e.NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	sender := a.Node("interfaces: [red]\nsenders: [{label: in, legs: 1, input: 'udp://127.0.0.1:6000'}]").Sender("in")
	sender.Enable(`{"destination_ip":"232.1.1.1"}`)
	startFFmpeg(t, b, "-protocol_whitelist", "file,udp,rtp", "-i", e2e.WriteFile(t, "served.sdp", sender.SDP()), "-f", "null", "-")
	e2e.Eventually(t, "a join with the source", func() bool {
		return strings.Contains(b.Run("cat", "/proc/net/mcfilter"), "0xe8010101 0xc6336401")
	})
}

func TestFFmpegPlaysTheServedSDP(t *testing.T) {
	t.Parallel()
	e2e.NeedBuffers(t, 4)
	type player func(args ...string) string
	play := func(name, keys, leg string, check func(t *testing.T, stalls func() int, ffmpeg player)) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			plant := e2e.NewPlant(t)
			a, b := plant.Host("a"), plant.Host("b")
			sender := a.Node("interfaces: [red]\nsenders: [{label: in, legs: 1, " + keys + "}]").Sender("in")
			curlPatch(t, b, sender, e2e.EnableBody(leg), 200)
			sdp := e2e.WriteFile(t, "served.sdp", curlSDP(t, b, sender))
			// A generator that is held up for a second jumps, in the middle of a picture.
			stalls := func() int {
				var status node.SenderStatus
				sender.Status(&status)
				return b.Overflows() + int(status.Input.Restarts+status.Legs[0].Dropped)
			}
			check(t, stalls, func(args ...string) string {
				return runFFmpeg(t, b, append([]string{"-protocol_whitelist", "file,udp,rtp", "-buffer_size", "4000000", "-analyzeduration", "500000", "-i", sdp}, args...)...)
			})
		})
	}
	const multicast, unicast = `{}`, `{"destination_ip":"198.51.100.2"}`

	programme := makeProgramme(t, filepath.Join(t.TempDir(), "in.ts"), 60)
	for name, leg := range map[string]string{"multicast": multicast, "unicast": unicast, "IPv6": `{"destination_ip":"2001:db8:a::2"}`, "FEC": "{" + routeFEC + "}"} {
		play("transport stream "+name, "input: 'file:"+programme+"'", leg, func(t *testing.T, _ func() int, ffmpeg player) {
			out := filepath.Join(t.TempDir(), "out.mkv")
			ffmpeg("-map", "0:v", "-frames:v", "20", "-c", "copy", out)
			requireRunOf(t, frameSums(t, out), frameSums(t, programme), 20)
		})
	}
	play("tone", "input: tone", multicast, func(t *testing.T, _ func() int, ffmpeg player) {
		requireTone(t, []byte(ffmpeg("-t", "0.5", "-f", "s24be", "-")), 48000, 2, 24, 24000)
	})
	// Whole lines, equal parts of a line, packets that span lines, and fields.
	for _, c := range []struct {
		width, height int
		keys          string
	}{{160, 96, "rate: 59.94"}, {1920, 1080, "rate: 2"}, {1280, 720, "rate: 5"}, {720, 576, "rate: 10, interlaced: true"}} {
		play(fmt.Sprint("bars ", c.width), fmt.Sprintf("input: bars, video: {width: %d, height: %d, %s}", c.width, c.height, c.keys), multicast, func(t *testing.T, stalls func() int, ffmpeg player) {
			requireBars(t, stalls, c.width, c.height, func() []byte {
				return []byte(ffmpeg("-vsync", "passthrough", "-frames:v", fmt.Sprint(4+3000/c.width), "-pix_fmt", "yuv422p10le", "-f", "rawvideo", "-"))
			})
		})
	}
}

func TestFFmpegPlaysTheSDPOfAProtectedMulticastTransportStream(t *testing.T) {
	t.Parallel()
	e2e.NeedTools(t, "ffmpeg")
	p := e2e.NewPlant(t)
	a, b := p.Host("a"), p.Host("b")
	sender := a.Node(`
interfaces: [red]
senders:
  - {label: ts, input: "udp://127.0.0.1:6000", legs: 1, enabled: true, transport_params: [{fec_enabled: true, rtcp_enabled: true}]}`).Sender("ts")
	a.Start("ffmpeg", strings.Fields("-nostdin -v error -re -f lavfi -i testsrc=s=160x120 -t 120 -c:v mpeg2video -f mpegts udp://127.0.0.1:6000?pkt_size=1316")...)
	frames := b.Run("ffmpeg", "-nostdin", "-v", "error", "-protocol_whitelist", "file,rtp,udp", "-analyzeduration", "1M",
		"-i", e2e.WriteFile(t, "ts.sdp", sender.SDP()), "-frames:v", "5", "-f", "framecrc", "-")
	if !strings.Contains(frames, "160x120") || strings.Count(frames, "\n0,") != 5 {
		t.Errorf("FFmpeg decoded:\n%s", frames)
	}
}
