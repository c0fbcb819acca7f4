// Package playout puts frames of video on the TAI grid. A producer fills a Queue, on any one goroutine,
// and a Player empties it on the packet loop. The package owns no goroutine or clock.
package playout

import (
	"context"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// Frame is a picture and its place in time.
type Frame struct {
	// Data is the rows from the top, in the wire's layout. The fields of an interlaced frame are woven.
	Data []byte
	// Number is the frame's place on its timeline. It rises from one frame to the next.
	Number uint64
	// Origin is the slot of the grid in which number 0 falls: see essence.Video.SlotAt.
	// Zero leaves that to the Player, and the numbers must then have no gaps.
	Origin uint64
}

// A producer may work this long ahead, within a least and a most number of frames.
const (
	aheadTime          = 100 * time.Millisecond
	minAhead, maxAhead = 3, 6
)

// Depth returns the depth of Queue that rides out the usual stalls of a file or a pipe.
func Depth(v essence.Video) int { return min(max(int(v.SlotAt(aheadTime)), minAhead), maxAhead) }

// Queue carries frames from one producer to one Player, in buffers that it owns.
type Queue struct {
	size, depth int
	free        chan []byte
	// full has a Frame without Data at the end of a stream. There is room for one after each frame.
	full chan Frame
	// open says that a frame has been put since the last End. It is the producer's.
	open bool
}

// NewQueue returns a queue in which depth frames can wait behind the one on air. Buffers are made when first needed.
func NewQueue(v essence.Video, depth int) *Queue {
	q := &Queue{size: v.RowSize() * v.Height, depth: depth, free: make(chan []byte, depth+1), full: make(chan Frame, 2*(depth+1)+1)}
	for range depth + 1 {
		q.free <- nil
	}
	return q
}

// Buffer waits for a buffer to fill, which holds a fast producer back. It returns nil once ctx has ended.
// The buffer must go to Put or Release.
func (q *Queue) Buffer(ctx context.Context) []byte {
	if ctx.Err() != nil {
		return nil
	}
	select {
	case b := <-q.free:
		return q.made(b)
	case <-ctx.Done():
		return nil
	}
}

// TryBuffer is Buffer for a producer that must not wait. It returns nil if the queue is full.
func (q *Queue) TryBuffer() []byte {
	select {
	case b := <-q.free:
		return q.made(b)
	default:
		return nil
	}
}

func (q *Queue) made(b []byte) []byte {
	if b == nil {
		return make([]byte, q.size)
	}
	return b
}

// Release returns a buffer unused.
func (q *Queue) Release(b []byte) { q.free <- b }

// Put queues a frame whose Data came from Buffer. It never waits.
func (q *Queue) Put(f Frame) {
	q.open = true
	q.full <- f
}

// End says that the stream is over. Once its frames have been played the Player falls silent
// in place of repeating the last, and a frame that is put later starts a new timeline. End never waits.
func (q *Queue) End() {
	if q.open {
		q.open = false
		q.full <- Frame{}
	}
}

// Drain waits, after End, until every frame has been played or ctx has ended. The queue is of no use after it.
func (q *Queue) Drain(ctx context.Context) {
	for range cap(q.free) {
		select {
		case <-q.free:
		case <-ctx.Done():
		}
	}
}
