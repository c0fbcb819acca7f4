package health

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

const (
	codePayload      status.ProblemCode = "payload"
	codeSampleFormat status.ProblemCode = "sample_format"
	codePacketTime   status.ProblemCode = "packet_time"
	codeClockRate    status.ProblemCode = "clock_rate"
	codeRaster       status.ProblemCode = "raster"
	codeFrameRate    status.ProblemCode = "frame_rate"
)

// sampleBytes has the encodings of PCM.
var sampleBytes = map[string]int{"L16": 2, "L24": 3}

// described holds the packets against their description. It reports whether the payloads can be read by it.
func described(j *judgement, seen *transport.StreamStats) (readable bool) {
	m := j.now.Media
	size := sampleBytes[m.Encoding] * m.Channels
	// A source may be careless of its payload type, so that counts only where the payloads cannot vouch for themselves.
	named := staticEncodings[seen.PayloadType]
	vouched := !seen.Unfit && (m.Encoding == "MP2T" || m.Encoding == "raw" || m.Encoding == "smpte291" || size > 0 && seen.BytesPerTick == size)
	switch {
	case m.Encoding == "":
		return true
	case named != "" && seen.PayloadType != m.PayloadType && !strings.EqualFold(named, m.Encoding) && !vouched && seen.Shape == 0:
		j.raise(codePayload, "the packets have payload type %d, which is %s, but the SDP says %s: %s", seen.PayloadType, named, m.Encoding, j.remedy(encodingHint(m)))
		return false
	case size > 0 && seen.BytesPerTick != 0 && seen.BytesPerTick != size && seen.Shape == 0:
		j.raise(codeSampleFormat, "each sample takes %s, but the SDP says %s, which take %d: %s",
			guessSamples(seen.BytesPerTick), channels(m.Channels, m.Encoding), size, j.remedy(encodingHint(m)))
		return false
	case seen.Unfit:
		j.raise(codePayload, "the SDP says %s, but the payloads are %s: %s", m.Encoding, guessPayload(m, seen), j.remedy(encodingHint(m)))
		return false
	case size > 0:
		packetTime(j, seen, size)
	case m.Encoding == "raw" && !raster(j, seen):
		return false
	}
	clockRate(j, seen)
	return true
}

// remedy says what to try. hint is how FFmpeg is made to send what is described, if that is known.
func (j *judgement) remedy(hint string) string {
	s := j.now.Setup.Sender
	if s == nil {
		return "stage the sender's present SDP, or correct the sender"
	}
	if s.Input.Relays != "" {
		return fmt.Sprintf("see what receiver %q is routed to, and the SDP that it was given", s.Input.Relays)
	}
	keys := "describe it with the audio or video keys, or input_sdp"
	if s.Config.InputSDP != "" {
		keys = "correct input_sdp"
	} else if sampleBytes[j.now.Media.Encoding] > 0 {
		keys = "correct the audio keys"
	} else if j.now.Media.Encoding == "raw" {
		keys = "correct the video keys or give an input_sdp"
	}
	if hint != "" {
		hint = " (with FFmpeg, " + hint + ")"
	}
	return "change the source" + hint + ", or " + keys
}

func encodingHint(m sdp.Media) string {
	if size := sampleBytes[m.Encoding]; size > 0 {
		return fmt.Sprintf("-c:a pcm_s%dbe -ac %d -ar %d", 8*size, m.Channels, m.ClockRate)
	}
	if m.Encoding == "MP2T" {
		return "-f rtp_mpegts"
	}
	return ""
}

// staticEncodings has the payload types of RFC 3551.
var staticEncodings = map[uint8]string{
	0: "PCMU", 3: "GSM", 4: "G723", 8: "PCMA", 9: "G722", 10: "L16", 11: "L16", 14: "MPA", 15: "G728", 18: "G729",
	26: "JPEG", 31: "H261", 32: "MPV", 33: "MP2T", 34: "H263",
}

