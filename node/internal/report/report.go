// Package report completes the status of an endpoint with what the engine has seen of its stream.
package report

import (
	"cmp"

	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
)

// Sender fills in the counters of a sender, whose status says how it is set up.
func Sender(s *status.SenderStatus, stats transport.SenderStats) {
	in := stats.Input
	s.TS = stats.TS
	s.Sender, s.SSRC, s.Packets, s.Bytes = stats.Sender, stats.SSRC, stats.Packets, stats.Bytes
	s.Input = status.InputStatus{
		Input: in.Input, Location: s.Input.Location, Flowing: in.Flowing, Packets: in.Packets, Bytes: in.Bytes, Malformed: in.Malformed,
		Oversize: in.Oversize, Lost: in.Lost, Restarts: in.Restarts, Overruns: in.Overruns, Unsealed: in.Unsealed, Ended: in.Ended, Error: in.Error,
	}
	s.Input.SRT = srtStatus(in.SRT)
	if r := in.Retime; r != nil {
		s.Input.Retime = &status.RetimeStatus{
			LatencySeconds: r.Latency.Seconds(), Inserted: r.Inserted, Dropped: r.Dropped,
			DriftInserted: r.DriftInserted, DriftDropped: r.DriftDropped, Unfit: r.Unfit,
		}
	}
	s.Essence = essenceStatus(&stats.Stream, in.Flowing)
	for i := range s.Legs {
		leg, l := &s.Legs[i], stats.Legs[i]
		leg.Error = cmp.Or(leg.Error, l.Error)
		leg.Packets, leg.Bytes, leg.FECPackets = l.Packets, l.Bytes, l.FECPackets
		leg.SenderLeg, leg.Dropped, leg.RTCP = l.SenderLeg, l.Dropped, senderRTCPStatus(l.RTCP)
	}
}

// Receiver fills in the counters of a receiver, whose status says how it is set up.
func Receiver(r *status.ReceiverStatus, stats transport.ReceiverStats) {
	r.Receiver, r.Flowing, r.SSRC, r.PayloadType = stats.Receiver, stats.Flowing, stats.SSRC, stats.PayloadType
	r.Packets, r.Bytes, r.Repaired, r.Lost, r.Restarts = stats.Packets, stats.Bytes, stats.Repaired, stats.Lost, stats.Restarts
	r.SkewSeconds, r.BufferedBytes, r.Selection = stats.Skew.Seconds(), stats.BufferedBytes, selectionStatus(stats.Selection)
	r.FEC = status.FECStatus{
		Format: stats.FEC.Format.String(), Columns: stats.FEC.Columns, Rows: stats.FEC.Rows, Rejected: stats.FEC.Rejected, Error: stats.FEC.Error,
		MaxBlockSize: stats.FEC.MaxBlockSize, MaxBlockSizeTimeSeconds: stats.FEC.MaxBlockSizeTime.Seconds(),
	}
	r.TS = stats.TS
	r.Output.Output, r.Output.Dropped, r.Output.Error = stats.Output.Output, stats.Output.Dropped, stats.Output.Error
	r.Output.SRT = srtStatus(stats.Output.SRT)
	r.Essence = essenceStatus(&stats.Stream, stats.Flowing)
	for i := range r.Legs {
		leg, l := r.Legs[i].LegStatus, stats.Legs[i]
		leg.Error = cmp.Or(leg.Error, l.Error)
		leg.Packets, leg.Bytes, leg.FECPackets = l.Packets, l.Bytes, l.FECPackets
		r.Legs[i] = status.ReceiverLegStatus{
			LegStatus: leg, ReceiverLeg: l.ReceiverLeg, Source: l.Source, SSRC: l.SSRC, Lost: l.Lost, Late: l.Late, Duplicates: l.Duplicates,
			Unauthenticated: l.Unauthenticated, Replayed: l.Replayed,
			Foreign: l.Foreign, Malformed: l.Malformed, Overruns: l.Overruns, JitterSeconds: l.Jitter.Seconds(), RTCP: receiverRTCPStatus(l.RTCP),
		}
	}
}
