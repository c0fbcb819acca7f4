package playout

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

const (
	// patience is how long late frames may come without gaining on the clock before their timeline is given up.
	patience = 400 * time.Millisecond
	// maxDebt is the most that a producer is asked to catch up.
	maxDebt = 10 * time.Second
)

// Counts is what a Player has had to do.
type Counts struct {
	// Repeated counts slots that got the frame before, and Dropped the frames that came after their slot.
	Repeated, Dropped uint64
	// Restarts counts the timelines that were given up.
	Restarts uint64
}

// Player sends each frame of a Queue in its own slot of the grid, or not at all. It is an essence.Generator.
//
// If the producer gives no origin, the Player chooses one that leaves it time to get ahead. It keeps
// that for as long as the producer is on time or catching up.
type Player struct {
	*essence.Packetiser
	Counts
	video   essence.Video
	rowSize int
	queue   *Queue

	onAir []byte // nil before a stream's first frame and after its end
	head  Frame  // taken from the queue, if it has Data
	// ending says that the end of a stream has been taken in place of a head, and repeating that this slot had no frame.
	ending, repeating bool
	// origin is the one that the Player has chosen, if placed. It wraps round where numbers are large.
	origin uint64
	placed bool
	// debt is the fewest slots by which a frame has been late since the last that was not, and gained the slot in which that was.
	debt, gained uint64
}

// NewPlayer returns a Player that is silent until it is given a Queue.
func NewPlayer(v essence.Video, maxPayload int) (*Player, error) {
	p, err := essence.NewPacketiser(v, maxPayload)
	if err != nil {
		return nil, err
	}
	return &Player{Packetiser: p, video: v, rowSize: v.RowSize()}, nil
}

// Play starts on a new timeline with q, which may be the queue that it had, or nil. SeekTo must follow.
func (p *Player) Play(q *Queue) {
	p.show(nil)
	if q != p.queue {
		p.queue, p.head, p.ending = q, Frame{}, false
	}
	p.placed = false
}

// Idle reports whether all that was put has been played, up to an End.
func (p *Player) Idle() bool {
	return p.onAir == nil && p.head.Data == nil && (p.queue == nil || len(p.queue.full) == 0)
}

// Next appends the next payload to dst. That is empty in a slot without a frame.
func (p *Player) Next(dst []byte, seq uint32) (payload []byte, timestamp uint32, marker bool) {
	if slot, first := p.Slot(); first {
		if p.choose(slot); p.onAir == nil {
			p.SkipFrame()
			return dst, 0, false
		}
	} else if p.repeating {
		p.dropLate(slot + 1) // The sooner its buffers are free, the sooner the producer has caught up.
	}
	return p.Cut(dst, seq, p.row)
}

func (p *Player) row(n int) []byte { return p.onAir[n*p.rowSize:] }

// choose puts the frame of a slot on air.
func (p *Player) choose(slot uint64) {
	if p.dropLate(slot); p.ending {
		p.ending = false
		p.Play(p.queue)
		p.dropLate(slot)
	}
	p.repeating = false
	switch {
	case p.head.Data != nil && p.lateness(slot) == 0:
		p.show(p.head.Data)
		p.head = Frame{}
	case p.onAir != nil:
		p.Repeated++
		p.repeating = true
	}
}

// dropLate drops the frames that are too late for a slot, up to the end of their stream.
func (p *Player) dropLate(slot uint64) {
	// The bound keeps a producer that refills the queue at once from holding the loop here.
	for n := 0; p.queue != nil && p.peek() && n <= p.queue.depth && p.lateness(slot) > 0; n++ {
		p.Dropped++
		p.queue.Release(p.head.Data)
		p.head = Frame{}
	}
}

// peek takes the next from the queue unless it has, and reports whether there is a head.
func (p *Player) peek() bool {
	if p.head.Data == nil && !p.ending {
		select {
		case p.head = <-p.queue.full:
			p.ending = p.head.Data == nil
		default:
		}
	}
	return p.head.Data != nil
}

// lateness returns by how many slots the head is late. It places the timeline where it must.
func (p *Player) lateness(slot uint64) int64 {
	if p.head.Origin != 0 {
		return int64(slot - p.head.Origin - p.head.Number)
	}
	// One buffer is left for the frame that a real-time producer is filling.
	lead := int64(p.queue.depth - 1)
	if p.placed {
		late := int64(slot - p.origin - p.head.Number)
		if late >= -lead && p.gaining(slot, late) { // Only a step of the clock makes a frame earlier.
			return late
		}
		p.Restarts++
	}
	lead = max(lead-int64(len(p.queue.full)), 0) // So a stream that waits behind another follows it without a gap.
	p.origin, p.placed, p.debt = slot+uint64(lead)-p.head.Number, true, 0
	return -lead
}

// gaining reports whether the producer is on time, or may yet be.
func (p *Player) gaining(slot uint64, late int64) bool {
	switch {
	case late <= 0:
		p.debt = 0
		return true
	case p.debt == 0 || uint64(late) < p.debt:
		p.debt, p.gained = uint64(late), slot
	}
	return p.debt <= p.video.SlotAt(maxDebt) && slot-p.gained <= p.video.SlotAt(patience)
}

func (p *Player) show(frame []byte) {
	if p.onAir != nil {
		p.queue.Release(p.onAir)
	}
	p.onAir = frame
}
