package inspect

import (
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rawvideo"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// fewestSteps is how many frames it takes to tell their rate.
const fewestSteps = 4

// raster measures the frames of RFC 4175 video.
type raster struct {
	watcher *watcher // nil unless the pixels are read
	frames
}

type frames struct {
	present frame
	// These are of the latest segment.
	timestamp                   uint32
	field, line, offset, length int

	// whole is the latest frame that came whole, and agreed the latest that was like the one before it.
	// One alone may have been cut short by a source that skips ahead, or by a switch.
	whole, agreed frame
	// steps is a ring of the timestamp's steps from frame to frame.
	steps   [16]uint32
	stepped int
}

type frame struct {
	// intact says that every packet since the frame's first has come.
	intact                  bool
	interlaced              bool
	timestamp               uint32
	lines, bytes, pixelBits int
}

func newRaster(d Description) *raster { return &raster{watcher: newWatcher(d)} }

func (r *raster) begin() {
	r.frames = frames{}
	if r.watcher != nil {
		r.watcher.watch = watch{}
	}
}

// add reports whether a payload is RFC 4175's, and measures it if so. follows says that no packet is missing before it.
func (r *raster) add(now time.Duration, p rtp.Packet, payload []byte, follows bool) bool {
	headers, pixels, fits := rawvideo.Split(payload, p.Marker())
	if r.present.intact = r.present.intact && follows && fits; !fits {
		return false
	}
	// A frame is told by its first field, since senders differ in how they mark and stamp the second.
	if headers.Field() == 0 && (r.field != 0 || p.Timestamp() != r.timestamp) {
		r.endFrame(now, p.Timestamp(), follows)
	}
	r.timestamp = p.Timestamp()
	for h := headers; len(h) > 0; h = h.Rest() {
		r.addSegment(h.Field(), h.Line(), h.Offset(), h.Length())
	}
	if r.watcher != nil {
		r.watcher.add(pixels)
	}
	return true
}

func (r *raster) addSegment(field, line, offset, length int) {
	f := &r.present
	// Lines are counted, for RFC 4175 numbers them as in the whole raster and ST 2110-20 from 0 in each field.
	if offset == 0 {
		f.lines++
	} else if f.pixelBits == 0 && field == r.field && line == r.line && offset > r.offset {
		f.pixelBits = 8 * r.length / (offset - r.offset)
	}
	f.bytes += length
	f.interlaced = f.interlaced || field != 0
	r.field, r.line, r.offset, r.length = field, line, offset, length
}

func (r *raster) endFrame(now time.Duration, next uint32, follows bool) {
	f := r.present
	if f.intact && f.lines > 0 {
		if f.lines == r.whole.lines && f.bytes == r.whole.bytes {
			r.agreed = f
		}
		r.whole = f
		r.steps[r.stepped%len(r.steps)] = next - f.timestamp
		r.stepped++
	}
	if r.watcher != nil {
		r.watcher.endFrame(now, f.intact)
	}
	r.present = frame{intact: follows, timestamp: next}
}

func (r *raster) facts() (p PictureFacts) {
	if f := r.agreed; f.lines > 0 {
		p = PictureFacts{Lines: f.lines, LineBytes: f.bytes / f.lines, PixelBits: f.pixelBits, Interlaced: f.interlaced}
	}
	if r.stepped >= fewestSteps {
		steps := r.steps[:min(r.stepped, len(r.steps))]
		p.ShortestFrame, p.LongestFrame = float64(slices.Min(steps)), float64(slices.Max(steps))
		if p.LongestFrame-p.ShortestFrame <= 2 {
			var sum float64
			for _, step := range steps {
				sum += float64(step)
			}
			p.ShortestFrame, p.LongestFrame = sum/float64(len(steps)), sum/float64(len(steps))
		}
	}
	if w := r.watcher; w != nil {
		p.Watched, p.BlackFor, p.FrozenFor = true, w.black.length(), w.frozen.length()
	}
	return p
}
