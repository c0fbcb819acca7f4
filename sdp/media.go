package sdp

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Media is what a stream carries.
type Media struct {
	// Type is the first word of the m= line: "video" (also for MP2T and ancillary data) or "audio".
	Type string
	// PayloadType is that of leg 1.
	PayloadType uint8
	// Encoding, ClockRate and Channels are the a=rtpmap. Parse gives well-known encodings their
	// registered spelling, and audio one channel by default. For a dynamic payload type with no
	// a=rtpmap, all three are zero.
	Encoding  string
	ClockRate uint32
	Channels  int
	// Params is the a=fmtp. [Media.Video] gives a typed view of it.
	Params Params
	// PacketTime is the a=ptime. Devices round it, so derive a sample count by rounding too.
	PacketTime time.Duration
	// FrameRate is the older a=framerate, or zero. Marshal writes it unless Params has exactframerate.
	FrameRate Rational
	Clock     MediaClock
}

// MediaType returns the IANA media type, such as "audio/L24", or "" if the encoding is unknown.
func (m Media) MediaType() string {
	if m.Encoding == "" {
		return ""
	}
	return m.Type + "/" + m.Encoding
}

// registeredNames gives the spelling that IS-04 expects of names that SDP takes in any case.
var registeredNames = []string{
	"raw", "jxsv", "smpte291", "SMPTE2022-6", "MP2T", "H264", "H265", "vc2", "L8", "L16", "L20", "L24", "AM824",
}

// staticPayloads holds the payload types of RFC 3551 section 6, which need no a=rtpmap.
var staticPayloads = map[uint8]string{
	0: "PCMU/8000", 3: "GSM/8000", 4: "G723/8000", 8: "PCMA/8000", 9: "G722/8000", 10: "L16/44100/2",
	11: "L16/44100", 14: "MPA/90000", 15: "G728/8000", 18: "G729/8000", 26: "JPEG/90000",
	31: "H261/90000", 32: "MPV/90000", 33: "MP2T/90000", 34: "H263/90000",
}

func (d *document) readMedia(s *section) (Media, error) {
	pt, err := strconv.ParseUint(s.format(), 10, 7)
	if err != nil {
		return Media{}, s.start.errorf("payload type %q is not a number from 0 to 127", s.format())
	}
	m := Media{Type: s.name.Media, PayloadType: uint8(pt), Clock: s.readMediaClock()}
	rtpmap, ok := s.forFormat("rtpmap")
	if !ok {
		rtpmap.value, ok = staticPayloads[m.PayloadType]
	}
	if !ok {
		d.warn(s.start.errorf("payload type %d has no a=rtpmap, so the encoding is unknown", pt))
	} else if err := m.readRTPMap(rtpmap); err != nil {
		return Media{}, err
	}
	if f, ok := s.forFormat("fmtp"); ok {
		m.Params = parseParams(f.value)
	}
	if f, ok := s.first("ptime"); ok {
		if m.PacketTime, ok = parseMilliseconds(f.value); !ok {
			d.warn(f.errorf("ignored: the packet time is not a number of milliseconds"))
		}
	}
	if f, ok := s.first("framerate"); ok {
		if m.FrameRate, ok = parseRate(f.value); !ok {
			d.warn(f.errorf("ignored: the frame rate is not a number"))
		}
	}
	return m, nil
}

func (m *Media) readRTPMap(f line) error {
	parts := strings.Split(closeUp(f.value, "/"), "/")
	if len(parts) < 2 || !isToken(parts[0]) {
		return f.errorf("want \"a=rtpmap:<payload type> <encoding>/<clock rate>\"")
	}
	m.Encoding = canonical(parts[0], registeredNames)
	rate, err := strconv.ParseUint(parts[1], 10, 32)
	if err != nil || rate == 0 {
		return f.errorf("clock rate %q is not a positive number", parts[1])
	}
	m.ClockRate = uint32(rate)
	if m.Type != "audio" {
		return nil
	}
	m.Channels = 1
	if len(parts) > 2 && parts[2] != "" {
		channels, err := strconv.ParseUint(parts[2], 10, 16)
		if err != nil || channels == 0 {
			return f.errorf("channel count %q is not a positive number", parts[2])
		}
		m.Channels = int(channels)
	}
	return nil
}

func (m Media) attributes() []string {
	var attributes []string
	if m.Encoding != "" {
		rtpmap := fmt.Sprintf("rtpmap:%d %s/%d", m.PayloadType, m.Encoding, m.ClockRate)
		if m.Type == "audio" && m.Channels > 0 {
			rtpmap += "/" + strconv.Itoa(m.Channels)
		}
		attributes = append(attributes, rtpmap)
	}
	if len(m.Params) > 0 {
		attributes = append(attributes, fmt.Sprintf("fmtp:%d %s", m.PayloadType, m.Params))
	}
	if m.PacketTime > 0 {
		ms := float64(max(m.PacketTime.Round(time.Microsecond), time.Microsecond).Microseconds()) / 1000
		attributes = append(attributes, "ptime:"+strconv.FormatFloat(ms, 'f', -1, 64))
	}
	if _, exact := m.Params.Get("exactframerate"); !exact && m.FrameRate.valid() {
		attributes = append(attributes, "framerate:"+m.FrameRate.decimal())
	}
	return attributes
}

// parseDecimal reads a plain number, with the comma that some locales print for the point.
func parseDecimal(s string) (float64, bool) {
	n, err := strconv.ParseFloat(strings.Replace(strings.TrimSpace(s), ",", ".", 1), 64)
	return n, err == nil && n >= 0 && n <= 1e6
}

func parseMilliseconds(s string) (time.Duration, bool) {
	ms, ok := parseDecimal(s)
	if !ok {
		return 0, false
	}
	return time.Duration(math.Round(ms*1000)) * time.Microsecond, true
}

// canonical returns the spelling that known has for s, or s itself.
func canonical(s string, known []string) string {
	if i := slices.IndexFunc(known, func(k string) bool { return strings.EqualFold(k, s) }); i >= 0 {
		return known[i]
	}
	return s
}

// isToken applies the "token" rule of RFC 4566 section 9.
func isToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]`, r)
	})
}
