package spool

import "github.com/nmosnode/nmosnode/transport/internal/record"

const (
	// Frames wait, or are in mid-write, up to the bytes that payloads may take. The largest get minFrames all the same.
	maxFrameBytes = 2 * maxBacklog
	minFrames     = 4
	maxFrames     = 1024
	// spareFrames is how many buffers are kept once a backlog has gone.
	spareFrames = 4
)

// framePool is the buffers of a Recorder's frames. The Recorder's lock guards it.
type framePool struct {
	// frames and bytes count those that are queued.
	frames, bytes int
	spare         [][]byte
}

// WriteFrame queues a frame that came in so many packets, or drops it if the backlog is full. It returns the buffer
// for the next one. The Recorder only reads a frame, so the caller may too, until it is given that buffer again.
func (r *Recorder) WriteFrame(frame []byte, packets int, f *Format, s record.Span) (next []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := &r.pool
	if p.frames >= maxFrames || p.frames >= minFrames && p.bytes+len(frame) > maxFrameBytes {
		r.drop(packets)
		return frame
	}
	r.begin()
	r.waiting.addFrame(frame, packets, f, s)
	p.frames, p.bytes = p.frames+1, p.bytes+len(frame)
	for last := len(p.spare) - 1; last >= 0; last-- {
		next, p.spare[last], p.spare = p.spare[last], nil, p.spare[:last]
		if len(next) == len(frame) {
			return next
		}
	}
	return make([]byte, len(frame))
}

// release takes back the buffer of a run, if it has one.
func (p *framePool) release(run *runStart) {
	if run.frame == nil {
		return
	}
	p.frames, p.bytes = p.frames-1, p.bytes-len(run.frame)
	if len(p.spare) < spareFrames {
		p.spare = append(p.spare, run.frame)
	}
	run.frame = nil
}
