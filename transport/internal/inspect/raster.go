package inspect

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/extseq"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// The payload of RFC 4175 has two bytes of sequence number, the headers of its segments, and their pixels.
const (
	firstHeader = 2
	headerSize  = 6
	topBit      = 0x8000 // F beside the line's number, and C beside the offset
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
	timestamp    uint32
	line, offset uint16
	length       int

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
	fits := extseq.IsRawVideo(payload, p.Marker())
	if r.present.intact = r.present.intact && follows && fits; !fits {
		return false
	}
	// A frame is told by its first field, since senders differ in how they mark and stamp the second.
	if line := binary.BigEndian.Uint16(payload[firstHeader+2:]); line&topBit == 0 && (r.line&topBit != 0 || p.Timestamp() != r.timestamp) {
		r.endFrame(now, p.Timestamp(), follows)
	}
	r.timestamp = p.Timestamp()
	at, size := firstHeader, 0
	for more := true; more; at += headerSize {
		h := payload[at : at+headerSize]
		length, offset := int(binary.BigEndian.Uint16(h)), binary.BigEndian.Uint16(h[4:])
		r.addSegment(binary.BigEndian.Uint16(h[2:]), offset&^topBit, length)
		more, size = offset&topBit != 0, size+length
	}
	if r.watcher != nil {
		r.watcher.add(payload[at : at+size])
	}
	return true
}

func (r *raster) addSegment(line, offset uint16, length int) {
	f := &r.present
	// Lines are counted, for RFC 4175 numbers them as in the whole raster and ST 2110-20 from 0 in each field.
	if offset == 0 {
		f.lines++
	} else if f.pixelBits == 0 && line == r.line && offset > r.offset {
		f.pixelBits = 8 * r.length / int(offset-r.offset)
	}
	f.bytes += length
	f.interlaced = f.interlaced || line&topBit != 0
	r.line, r.offset, r.length = line, offset, length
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
