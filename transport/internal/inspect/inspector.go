package inspect

import (
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/extseq"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// The facts are those of the last whole period. The first is short, so that a mistake shows at once.
	period      = time.Second
	firstPeriod = 250 * time.Millisecond
	// quorum is the fewest packets that make a period.
	quorum = 8
	// longPause, beyond the stream's own interval, ends a stream.
	longPause = 2 * time.Second
	// maxInterval is the longest step between frames that counts as a slow stream.
	maxInterval = 5 * time.Second
	// payloadTypeMP2T is the static type of a transport stream (RFC 3551).
	payloadTypeMP2T = 33
)

// encoding is a payload format of which something is known here.
type encoding uint8

const (
	undescribed encoding = iota
	other
	pcm
	mp2t
	rawVideo
	ancillary
	h264
)

var encodings = map[string]encoding{"": undescribed, "l16": pcm, "l24": pcm, "mp2t": mp2t, "raw": rawVideo, "smpte291": ancillary, "h264": h264}

// Inspector measures one stream. The zero value is ready, and has no description.
type Inspector struct {
	encoding    encoding
	run         run
	meter       *meter  // nil unless the stream is PCM
	raster      *raster // nil unless it is RFC 4175
	description Description
	// former is the source that was left for the present one, at leftAt. Two count as mixed until mixedUntil.
	former             uint32
	leftAt, mixedUntil time.Duration
}

// run is what is known of the packets since the stream began.
type run struct {
	started bool
	isTS    bool
	// These are of the latest packet.
	seq       uint16
	ssrc      uint32
	timestamp uint32
	size      int
	at        time.Duration
	// step is the timestamp's latest step forward.
	step uint32

	ends          time.Duration // of the present period
	present, last tally
	clock         clock
}

// tally sums up the packets of one period.
type tally struct {
	packets, unfit, ts, largest            int
	payloadType, size, shape, bytesPerTick vote
}

// vote finds the value that more than half of a series have, if there is one (Boyer and Moore).
type vote struct{ value, lead int32 }

func (v *vote) add(value int) {
	switch {
	case v.value == int32(value):
		v.lead++
	case v.lead == 0:
		v.value, v.lead = int32(value), 1
	default:
		v.lead--
	}
}

// Describe says how to read the packets that follow. If that is new, it forgets those before, and reports true.
func (in *Inspector) Describe(d Description) (changed bool) {
	if d == in.description {
		return false
	}
	name := strings.ToLower(d.Encoding)
	e, known := encodings[name]
	if !known || e == pcm && d.Channels < 1 {
		e = other
	}
	*in = Inspector{description: d, encoding: e}
	switch e {
	case pcm:
		in.meter = newMeter(d.Channels, name == "l24")
	case rawVideo:
		in.raster = newRaster(d)
	default:
	}
	return true
}

// Description returns what Describe was last given.
func (in *Inspector) Description() Description { return in.description }

// Forget has the next packet begin a new stream.
func (in *Inspector) Forget() { in.run, in.mixedUntil = run{}, 0 }

// IsTS reports whether the payloads are meant to be a transport stream: by the description or,
// without one, by their payload type or their shape.
func (in *Inspector) IsTS() bool { return in.encoding == mp2t || in.run.isTS }

// Interval is how long the stream may pause between two packets by its nature, as slow video does between frames.
func (in *Inspector) Interval() time.Duration {
	step := in.duration(in.run.step)
	if in.encoding == pcm || in.IsTS() || step > maxInterval {
		step = 0
	}
	return max(step, min(in.description.FramePeriod, maxInterval))
}

func (in *Inspector) clockRate() uint32 {
	if rate := in.description.ClockRate; rate != 0 {
		return rate
	}
	return rtp.VideoClockRate
}

func (in *Inspector) duration(ticks uint32) time.Duration {
	return time.Duration(ticks) * time.Second / time.Duration(in.clockRate())
}

// hasEnded reports whether the latest packet is too old to say anything of the present.
func (in *Inspector) hasEnded(now time.Duration) bool {
	pause := now - in.run.at
	return !in.run.started || pause > longPause && pause > longPause+in.Interval()
}