func guessPayload(m sdp.Media, seen *transport.StreamStats) string {
	switch {
	case seen.Shape == transport.LooksLikeTS:
		return "a transport stream"
	case seen.Shape == transport.LooksLikeRawVideo:
		return "uncompressed video"
	case m.Encoding == "MP2T":
		return "not a transport stream in whole packets of 188 or 204 bytes"
	case sampleBytes[m.Encoding] > 0:
		return "not whole samples of " + channels(m.Channels, m.Encoding)
	}
	return "of another format"
}

// guessSamples says what PCM has samples of so many bytes.
func guessSamples(size int) string {
	var guesses []string
	for _, encoding := range []string{"L16", "L24"} {
		if size%sampleBytes[encoding] == 0 {
			guesses = append(guesses, channels(size/sampleBytes[encoding], encoding))
		}
	}
	if size <= 2 {
		guesses = append(guesses, channels(size, "mu-law or A-law"))
	}
	text := strconv.Itoa(size) + " bytes"
	if size == 1 {
		text = "1 byte"
	}
	if guesses != nil {
		text += ", as in " + strings.Join(guesses, " or ")
	}
	return text
}

func channels(n int, encoding string) string {
	if n == 1 {
		return "1 channel of " + encoding
	}
	return fmt.Sprintf("%d channels of %s", n, encoding)
}

// packetTime holds the packets of PCM, whose samples take size bytes, against a=ptime.
func packetTime(j *judgement, seen *transport.StreamStats, size int) {
	if s := j.now.Sender; s != nil && s.Input.Retime != nil {
		return // The input's packets are cut anew.
	}
	m := j.now.Media
	samples := func(rate uint32) int { return int(math.Round(m.PacketTime.Seconds() * float64(rate))) }
	// Devices round a=ptime. At 44.1 kHz AES67 keeps the counts of 48 kHz, and some write its times too.
	near := func(want int) bool { return max(seen.Size/size-want, want-seen.Size/size) <= 1 }
	if m.PacketTime == 0 || near(samples(m.ClockRate)) || m.ClockRate == 44100 && near(samples(48000)) {
		return
	}
	got := seen.LargestSize / size
	if seen.Size/size < samples(m.ClockRate) && got <= samples(m.ClockRate)+1 {
		got = seen.Size / size
	}
	j.raise(codePacketTime, "packets hold %d samples (%.3g ms), but the SDP says a=ptime:%.4g, which is %d: %s",
		got, 1000*float64(got)/float64(m.ClockRate), 1000*m.PacketTime.Seconds(), samples(m.ClockRate),
		j.remedy(fmt.Sprintf("-af asetnsamples=%d", samples(m.ClockRate))))
}

// clockTolerance tells 44.1 kHz from 48, and spares FFmpeg while it catches up at 5 % over real time.
const clockTolerance = 0.06

// clockRate holds the pace of the timestamps against the described clock. A stall hides that pace for a while, so the problem is held.
func clockRate(j *judgement, seen *transport.StreamStats) {
	m := j.now.Media
	ratio := seen.ClockRate / float64(m.ClockRate)
	// A transport stream is timed by its PCRs, and many senders put nothing of use in its timestamps. The node's own are right.
	if s := j.now.Setup.Sender; seen.ClockRate == 0 || math.Abs(ratio-1) < clockTolerance || m.Encoding == "MP2T" || s != nil && !s.Input.Opaque() {
		return
	}
	for _, rate := range []float64{8000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000, 192000} {
		if m.Type == "audio" && math.Abs(seen.ClockRate/rate-1) < 0.02 {
			j.hold(codeClockRate, "the timestamps run at %v Hz, but the SDP says %d: %s", rate, m.ClockRate, j.remedy(fmt.Sprintf("-ar %d", m.ClockRate)))
			return
		}
	}
	if ratio > 1 {
		j.hold(codeClockRate, "the timestamps run faster than the %d Hz of the SDP: have the source play in real time (with FFmpeg, -re), and check its rate", m.ClockRate)
	} else {
		j.hold(codeClockRate, "the timestamps run slower than the %d Hz of the SDP: check that the source keeps up with real time, and its rate", m.ClockRate)
	}
}
