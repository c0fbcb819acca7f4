package transport

import (
	"context"
	"errors"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

// Sink takes the stream of a Receiver whose output is OutputSink: RTP packets, merged,
// repaired and in order.
type Sink interface {
	// WritePackets takes the packets that have gathered since the last call, at least one, each
	// with its RTP header. It must not keep the slice or the packets after it returns.
	//
	// One goroutine calls it, and it may block without delaying any leg. Up to 32 MiB wait for it.
	// Beyond that, new packets are dropped and counted in OutputStats. A wait of over a second shows in OutputStats.Error.
	//
	// An error counts all the packets of the call as dropped, and shows in OutputStats.Error until
	// a call succeeds. The calls go on with the packets that follow.
	//
	// It must return once ctx is done. Receiver.Close allows 500 ms for the packets that still
	// wait, then cancels ctx and waits for the call. The engine never closes a Sink; its owner
	// may after Receiver.Close.
	WritePackets(ctx context.Context, packets [][]byte) error
}

// sinkOutput queues packets for a Sink.
type sinkOutput struct{ recorder *spool.Recorder }

func newSinkOutput(r *Receiver) (output, error) {
	sink := r.cfg.Output.Sink
	if sink == nil {
		return nil, errors.New("no Sink")
	}
	return sinkOutput{spool.RecordBatches(sink.WritePackets, r.worker.BatchTime())}, nil
}

func (o sinkOutput) write(p rtp.Packet)  { o.recorder.Write(p) }
func (o sinkOutput) flush()              {}
func (o sinkOutput) report() OutputStats { return recorderStats(o.recorder) }

func (o sinkOutput) close() error {
	_ = o.recorder.Close() // the Sink has seen its own errors, and the stats count what they cost
	return nil
}
