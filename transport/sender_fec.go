package transport

import (
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// parityPause is the silence after which waiting columns are sent, since no media will come
// to spread them over. It is longer than the pause between the frames of a bursty input.
const parityPause = 250 * time.Millisecond

// parityEncoder makes the parity for one matrix. Legs with the same matrix share it.
type parityEncoder struct {
	matrix  fec.Matrix
	encoder *fec.Encoder
	collect func(fec.Dimension, []byte)
	batches [2]*udp.Batch // by fec.Dimension; nil while empty
}

func newParityEncoder(s *Sender, matrix fec.Matrix) (*parityEncoder, error) {
	encoder, err := fec.NewEncoder(s.cfg.FECFormat, matrix)
	if err != nil {
		return nil, err
	}
	pr := &parityEncoder{matrix: matrix, encoder: encoder}
	pr.collect = func(dim fec.Dimension, packet []byte) {
		if pr.batches[dim] == nil {
			pr.batches[dim] = s.worker.GetBatch()
		}
		pr.batches[dim].Append(packet)
	}
	return pr, nil
}

// keepParityEncoders gives the new legs the running encoder of their matrix where there is one,
// so that an activation leaves no packet unprotected. The others send their waiting columns and end.
func (s *Sender) keepParityEncoders(legs *[2]senderLeg) {
	var kept []*parityEncoder
	for i := range legs {
		leg := &legs[i]
		if leg.parityEncoder == nil {
			continue
		}
		for _, pr := range slices.Concat(s.parityEncoders, kept) {
			if pr.matrix == leg.parityEncoder.matrix {
				leg.parityEncoder = pr
			}
		}
		if !slices.Contains(kept, leg.parityEncoder) {
			kept = append(kept, leg.parityEncoder)
		}
	}
	for _, pr := range s.parityEncoders {
		if !slices.Contains(kept, pr) {
			pr.encoder.Flush(pr.collect)
		}
	}
	s.sendParity(false)
	for i := range legs {
		if old, pr := s.legs[i].parityEncoder, legs[i].parityEncoder; old != nil && pr != nil && !slices.Contains(s.parityEncoders, pr) {
			pr.encoder.Succeed(old.encoder)
		}
	}
	s.parityEncoders = kept
}

func (s *Sender) sendParity(gso bool) {
	for _, pr := range s.parityEncoders {
		for dim, batch := range pr.batches {
			if batch == nil {
				continue
			}
			if s.sealer != nil {
				batch = s.seal(batch, true)
			}
			for i := range s.legs {
				if leg := &s.legs[i]; leg.parityEncoder == pr {
					to := [...]Flow{fec.Column: leg.Column, fec.Row: leg.Row}[dim].Destination
					leg.parity[dim].Send(batch, to, gso, &s.sent[i].parity[dim])
				}
			}
			s.worker.PutBatch(batch)
			pr.batches[dim] = nil
		}
	}
}

func (s *Sender) flushParity() {
	if due := s.lastInput + parityPause; due > s.worker.Now() {
		s.parityTimer.Set(due)
		return
	}
	for _, pr := range s.parityEncoders {
		pr.encoder.Flush(pr.collect)
	}
	s.sendParity(false)
}
