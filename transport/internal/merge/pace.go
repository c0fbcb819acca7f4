package merge

import (
	"math"
	"time"
)

const (
	// maxDropout is the largest step in sequence that is taken for loss on trust (RFC 3550 A.1).
	maxDropout = 3000
	// minSlack is the least by which a timestamp may run ahead of its neighbour's: 0.15 s at 27 MHz.
	minSlack = 1 << 22
	// fastestClock is ST 2022-6's, in Hz. It bounds how far the timestamps move in a pause.
	fastestClock = 27e6
	// maxLag is the latest that a leg is still recognised, by its numbers and timestamps.
	maxLag = 30 * time.Second
	// steadyPackets is how many packets show a stream's rate. Fewer may be one burst of a slow stream.
	steadyPackets = 2000
)

// mark is a packet's place in a stream.
type mark struct {
	ext int64
	ts  uint32
	at  time.Duration
}

func ticks(from, to uint32) int64 { return int64(int32(to - from)) }

// pace is how a stream's numbers, timestamps and arrival times have advanced together.
type pace struct {
	// These are sums over the recent packets.
	packets, ticks int64
	time           time.Duration
	// The largest recent steps of the timestamp between neighbours. Coded video has steps back.
	forward, back int64
	pause         time.Duration // the longest recent time between new packets
}

// add notes that the newest packet went from one mark to another. An unusual pause teaches nothing.
func (p *pace) add(from, to mark, quiet time.Duration) {
	packets, step := to.ext-from.ext, ticks(from.ts, to.ts)
	if to.at-from.at > quiet {
		return
	}
	if packets == 1 {
		p.forward = max(min(step, p.slack()), p.forward-p.forward>>14)
		p.back = max(min(-step, p.slack()), p.back-(p.back+1<<14-1)>>14)
	}
	if abs(step) > p.within(packets) {
		return
	}
	if p.packets >= 4*turn {
		p.packets, p.ticks, p.time = p.packets/2, p.ticks/2, p.time/2
	}
	p.packets, p.ticks, p.time = p.packets+packets, p.ticks+step, p.time+to.at-from.at
}

func (p *pace) notePause(d time.Duration) { p.pause = max(min(d, maxQuiet), p.pause-d>>3) }

func (p *pace) slack() int64 { return max(minSlack, 4*p.forward) }
func (p *pace) known() bool  { return p.packets >= steadyPackets && p.ticks > 8*p.forward && p.time > 0 }

// within is the most that the timestamp moves over so many packets.
func (p *pace) within(packets int64) int64 { return p.slack() + 2*abs(packets)*p.ticks/(p.packets+1) }

// ticksIn is how far the timestamp moves in a time.
func (p *pace) ticksIn(d time.Duration) int64 {
	return int64(float64(d) * float64(p.ticks) / float64(max(p.time, time.Microsecond)))
}

// precedes reports whether a packet stamped a may have been sent before one stamped b.
func (p *pace) precedes(a, b uint32) bool { return ticks(a, b) >= -2*p.back }

// follow places a packet by a mark of the same run. The timestamp must move with the number. It also
// tells how many turns of the sequence an outage took, if the time that has passed agrees.
func (p *pace) follow(from mark, a *arrival, maxStep int64) (int64, bool) {
	step, elapsed := int64(int16(a.Sequence()-uint16(from.ext))), ticks(from.ts, a.ts)
	if step != 1 && p.known() {
		waited := p.ticksIn(a.at - from.at)
		perTick := float64(p.packets) / float64(p.ticks)
		expected := float64(elapsed) * perTick
		far := step + turn*int64(math.Round((expected-float64(step))/turn))
		onTime := abs(elapsed-waited) < p.ticksIn(memory)+abs(waited)/8 || elapsed < 0 && -elapsed < p.ticksIn(maxLag)
		tolerance := abs(expected) / 4
		if abs(step) <= maxStep { // a pause beside a little loss is the likelier reading
			tolerance /= 16
		}
		if abs(far) > maxStep && onTime && abs(float64(far)-expected) <= tolerance+2*float64(p.forward)*perTick {
			return from.ext + far, true
		}
	}
	limit, ordered := p.within(step), step < 0 && p.precedes(a.ts, from.ts)
	if step > 0 {
		limit, ordered = limit+int64(2*fastestClock*max(a.at-from.at, 0).Seconds()), p.precedes(from.ts, a.ts)
	}
	return from.ext + step, ordered && abs(step) <= maxStep && abs(elapsed) <= limit
}

// contemporary reports whether two times are so near that sequence numbers seen at them can be compared.
// At HD rates a quarter of a turn takes 60 ms.
func (p *pace) contemporary(a, b time.Duration) bool {
	return !p.known() || abs(a-b) <= p.time*(turn/4)/time.Duration(p.packets)
}

// fits reports whether a new packet can have the place ext in w: it is free, and the timestamp is in
// order with those around it.
func (p *pace) fits(w *window, ext int64, ts uint32) bool {
	if ext > w.high {
		return p.precedes(w.slot(w.high).ts, ts)
	}
	if ext < w.low {
		return p.precedes(ts, w.slot(w.low).ts)
	}
	s := w.slot(ext)
	return !s.known() && p.precedes(s.ts, ts) && p.precedes(ts, s.after)
}

// gap finds the gap in w that a packet fits, in any turn of the sequence.
func (p *pace) gap(w *window, a *arrival) (int64, bool) {
	for ext := w.newest(a.Sequence()); ext >= w.low; ext -= turn {
		if p.fits(w, ext, a.ts) {
			return ext, true
		}
	}
	return 0, false
}
