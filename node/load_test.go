package node

import (
	"encoding/binary"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport"
)

// wavFile returns a file with so many bytes of silence.
func wavFile(tag, channels uint16, rate uint32, bits uint16, size int) string {
	b, _ := binary.Append([]byte("RIFF\x00\x00\x00\x00WAVEfmt \x10\x00\x00\x00"), binary.LittleEndian, struct {
		Tag, Channels  uint16
		Rate, ByteRate uint32
		Align, Bits    uint16
	}{tag, channels, rate, 0, channels * bits / 8, bits})
	return string(binary.LittleEndian.AppendUint32(append(b, "data"...), uint32(size))) + strings.Repeat("\x00", size)
}

const videoThenAudio = "v=0\nc=IN IP4 239.1.1.1/8\nm=video 6004 RTP/AVP 96\na=rtpmap:96 H264/90000\nm=audio 6006 RTP/AVP 97\na=rtpmap:97 L24/48000/2\n"

func TestLoadConfigTriesWhatIsToBePlayed(t *testing.T) {
	const mp4 = "\x00\x00\x00\x20ftypisom and the rest"
	nulls := strings.Repeat("\x47\x1F\xFF\x10"+strings.Repeat("\xFF", 184), 10)
	for _, c := range []struct{ keys, file, want string }{
		{"input: 'file:x'", mp4, "warning: senders[0].input: x is an MP4 or QuickTime file; to have FFmpeg convert it, use ffmpeg:x"},
		{"input: 'file:x', format: audio", mp4, "use ffmpeg:x"},
		{"input: 'file:x', video: {width: 16, height: 2, layout: uyvp}", mp4 + nulls, "use ffmpeg:x"},
		{"input: 'file:x'", "\xFF\xFB\x90\x00" + strings.Repeat("MP3", 999), "204-byte packets; to have FFmpeg convert it, use ffmpeg:x"},
		{"input: 'file:x'", nulls, "warning: senders[0].input: cannot play x: cannot pace the transport stream, so give its bit_rate: it has no PCR"},
		{"input: 'file:x', bit_rate: 2 Mb/s", nulls, ""},
		{"input: 'file:x'", wavFile(3, 16, 96000, 32, 64), ""},
		{"input: 'file:x'", wavFile(6, 1, 48000, 8, 64), "is A-law, not PCM; to have FFmpeg convert it"},
		{"input: 'file:x'", wavFile(1, 2, 22050, 16, 64), "22050 Hz: want 44100, 48000 or 96000; to have FFmpeg convert it"},
		{"input: 'file:x'", wavFile(1, 2, 48000, 16, 0), "warning: senders[0].input: cannot play x: it has a header and no media"},
		{"input: 'file:x', audio: {packet_time: 1ms}", wavFile(1, 16, 48000, 24, 48), "warning: senders[0].input: cannot play x: 1ms of 16 channels"},
		{"input: 'file:x'", "YUV4MPEG2 W16 H2 F25:1 Ip C422\n", "cannot play x: it has a header and no media"},
		{"input: 'file:x'", "YUV4MPEG2 W16 H2 F25:1 Ip C422\nFRAME\n" + strings.Repeat("y", 64), ""},
		{"input: tone, audio: {channels: 16, rate: 48 kHz}", "", ""},
		{"input: tone, audio: {channels: 16, packet_time: 1ms}", "", "line 1: senders[0].input: 1ms of 16 channels"},
		{"input: 'udp://239.1.1.1:6000', input_interface: bleu", "", "warning: senders[0].input_interface: interface bleu is missing"},
		{"input: tone}]\nreceivers: [{label: a, output: 'udp://239.1.1.1:6000', output_interface: bleu", "", "receivers[0].output_interface: interface bleu"},
		{"input: 'udp://127.0.0.2:6000'", "", ""},
		{"input: 'udp://192.0.2.254:6000'", "", "warning: senders[0].input: 192.0.2.254 is not an address of this host"},
		{"input: 'rtp://:6006', input_sdp: x", videoThenAudio, ""},
		{"input: 'rtp://:6000', input_sdp: x, format: audio", videoThenAudio, ""},
		{"input: 'rtp://:6000', input_sdp: x", videoThenAudio, "warning: senders[0].input_sdp: has several streams, none at the input's port"},
		{"input: tone, srtp: {key_file: x, suite: AEAD_AES_256_GCM}", strings.Repeat("ab", 30), "line 1: senders[0].srtp.suite: does not suit the key in x, which is for AES_CM_128_HMAC_SHA1_80"},
		{"input: tone, srtp: {key_file: x}", "abcd", "warning: senders[0].srtp.key_file"},
		{"input: tone}]\nreceivers: [{label: a, output: 'file:.'", "", "warning: receivers[0].output: "},
		{"input: tone}]\nreceivers: [{label: a, sdp: x", "", "warning: receivers[0].sdp: is not usable: SDP: the file is empty"},
	} {
		dir, got := t.TempDir(), ""
		writeFile(t, dir, "x", c.file)
		_, err := LoadConfig(Source{
			Path: writeFile(t, dir, "node.yaml", "senders: [{label: a, "+c.keys+"}]"), Starting: true,
			Warn: func(warning string) { got += "warning: " + warning },
		})
		if err != nil {
			got += err.Error()
		}
		if got = strings.ReplaceAll(got, dir+string(filepath.Separator), ""); !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%s:\n got %s\nwant %s", c.keys, got, c.want)
		}
	}
}

