package spool

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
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
	// lengthSize is the size of the length that precedes each packet in a backlog.
	lengthSize = 4
)

// PlayBatches calls read until it returns io.EOF or the Player is closed. It calls onRead, on its own
// goroutine, when there is more. A packet too large for UDP is passed on empty.
func PlayBatches(read func(context.Context) ([][]byte, error), onRead func()) *Player {
	return play(onRead, func(f *filler) {
		for f.take(); f.chunk != nil; {
			packets, err := read(f.ctx)
			f.addBatch(packets, err)
			if errors.Is(err, io.EOF) {
				return
			}
			if err != nil {
				select {
				case <-time.After(retryPause):
				case <-f.ctx.Done():
				}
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

// RecordBatches starts a Recorder that passes what WritePacket was given to write.
// It lets packets gather for pause before each call.
func RecordBatches(write func(context.Context, [][]byte) error, pause time.Duration) *Recorder {
	w := &batchWriter{writeBatch: write}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	return startRecorder(w, pause)
}

// WritePacket queues a packet for RecordBatches, or drops it if the backlog is full.
func (r *Recorder) WritePacket(p []byte) {
	var length [lengthSize]byte
	binary.BigEndian.PutUint32(length[:], uint32(len(p)))
	r.queue(length[:], p, essence.Audio{})
}

// batchWriter cuts a backlog into its packets again.
type batchWriter struct {
	writeBatch func(context.Context, [][]byte) error
	ctx        context.Context
	cancel     context.CancelFunc
	packets    [][]byte
}

func (w *batchWriter) write(data []byte, _ essence.Audio) error {
	if err := w.ctx.Err(); err != nil {
		return err
	}
	w.packets = w.packets[:0]
	for len(data) > 0 {
		end := lengthSize + int(binary.BigEndian.Uint32(data))
		w.packets = append(w.packets, data[lengthSize:end:end])
		data = data[end:]
	}
	defer clear(w.packets) // or they would keep a large backlog from being freed
	return w.writeBatch(w.ctx, w.packets)
}

func (w *batchWriter) closeTimeout() time.Duration { return batchCloseTimeout }

func (w *batchWriter) interrupt() bool {
	w.cancel()
	return true
}

func (w *batchWriter) close() error {
	w.cancel()
	return nil
}
