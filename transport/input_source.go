package transport

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/netip"

	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

// Source supplies the RTP packets of a Sender whose input is InputSource.
//
// Its packets are treated as those of InputRTP. They leave as they come, so the Source sets the
// pace. They keep their timestamps and take the sender's SSRC and payload type. While the
// sender is disabled they are read, counted and discarded.
type Source interface {
	// ReadPackets blocks until it has packets, and returns them in order, each with its RTP header.
	// The engine copies them before the next call, so their memory may then be reused.
	//
	// One goroutine calls it, from NewSender until Sender.Close. While the sender's queue is full
	// the next call waits, so the queue drops nothing.
	//
	// Packets that come with an error are sent. After io.EOF there is no further call. Any other
	// error shows in InputStats.Error until packets come again, and the next call follows in 100 ms.
	//
	// It must return once ctx is done: Sender.Close cancels ctx and waits for the call.
	// The engine never closes a Source; its owner may after Sender.Close.
	ReadPackets(ctx context.Context) ([][]byte, error)
}

// sourceRound is how many of a Source's packets are sent before the loop serves its other endpoints.
const sourceRound = 4 * maxBatch

// sourceInput forwards the packets of a Source.
type sourceInput struct {
	*forwarder
	player  *spool.Player
	signal  *loop.Signal
	stopped bool
	err     error
}

func newSourceInput(s *Sender) (input, error) {
	source := s.cfg.Input.Source
	if source == nil {
		return nil, errors.New("no Source")
	}
	in := &sourceInput{forwarder: newForwarder(s)}
	in.signal = s.worker.NewSignal(in.take)
	// On the loop, so that take cannot run before player is set.
	s.worker.Do(func() { in.player = spool.PlayBatches(source.ReadPackets, in.signal.Raise) })
	return in, nil
}

func (in *sourceInput) take() {
	if in.stopped {
		return
	}
	defer in.sender.flush()
	for range sourceRound {
		packet, err := in.player.Next()
		switch {
		case err != nil:
			in.fail(err)
		case packet == nil:
			return
		default:
			in.err = nil
			in.forwardIfValid(netip.Addr{}, packet.Payload)
		}
	}
	in.signal.Raise()
}

// fail records an error, and logs it unless it repeats the last.
func (in *sourceInput) fail(err error) {
	if errors.Is(err, io.EOF) {
		in.sender.log(slog.LevelInfo, "input has ended")
		return
	}
	if err.Error() != errorText(in.err) {
		in.sender.log(slog.LevelError, "input cannot be read", "error", err)
	}
	in.err = err
}

func (in *sourceInput) enable(bool) func()       { return nil }
func (in *sourceInput) stop()                    { in.stopped = true }
func (in *sourceInput) close()                   { in.player.Close() }
func (in *sourceInput) report(stats *InputStats) { stats.Error = errorText(in.err) }
