package transport

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/assemble"
	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/pixel"
	"github.com/nmosnode/nmosnode/transport/internal/record"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

const (
	// framesToStart is how many frames' worth of payload may pass without a frame. A sound stream needs up to three.
	framesToStart = 8
	// framesToChangeRate is how many frames in a row show another rate, and not a source that stumbles.
	framesToChangeRate = 25
)

// frameOutput records uncompressed video as Y4M or as bare frames.
type frameOutput struct {
	timedOutput
	// layout is zero for Y4M.
	layout Layout
	// frames is what the route's SDP describes. Its rate is zero until it is stated or measured.
	frames    essence.Frames
	clockRate uint32
	// assembler takes frames of wire. It is nil until a format has been known.
	assembler *assemble.Assembler
	wire      assemble.Format
	errRaster error
	ssrc      uint32
	// packets and bytes count what has come since the last frame, and spoilt says that some of it did not fit.
	packets, bytes int
	spoilt         bool
	// held is a frame that waits for the next to show their rate.
	held      heldFrame
	concealed uint64
	// timestamp is that of the last frame, which is the latest of steady in a row to have come at rate.
	timestamp uint32
	rate      [2]int
	steady    int
}

type heldFrame struct {
	assemble.Frame
	packets int
}

func (o *frameOutput) route(params ReceiverParams, enabled, continues bool) {
	wire, err := wireFormat(params)
	if o.assembler != nil && (!continues || wire != o.wire || err != nil) {
		o.assembler.Restart()
		o.timeline.Reroute()
		o.dropped += uint64(o.held.packets)
		o.held, o.packets, o.bytes, o.spoilt = heldFrame{}, 0, 0, false
	}
	if o.unknown, o.unfit = nil, nil; !enabled {
		return
	}
	if o.unknown = err; err != nil {
		return
	}
	if wire != o.wire {
		o.wire, o.assembler = wire, assemble.New(wire, o.take)
	}
	o.errRaster = fmt.Errorf("the packets are not those of %dx%d at %d bits, as the SDP says", wire.Width, wire.Height, wire.Depth)
	o.clockRate = cmp.Or(params.ClockRate, rtp.VideoClockRate)
	o.frames = essence.Frames{Depth: wire.Depth, Y4M: o.layout == 0, FullRange: params.Description.FullRange}
	o.frames.Video = essence.Video{Width: wire.Width, Height: wire.Height, Interlaced: wire.Interlaced && !params.Segmented}
	switch {
	case !o.frames.Y4M:
		o.frames.Layout = pixelLayouts[o.layout]
	case wire.Depth == 8:
		o.frames.Layout = pixel.Planar8
	default:
		o.frames.Layout = pixel.Planar10
	}
	if period := params.Description.FramePeriod; period > 0 {
		o.setRate(record.FrameRate(int64(period), int64(time.Second)))
	}
}

// wireFormat returns the frames that an activation describes, or why they cannot be recorded.
func wireFormat(params ReceiverParams) (assemble.Format, error) {
	d := params.Description
	f := assemble.Format{Width: d.Width, Height: d.Height, Depth: d.Depth, Interlaced: d.Interlaced}
	switch {
	case d.Encoding == "":
		return f, errors.New("no SDP says what the stream is; activate the receiver with the sender's transport file")
	case !strings.EqualFold(d.Encoding, "raw"):
		return f, fmt.Errorf("the stream is %s, and not uncompressed video", d.Encoding)
	case d.Sampling == "" || f.Width == 0 || f.Height == 0 || f.Depth == 0:
		return f, errors.New("the SDP's a=fmtp needs a usable sampling, width, height and depth")
	case d.Sampling != "YCbCr-4:2:2":
		return f, fmt.Errorf("the sampling is %s, and not YCbCr-4:2:2", d.Sampling)
	}
	return f, f.Validate()
}

// setRate completes the format.
func (o *frameOutput) setRate(num, den int) {
	o.frames.RateNum, o.frames.RateDen = num, den
	o.setFormat(spool.Format{Frames: o.frames}, float64(num)/float64(den), o.clockRate)
}

func (o *frameOutput) write(p rtp.Packet) {
	if o.assembler == nil || o.unknown != nil {
		o.dropped++
		return
	}
	o.ssrc, o.packets, o.bytes = p.SSRC(), o.packets+1, o.bytes+len(p)-rtp.HeaderSize
	if !o.assembler.AddAt(o.arrival(), p) {
		o.spoilt = true
		o.refuse(0, o.errRaster)
	}
	if o.bytes > framesToStart*o.wire.FrameSize() {
		o.refuse(o.packets, o.errRaster)
		o.packets = 0
	}
}

// take records a frame, and returns the buffer for the next.
func (o *frameOutput) take(f assemble.Frame) []byte {
	packets, spoilt := o.packets, o.spoilt
	o.packets, o.bytes, o.spoilt = 0, 0, false
	if spoilt && f.Concealed > 0 {
		o.dropped += uint64(packets) // It is of another raster, so the pixels that fitted are wrong too.
		return f.Data
	}
	if o.frames.RateNum == 0 && !o.measureRate(f) {
		o.dropped += uint64(o.held.packets)
		o.held.Frame, o.held.Data, o.held.packets = f, append(o.held.Data[:0], f.Data...), packets
		return f.Data
	}
	o.followRate(f)
	return o.put(f, packets)
}

// followRate starts a new recording once frames whose rate no SDP states keep another.
func (o *frameOutput) followRate(f assemble.Frame) {
	step := f.Timestamp - o.timestamp
	if o.timestamp = f.Timestamp; o.receiver.params.Description.FramePeriod > 0 || !f.Follows || step == 0 || step > o.clockRate {
		o.steady = 0
		return
	}
	num, den := record.FrameRate(int64(step), int64(o.clockRate))
	if rate := [2]int{num, den}; rate != o.rate {
		o.rate, o.steady = rate, 0
	}
	if o.steady++; o.steady == framesToChangeRate {
		o.setRate(num, den)
	}
}

// measureRate takes the rate from the held frame and f, if f is the next, and then records the held one.
func (o *frameOutput) measureRate(f assemble.Frame) bool {
	step := f.Timestamp - o.held.Timestamp
	if o.held.Data == nil || !f.Follows || step == 0 || step > o.clockRate {
		return false
	}
	o.setRate(record.FrameRate(int64(step), int64(o.clockRate)))
	o.put(o.held.Frame, o.held.packets)
	o.held = heldFrame{}
	return true
}

func (o *frameOutput) put(f assemble.Frame, packets int) []byte {
	if f.Concealed > 0 {
		o.concealed++
	}
	span := o.place(f.Began, record.Piece{SSRC: o.ssrc, Timestamp: f.Timestamp, Length: 1, Follows: f.Follows})
	return o.recorder.WriteFrame(f.Data, packets, &o.format, span)
}

func (o *frameOutput) report() OutputStats {
	stats := o.timedOutput.report()
	stats.ConcealedFrames, stats.RepeatedFrames = o.concealed, o.target.Filled()
	return stats
}
