package failover

import "math"

// maxFaults is how many frames in a row may be taken for unfinished. A source with more does not
// mark or number its frames as expected, and they pass as they come.
const maxFaults = 25

// scan is what the pictures of a flow have shown themselves to be.
type scan uint8

const (
	scanUnknown scan = iota
	scanProgressive
	scanInterlaced
)

// edges is what a packet shows of the frames of its flow.
type edges struct {
	// after says that the frame before it is over, and unfinished that the source left out its end.
	after, unfinished bool
	// begins and ends say that it is the first and the last of a frame.
	begins, ends bool
	// headless says that the source left out the start of its frame.
	headless bool
}

// framer finds the edges of the frames in one flow of video. It tells what a source never sent,
// because it stopped or started in mid-frame, from what was lost on the way.
type framer struct {
	seen bool
	last place
	scan scan
	// fieldStep is how far the last second field's timestamp was from the first's.
	fieldStep uint32
	// top is the lowest position seen in each field. RFC 4175 does not number lines from 0.
	top [2]struct {
		seen     bool
		position uint32
	}
	// sound says that the present frame began at its start. faults counts those since the last sound and whole one.
	sound  bool
	faults int
}

// packet takes the flow's next packet. follows says that none is missing before it.
func (f *framer) packet(at place, follows bool) (e edges) {
	last, top := f.last, &f.top[0]
	if at.second {
		top = &f.top[1]
	}
	atTop := !top.seen || at.position <= top.position
	if atTop {
		top.seen, top.position = true, at.position
	}
	turns, ownField := f.seen && at.second && !last.second, false
	if turns {
		// A second field that comes later after the first than the last did, but for rounding, is of another frame.
		step := at.picture - last.picture
		ownField, f.fieldStep = atTop && step <= f.fieldStep+1, step
	}
	switch {
	case !f.seen:
		e.begins, f.fieldStep = at.opens, math.MaxInt32
	case !last.marker && at.picture == last.picture && at.second == last.second:
	case ownField || turns && !follows: // Not every source marks the end of a first field.
	case !follows:
		e.after, e.begins = true, at.opens
	default:
		e.after, e.begins = true, atTop && !at.second
		e.unfinished, e.headless = !last.marker || f.scan == scanInterlaced && !last.second, !e.begins
		switch {
		case last.second || at.second || !last.marker:
		case f.scan == scanInterlaced:
			f.scan = scanUnknown
		default:
			f.scan = scanProgressive
		}
		f.tolerate(&e)
	}
	if e.after || !f.seen {
		f.sound = e.begins
	}
	if f.seen, f.last = true, at; at.second {
		f.scan = scanInterlaced
	}
	e.ends = at.marker && (at.second || f.scan == scanProgressive)
	return e
}

// tolerate overlooks the faults of a source whose every frame has one.
func (f *framer) tolerate(e *edges) {
	switch {
	case !e.unfinished && !e.headless:
		if f.sound {
			f.faults = 0
		}
	case f.faults < maxFaults:
		f.faults++
	default:
		*e = edges{after: true, begins: true}
	}
}