func TestLoadConfigTriesTheStateDirectory(t *testing.T) {
	for dir, want := range map[string]string{"not/there/yet": "[]", "node.yaml": "node.yaml is not a directory"} {
		var warnings []string
		_, err := LoadConfig(Source{Path: writeFile(t, t.TempDir(), "node.yaml", "state_dir: "+dir), Warn: func(w string) { warnings = append(warnings, w) }})
		if err != nil || !strings.Contains(fmt.Sprint(warnings), want) {
			t.Errorf("%s: %v, %v", dir, warnings, err)
		}
	}
}

func TestThePacketTimeFitsTheMTU(t *testing.T) {
	key := writeFile(t, t.TempDir(), "key", strings.Repeat("ab", 30))
	for keys, want := range map[string]time.Duration{
		"audio: {channels: 10}":                                       time.Millisecond,
		"audio: {channels: 10}, mtu: 1480":                            time.Millisecond,
		"audio: {channels: 10}, mtu: 1480, srtp: {key_file: '%[1]s'}": 125 * time.Microsecond,
		"audio: {channels: 11}":                                       125 * time.Microsecond,
		"audio: {channels: 8, rate: 96k}":                             125 * time.Microsecond,
		"audio: {channels: 16}, mtu: 9000":                            time.Millisecond,
		"audio: {channels: 16, packet_time: 250us}":                   250 * time.Microsecond,
	} {
		r := start(t, fmt.Sprintf("senders: [{label: tx, description: '%[1]s', input: tone, "+keys+"}]", key))
		equal(t, keys, r.m.stream("tx").config.(transport.SenderConfig).Input.Audio.PacketTime, want)
	}
}

func TestEachEndpointTakesItsOwnEssence(t *testing.T) {
	r := start(t, fmt.Sprintf(`
senders: [{label: tx, input: "rtp://:6006", input_sdp: '%[1]s'}]
receivers: [{label: sound, format: audio, sdp: '%[1]s'}, {label: first, sdp: '%[1]s'}, {label: later, format: audio}]
`, writeFile(t, t.TempDir(), "both.sdp", videoThenAudio)))
	equal(t, "the sender", r.m.stream("tx").config.(transport.SenderConfig).Encoding, "L24")
	has(t, r.patch("sound", "{}").Staged.Legs, `[{"destination_port":6006},{"rtp_enabled":false}]`)
	has(t, r.patch("later", object(withSDP(videoThenAudio))).Staged.Legs, `[{"destination_port":6006},{}]`)
	// The first file has fixed this one's format.
	audioThenVideo := strings.NewReplacer("audio", "video", "video", "audio").Replace(videoThenAudio)
	has(t, r.patch("first", object(withSDP(audioThenVideo))).Staged.Legs, `[{"destination_port":6006},{}]`)
}
