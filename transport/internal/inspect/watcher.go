package inspect

import (
	"hash/crc32"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rawvideo"
)

const (
	// dark is the highest level of black in 8 bits: a tenth of the way from 16 to 235.
	dark = 38
	// sampleEvery is how many pixel groups there are for each that is looked at. It is prime, so as to suit no pattern.
	sampleEvery = 13
)

// layouts gives, for a sampling of RFC 4175 4.3, how many samples there are before they repeat, and
// which of them say how bright a pixel is.
var layouts = map[string]struct{ samples, first, count int }{
	"YCbCr-4:2:2": {4, 1, 1}, "CLYCbCr-4:2:2": {4, 1, 1}, "ICtCp-4:2:2": {4, 1, 1},
	"YCbCr-4:4:4": {3, 1, 1}, "CLYCbCr-4:4:4": {3, 1, 1}, "ICtCp-4:4:4": {3, 1, 1},
	"RGB": {3, 0, 3}, "BGR": {3, 0, 3}, "RGBA": {4, 0, 3}, "BGRA": {4, 0, 3},
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// watcher looks for black and frozen pictures.
type watcher struct {
	groupSize int
	// levels are the offsets, in bits, of the samples that are looked at in a pixel group.
	levels []int
	watch
}

type watch struct {
	// These are of the present frame.
	looked, lit int
	checksum    uint32

	// last is the checksum of the latest whole frame, if hasLast.
	last          uint32
	hasLast       bool
	black, frozen spell
}

// spell is a series of frames that have something in common.
type spell struct {
	running     bool
	from, until time.Duration
}

func (s *spell) add(now time.Duration, holds bool) {
	if !holds || !s.running {
		s.from = now
	}
	s.running, s.until = holds, now
}

func (s *spell) length() time.Duration { return s.until - s.from }

// newWatcher returns nil unless the picture is to be watched, and can be.
func newWatcher(d Description) *watcher {
	layout, known := layouts[d.Sampling]
	if !d.WatchPicture || !known || d.Depth < 8 || d.Depth > 16 {
		return nil
	}
	// A pixel group ends on a whole byte.
	bits := layout.samples * d.Depth
	for bits%8 != 0 {
		bits *= 2
	}
	w := &watcher{groupSize: bits / 8}
	for i := range layout.count {
		w.levels = append(w.levels, (layout.first+i)*d.Depth)
	}
	return w
}

// add takes some whole pixel groups.
func (w *watcher) add(pixels []byte) {
	w.checksum = crc32.Update(w.checksum, castagnoli, pixels)
	for at := 0; at+w.groupSize <= len(pixels); at += sampleEvery * w.groupSize {
		w.looked++
		for _, bit := range w.levels {
			if rawvideo.TopByte(pixels[at:], bit) > dark {
				w.lit++
				break
			}
		}
	}
}

// endFrame judges a frame. One that lacks packets neither ends a spell nor begins one.
func (w *watcher) endFrame(now time.Duration, intact bool) {
	if intact {
		w.black.add(now, 100*w.lit <= w.looked)
		w.frozen.add(now, w.hasLast && w.checksum == w.last)
		w.last, w.hasLast = w.checksum, true
	}
	w.looked, w.lit, w.checksum = 0, 0, 0
}
