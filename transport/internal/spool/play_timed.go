package spool

import (
	"context"
	"io"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// PlayTimed runs produce, whose packets have their times, to its end. put copies a packet, and waits while
// the Player is full. It calls onRead, on its own goroutine, when there is more.
func PlayTimed(produce func(ctx context.Context, put func(essence.Packet)), onRead func()) *Player {
	return play(onRead, pipeCloseTimeout, func(f *filler) {
		f.take()
		produce(f.ctx, func(packet essence.Packet) {
			if f.chunk != nil {
				f.put(packet)
			}
		})
		f.end(io.EOF)
	})
}
