package spool

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

const (
	// maxPacket is the most that a UDP datagram holds, on IPv6.
	maxPacket = 65527
	// chunkBytes bounds a chunk of large packets.
	chunkBytes = 512 << 10
	// retryPause keeps a read that fails at once from spinning.
	retryPause = 100 * time.Millisecond
	// batchCloseTimeout is how long Close waits for the last batches before it cancels their context.
	batchCloseTimeout = 500 * time.Millisecond
)

// PlayBatches calls read until it returns io.EOF or the Player is closed. It calls onRead, on its own
// goroutine, when there is more. A packet too large for UDP is passed on empty.
func PlayBatches(read func(context.Context) ([][]byte, error), onRead func()) *Player {
	return play(onRead, mono.Never, func(f *filler) {
		for f.take(); f.chunk != nil; {
			packets, err := read(f.ctx)
			f.addBatch(packets, err)
			if errors.Is(err, io.EOF) {
				return
			}
			if err != nil {
				pause(f.ctx, retryPause)
			}
			if f.ctx.Err() != nil {
				return
			}
		}
	})
}

// addBatch passes packets and then err to the loop, and waits for room as it must.
func (f *filler) addBatch(packets [][]byte, err error) {
	for _, p := range packets {
		if len(f.chunk.packets) == chunkPackets || len(f.chunk.data) >= chunkBytes {
			f.exchange()
		}
		if f.chunk == nil {
			return
		}
		if len(p) > maxPacket {
			p = nil
		}
		f.chunk.add(essence.Packet{Payload: p})
	}
	// Empty chunks without end would keep the loop in Next.
	if len(packets) > 0 || err != nil {
		f.chunk.err = err
		f.exchange()
	}
}

// RecordBatches starts a Recorder that passes what Write was given to write.
// It lets packets gather for pause before each call.
func RecordBatches(write func(context.Context, [][]byte) error, pause time.Duration) *Recorder {
	w := &batchWriter{writeBatch: write}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	r := newRecorder(w, pause)
	go r.run(nil)
	return r
}

// batchWriter cuts a backlog into its packets again.
type batchWriter struct {
	writeBatch func(context.Context, [][]byte) error
	ctx        context.Context
	cancel     context.CancelFunc
	packets    [][]byte
	failed     error
}

func (w *batchWriter) write(r run) (int, error) {
	if w.failed = w.ctx.Err(); w.failed != nil {
		return 0, w.failed
	}
	w.packets = w.packets[:0]
	var start int32
	for _, end := range r.ends {
		w.packets, start = append(w.packets, r.data[start:end:end]), end
	}
	defer clear(w.packets) // or they would keep a large backlog from being freed
	if w.failed = w.writeBatch(w.ctx, w.packets); w.failed != nil {
		return 0, w.failed
	}
	return len(r.ends), nil
}

func (w *batchWriter) check()     {}
func (w *batchWriter) err() error { return w.failed }

func (w *batchWriter) closeTimeout() time.Duration { return batchCloseTimeout }

func (w *batchWriter) interrupt() bool {
	w.cancel()
	return true
}

func (w *batchWriter) close() error {
	w.cancel()
	return nil
}