// Packet takes the stream's next packet, which must be valid. Packets come in order, each once, though some
// may be missing. It reports whether the packet starts anew, rather than follows those before it.
func (in *Inspector) Packet(now time.Duration, p rtp.Packet) (restart bool) {
	r, payload, timestamp := &in.run, p.Payload(), p.Timestamp()
	ahead, step := p.Sequence()-r.seq, int32(timestamp-r.timestamp)
	if ahead == 1 && step > 0 {
		r.step = uint32(step) // It may account for the pause before this packet.
	}
	if p.SSRC() != r.ssrc && r.started {
		if p.SSRC() == in.former && now-in.leftAt < longPause {
			in.mixedUntil = now + longPause
		}
		in.former, in.leftAt = r.ssrc, r.at
	}
	if restart = p.SSRC() != r.ssrc || in.hasEnded(now); restart {
		in.begin(now)
	} else if restart = ahead == 0 || ahead > rtp.MaxDropout; restart {
		// The same sender has begun again, or a capture is looped: only its timing is new.
		r.clock = clock{}
	}
	if now >= r.ends && r.present.packets >= quorum {
		in.endPeriod(now)
	}
	follows, t := ahead == 1 && !restart, &r.present
	if follows && step > 0 {
		t.addStep(r.size, int(step))
	}
	r.seq, r.ssrc, r.timestamp, r.size, r.at = p.Sequence(), p.SSRC(), timestamp, len(payload), now
	r.clock.add(now, timestamp, in.clockRate())

	t.packets++
	t.largest = max(t.largest, len(payload))
	t.payloadType.add(int(p.PayloadType()))
	t.size.add(len(payload))
	if !in.read(now, p, payload, follows) {
		t.unfit++
		t.shape.add(int(shapeOf(payload)))
	}
	return restart
}

func (in *Inspector) begin(now time.Duration) {
	in.run = run{started: true, ends: now + firstPeriod}
	if in.meter != nil {
		in.meter.begin(now)
	}
	if in.raster != nil {
		in.raster.begin()
	}
}

func (in *Inspector) endPeriod(now time.Duration) {
	r := &in.run
	r.last, r.present, r.ends = r.present, tally{}, now+period
	if in.meter != nil {
		in.meter.endPeriod()
	}
}

// addStep takes the size of a payload, and the step of the timestamp after it.
func (t *tally) addStep(size, ticks int) {
	if v := &t.bytesPerTick; int(v.value)*ticks == size {
		v.lead++ // without a division
	} else {
		v.add((size + ticks/2) / ticks)
	}
}

// read looks into a payload, and reports whether it can be of the described encoding.
func (in *Inspector) read(now time.Duration, p rtp.Packet, payload []byte, follows bool) (fits bool) {
	switch in.encoding {
	case pcm:
		return in.meter.add(now, payload)
	case mp2t:
		return startsTS(payload)
	case rawVideo:
		return in.raster.add(now, p, payload, follows)
	case ancillary:
		return extseq.IsAncillary(payload)
	case h264:
		// RFC 6184 5.2: a zero bit, and a type of NAL unit from 1 to 29.
		return len(payload) > 0 && payload[0]&0x80 == 0 && (payload[0]&0x1f)-1 < 29 && !isTS(payload)
	case undescribed:
		// Under another type it takes most payloads, since any media has one with sync bytes now and then.
		r, labelled := &in.run, p.PayloadType() == payloadTypeMP2T
		if labelled && (r.isTS || startsTS(payload)) || isTS(payload) {
			r.present.ts++
		}
		r.isTS = 2*(r.last.ts+r.present.ts) >= r.last.packets+r.present.packets
		return true
	default:
		return !isTS(payload)
	}
}

// Facts returns what is known at now. The TAI since 1970 is then tai.
func (in *Inspector) Facts(now, tai time.Duration) (f Facts) {
	if in.hasEnded(now) {
		return f
	}
	r := &in.run
	f.Mixed = now < in.mixedUntil
	if rate := in.description.ClockRate; rate != 0 {
		f.Timed, f.Lag, f.ClockRate = true, r.clock.lag(tai-now, rate), r.clock.rate(rate)
	}
	t := &r.last
	if t.packets == 0 {
		return f
	}
	f.Measured, f.PayloadType, f.Size, f.LargestSize = true, uint8(t.payloadType.value), int(t.size.value), t.largest
	if f.Unfit = 2*t.unfit > t.packets; f.Unfit {
		f.Shape = Kind(t.shape.value)
	}
	if 3*int(t.bytesPerTick.lead) > t.packets {
		f.BytesPerTick = int(t.bytesPerTick.value)
		// Less than a byte for each sample is coded audio, whatever the size of its payloads.
		f.Unfit = f.Unfit || in.encoding == pcm && f.BytesPerTick == 0
	}
	if in.meter != nil && !f.Unfit && (f.BytesPerTick == 0 || f.BytesPerTick == in.meter.frameSize) {
		f.Audio = in.meter.facts(r.at)
	}
	if in.raster != nil && !f.Unfit {
		f.Picture = in.raster.facts()
	}
	return f
}
