package udp

import (
	"slices"

	"github.com/nmosnode/nmosnode/transport/internal/loop"
)

// maxHeld is how many bytes may wait for a Flush. More would save few calls, and leave the cache.
const maxHeld = 64 << 10

// Worker is a loop and the buffers that its sockets share, so that an idle endpoint holds none.
type Worker struct {
	*loop.Loop
	scratch  scratch
	flushing *loop.Task
	lone     Flow // of SendOne

	spare []*Batch
	// queued are the batches that the next Flush sends from.
	queued []*Batch
	held   int // bytes in those of them that have been returned
}

// NewWorker returns a Worker for l.
func NewWorker(l *loop.Loop) *Worker {
	w := &Worker{Loop: l}
	w.flushing = l.NewTask(w.Flush)
	return w
}

// GatherSends lets the sends of a round, on all the worker's sockets, share one system call. If the
// system refuses, each Send makes its own. Call it before the first Socket is opened.
func (w *Worker) GatherSends() error { return w.scratch.openOutbox() }

// Close stops the loop and frees its buffers. Call it from outside, after its Sockets are closed.
func (w *Worker) Close() {
	w.Loop.Close()
	w.scratch.release()
}

// Begin is Loop.Begin with no send waiting before or after fn. So fn sees whole counts, and its caller may close sockets.
func (w *Worker) Begin(fn func()) loop.Call {
	return w.Loop.Begin(func() {
		w.Flush()
		fn()
		w.Flush()
	})
}

// Do is Begin, and waits.
func (w *Worker) Do(fn func()) { w.Begin(fn).Wait() }

// hold keeps b from being lent again before the next Flush, and sees to it that there is one.
func (w *Worker) hold(b *Batch) {
	if !b.queued {
		b.queued = true
		w.queued = append(w.queued, b)
		w.flushing.Defer()
	}
}

// Flush sends now what would wait for the end of the round.
func (w *Worker) Flush() {
	w.scratch.flush()
	// Backwards, so that the next round's streams each get the batch that has grown to their size.
	for _, b := range slices.Backward(w.queued) {
		b.queued = false
		if b.returned {
			b.returned = false
			w.PutBatch(b)
		}
	}
	w.queued, w.held = w.queued[:0], 0
}

// GetBatch lends an empty Batch.
func (w *Worker) GetBatch() *Batch {
	n := len(w.spare)
	if n == 0 {
		return new(Batch)
	}
	b := w.spare[n-1]
	w.spare = w.spare[:n-1]
	return b
}

// PutBatch takes a Batch back.
func (w *Worker) PutBatch(b *Batch) {
	if !b.queued {
		b.Reset()
		w.spare = append(w.spare, b)
		return
	}
	b.returned = true
	w.held += len(b.buf)
	if w.held > maxHeld {
		w.Flush()
	}
}
