package transport

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/transport/counters"
	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// Receiver merges and repairs one or two legs into an output. It is safe for concurrent use.
type Receiver struct {
	endpoint
	givenAlarm
	cfg    ReceiverConfig
	output output
	// overruns are counted by each leg's media sockets in turn.
	overruns [2]atomic.Uint64

	// On the loop.
	params   ReceiverParams
	legs     [2]receiverLeg
	merger   combiner
	rtcp     receiverRTCP
	srtp     *receiverSRTP // nil without a key
	relays   []*relayInput
	filter   typeFilter
	splicing splicing
	stream   inspection
	// advancing runs advance after each round that brought packets, and timer when a wait ends.
	advancing *loop.Task
	timer     *loop.Timer
	// stats is what the receiver counts outside its mergers.
	stats struct {
		counters.Receiver
		Legs [2]counters.ReceiverLeg
	}
}

// NewReceiver returns a disabled Receiver, with its output open.
func (e *Engine) NewReceiver(cfg ReceiverConfig) (*Receiver, error) {
	w, err := e.place(nil)
	if err != nil {
		return nil, err
	}
	defer e.opening.Done()
	openOutput, ok := outputTypes[cfg.Output.Kind]
	if !ok {
		return nil, fmt.Errorf("output: unknown kind %d", cfg.Output.Kind)
	}
	r := &Receiver{cfg: cfg}
	r.endpoint = endpoint{engine: e, worker: w, weight: 1, kind: "receiver", name: cfg.Name, shutDown: r.shutDown}
	r.advancing = w.NewTask(r.advance)
	r.timer = w.NewTimer(r.advancing.Defer)
	r.merger = newMerging(r)
	r.rtcp.init(r)
	r.initSplicing()
	if err := r.initSRTP(); err != nil {
		return nil, err
	}
	if r.output, err = openOutput(r); err != nil {
		return nil, fmt.Errorf("output: %w", err)
	}
	e.register(&r.endpoint)
	return r, nil
}

// Close hands what is still waiting to the output, and closes it. A second call does nothing.
func (r *Receiver) Close() error { return r.close() }

func (r *Receiver) shutDown() error {
	r.finish(func() {
		r.setLegs(ReceiverParams{}, [2]receiverLeg{})
		r.splicing.Reset()
		r.flush()
		r.timer.Stop()
	})
	if err := r.output.close(); err != nil {
		return fmt.Errorf("receiver %s: output: %w", r.name, err)
	}
	return nil
}

// emit takes the next packet of a stream that needs no splicing, or no more.
func (r *Receiver) emit(packet []byte) {
	if r.check(packet) {
		r.write(packet)
		return
	}
	for _, relay := range r.relays {
		relay.sequencer.skip(packet)
	}
}

// check reports whether a packet is of the stream's payload types, and inspects it if so.
func (r *Receiver) check(p rtp.Packet) bool {
	now := r.worker.Now()
	if !r.filter.passes(now, p) {
		r.stats.OtherPayloadType++
		return false
	}
	r.stream.packet(now, p)
	return true
}

// write hands a packet to the output and the relays.
func (r *Receiver) write(p rtp.Packet) {
	r.output.write(p)
	for _, relay := range r.relays {
		relay.forward(p)
	}
}

// restartChecks says that the output's next packet begins another stream, for its relays too.
func (r *Receiver) restartChecks() {
	r.stream.restart()
	for _, relay := range r.relays {
		relay.sender.stream.restart()
	}
}

func (r *Receiver) flush() {
	r.output.flush()
	for _, relay := range r.relays {
		relay.sender.flush()
	}
}

func (r *Receiver) advance() {
	if r.closed {
		return
	}
	until := r.readUntil()
	deadline := r.merger.Advance(until)
	held := r.advanceSplicing()
	r.flush()
	if now := r.worker.Now(); until < now && deadline <= now {
		// What is unread will call for the next advance, and its reader may need this processor.
		deadline = now + r.worker.BatchTime()
	}
	r.timer.SetBy(min(deadline, held))
}

// readUntil is the time up to which every socket has been read. After a stall it trails the
// clock, so that a gap is not given up while its packet still sits in a socket.
func (r *Receiver) readUntil() time.Duration {
	until := r.worker.Now()
	for _, s := range r.sockets {
		until = min(until, s.ReadUntil())
	}
	return until
}

// Stats returns the receiver's counters and state.
func (r *Receiver) Stats() (stats ReceiverStats) {
	r.worker.Do(func() {
		stats = r.snapshot()
		for i := range r.legs {
			if media := r.legs[i].media; media != nil {
				media.Overruns() // brings the count up to date
				stats.Legs[i].Error = errorText(media.Failure())
			}
			stats.Legs[i].Overruns = r.overruns[i].Load()
			stats.Legs[i].Stray = r.legs[i].strays.Stray(r.worker.Now())
		}
		if stats.Enabled {
			stats.Stream, stats.TS = r.stream.report(r.worker.Now(), r.tai()-r.cfg.Delay)
		}
		r.rtcp.report(&stats)
		if r.srtp != nil {
			r.srtp.report(&stats)
		}
	})
	return stats
}

func (r *Receiver) snapshot() ReceiverStats {
	m := r.merger.Stats(r.readUntil())
	stats := ReceiverStats{
		Receiver: sum(r.stats.Receiver, m.Receiver),
		Flowing:  m.Flowing, SSRC: m.SSRC, PayloadType: m.PayloadType,
		Packets: m.Packets, Bytes: m.Bytes, Repaired: m.Repaired, Lost: m.Lost, Restarts: m.Restarts,
		Skew: m.Skew, BufferedBytes: m.Buffered,
		FEC: FECStats{
			Format: m.FECFormat, Columns: m.Columns, Rows: m.Rows, Rejected: m.Rejected, Error: m.FECError,
			MaxBlockSize: m.MaxBlockSize, MaxBlockSizeTime: m.MaxBlockSizeTime,
		},
		Output: r.output.report(),
	}
	for i := range r.legs {
		stats.Legs[i] = r.legs[i].stats(m.Legs[i])
		stats.Legs[i].ReceiverLeg = sum(r.stats.Legs[i], m.Legs[i].ReceiverLeg)
		stats.Enabled = stats.Enabled || r.legs[i].Enabled
	}
	stats.SpliceDropped, stats.UnfinishedFrames = r.splicing.Dropped, r.splicing.Unfinished
	stats.OutputDescription = r.outputDescription()
	r.filter.correct(r.worker.Now(), &stats)
	return stats
}
