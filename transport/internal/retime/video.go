package retime

import (
	"math"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/assemble"
	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/pixel"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	// minDelayFrames leaves room for drift, which is corrected a whole frame at a time.
	minDelayFrames = 2
	// maxBacklog bounds the bytes of the frames that wait beyond the delay.
	maxBacklog = 256 << 20
)

// video retimes 4:2:2 at 10 bits.
type video struct {
	*essence.Packetiser
	line   *timeline
	video  essence.Video
	format assemble.Format
	// frames has the frames by place, and nil elsewhere. spare has buffers for more.
	frames, spare [][]byte
	onAir         []byte
	// newest is the frame that the assembler reads to conceal loss. If retired, nothing else needs it.
	newest  []byte
	retired bool

	assembler *assemble.Assembler // made at the first packet
	// now and marker are those of the packet in hand.
	now       time.Duration
	marker    bool
	timestamp uint32 // of the newest frame
	// unfit says that a packet of this frame was not of the format, and lossy how many frames a loss may yet have damaged.
	unfit bool
	lossy int
}

// NewVideo returns a Retimer that holds frames for delay, or for two frames if that is longer.
func NewVideo(v essence.Video, delay time.Duration, maxPayload int) (*Retimer, error) {
	packetiser, err := essence.NewPacketiser(v, maxPayload)
	if err != nil {
		return nil, err
	}
	f := &video{Packetiser: packetiser, video: v, format: assemble.Format{Width: v.Width, Height: v.Height, Depth: 10, Interlaced: v.Interlaced}}
	if err := f.format.Validate(); err != nil {
		return nil, err
	}
	l := newTimeline(float64(v.RateNum)/float64(v.RateDen), max(delay, v.SlotStart(minDelayFrames)))
	// A fast source has up to twice its delay waiting, and a frame at each end.
	l.capacity = max(min(l.capacity, l.units(l.delay)+maxBacklog/int64(f.format.FrameSize())), 2*l.units(l.delay)+2)
	f.line, f.frames = l, make([][]byte, l.capacity)
	return newRetimer(l, f), nil
}

func (f *video) restart() {
	if f.assembler != nil {
		f.assembler.Restart()
	}
	f.unfit = false
}

func (f *video) add(now time.Duration, p rtp.Packet, lost int) {
	if f.assembler == nil {
		f.assembler = assemble.New(f.format, f.take)
	}
	if f.now, f.marker = now, p.Marker(); lost > 0 {
		f.lossy = 2 // the end of one and the start of the next
	}
	if !f.assembler.Add(p) {
		f.unfit = true
	}
}

// take queues a frame, and returns the buffer for the next.
func (f *video) take(frame assemble.Frame) []byte {
	// A frame that lacks pixels though no packet is lost is smaller than the format, and one that is full before its end is larger.
	unfit := f.unfit || frame.Concealed > 0 && f.lossy == 0 || frame.Concealed == 0 && !f.marker
	f.unfit, f.lossy = false, max(f.lossy-1, 0)
	if f.retired {
		f.keep(f.newest)
	}
	f.newest, f.retired = nil, false
	if unfit {
		f.line.Unfit++
		return frame.Data
	}
	step := math.Round(float64(int32(frame.Timestamp-f.timestamp)) * f.line.rate / rtp.VideoClockRate)
	f.frames[f.line.place(f.now, int64(step)-1, 1)%f.line.capacity] = frame.Data
	f.timestamp, f.newest = frame.Timestamp, frame.Data
	last := len(f.spare) - 1
	if last < 0 {
		return make([]byte, len(frame.Data))
	}
	next := f.spare[last]
	f.spare[last], f.spare = nil, f.spare[:last]
	return next
}

// release takes back a frame that has been played or dropped.
func (f *video) release(frame []byte) {
	switch {
	case frame == nil:
	case f.newest != nil && &frame[0] == &f.newest[0]:
		f.retired = true
	default:
		f.keep(frame)
	}
}

// keep holds on to as many buffers as the bursts of a source take, and not to those of a backlog.
func (f *video) keep(buffer []byte) {
	if int64(len(f.spare)) < 2*f.line.units(f.line.delay) {
		f.spare = append(f.spare, buffer)
	}
}

func (f *video) remove(place int64) (frame []byte) {
	i := place % f.line.capacity
	frame, f.frames[i] = f.frames[i], nil
	return frame
}

func (f *video) discard(from, to int64) (n int64) {
	for place := from; place < to; place++ {
		if frame := f.remove(place); frame != nil {
			f.release(frame)
			n++
		}
	}
	return n
}

func (f *video) start(t time.Duration) time.Duration {
	f.SeekTo(t)
	return f.Due()
}

func (f *video) partlySent() bool {
	_, first := f.Slot()
	return !first
}

func (f *video) Next(dst []byte, seq uint32) ([]byte, uint32, bool) {
	if slot, first := f.Slot(); first {
		f.choose(slot)
	}
	payload, timestamp, marker := f.Cut(dst, seq, f.row)
	if !f.partlySent() {
		f.line.stopIfDry()
	}
	return payload, timestamp, marker
}

func (f *video) row(n int) []byte { return f.onAir[n*f.video.RowSize():] }

// choose puts the frame of a slot on air.
func (f *video) choose(slot uint64) {
	first, count := f.line.take(1, f.video.SlotStart(slot+1))
	shown := count == 0
	for place := first; place < first+count; place++ {
		if frame := f.remove(place); frame != nil {
			f.release(f.onAir)
			f.onAir, shown = frame, true
		}
	}
	if !shown {
		f.line.Inserted++
	}
	if f.onAir == nil { // The first frame was dropped from a backlog, and the next is missing.
		f.onAir = make([]byte, f.format.FrameSize())
		pixel.Black(f.onAir)
	}
}
