package transport

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/failover"
	"github.com/nmosnode/nmosnode/transport/internal/merge"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// splicing is a receiver's one splicer, which joins the flows that TR-02 selects and, with Splice, those of its routes.
//
// With Splice it comes after the checks, which then tell of the source and not of what was made of it.
// With TR-02 alone it comes before them.
type splicing struct {
	failover.Splicer
	// restarts is the count of each flow's merger, as of its last packet.
	restarts [2]uint64
	// arrival is when the packet that it is emitting came.
	arrival time.Duration
}

func (r *Receiver) initSplicing() {
	s := &r.splicing
	s.Strict, s.Foreign = r.cfg.Splice, func(p rtp.Packet) bool { return !r.filter.wants(p) }
	write := r.write
	if r.cfg.Select && !r.cfg.Splice {
		write = r.rtcp.selection.write
	}
	s.Emit = func(at time.Duration, p rtp.Packet) {
		s.arrival = at
		write(p)
	}
}

// take takes the packet that the merger of a flow is emitting.
func (s *splicing) take(flow int, from *merge.Merger, p rtp.Packet, chosen bool) {
	at, restarts := from.Emitted()
	if restarts != s.restarts[flow] {
		s.restarts[flow] = restarts
		s.Restart(flow)
	}
	s.Packet(at, flow, p, chosen)
}

// advanceSplicing lets out what is due of a held frame, and returns when to do so again.
func (r *Receiver) advanceSplicing() time.Duration {
	if !r.cfg.Splice {
		return mono.Never
	}
	now := r.worker.Now()
	due := r.splicing.Advance(now)
	if due == mono.Never && !r.legs[0].Enabled && !r.legs[1].Enabled {
		r.splicing.Idle()
		if out, ok := r.output.(decodingOutput); ok {
			out.route(r.params, false, true)
		}
	}
	// A wake-up for each packet would cost more than the packets.
	return max(due, now+r.worker.BatchTime())
}

// routeOutput has the splicer and the output follow an activation, once the last route's packets have been taken.
// It returns the parameters that describe the output from now on.
func (r *Receiver) routeOutput(params ReceiverParams, enabled, continues bool) ReceiverParams {
	s := &r.splicing
	if !continues && !r.cfg.Select {
		s.Restart(0) // A selection does so for each leg.
	}
	if r.cfg.Splice {
		if !enabled {
			return r.params // The stream only pauses, and its last frame may still be leaving.
		}
		if continues = formatOf(params.Description) == formatOf(r.params.Description); !continues {
			s.Reset()
			r.flush()
		}
	}
	s.Describe(params.Description.PayloadType, params.Description.Encoding, params.ClockRate)
	if out, ok := r.output.(decodingOutput); ok {
		out.route(params, enabled, continues)
	}
	return params
}

// formatOf leaves of a description what a player cannot follow a change of.
func formatOf(d Description) Description {
	return Description{
		Encoding: d.Encoding, ClockRate: d.ClockRate, Channels: d.Channels,
		Sampling: d.Sampling, Depth: d.Depth, Width: d.Width, Height: d.Height, Interlaced: d.Interlaced,
	}
}

// outputDescription describes the packets of the output as they are now, or as the route's first will be.
func (r *Receiver) outputDescription() Description {
	d := r.params.Description
	if spliced, known := r.splicing.PayloadType(); known {
		d.PayloadType = spliced
	} else if r.filter.passed {
		d.PayloadType = r.filter.passedType
	}
	return d
}
