package metrics

import "github.com/nmosnode/nmosnode/node"

var endpointReadings = []reading[*node.EndpointStatus]{
	info("What the endpoint carries, and the id of its peer.", []string{"format", "media_type", "peer_id"},
		func(e *node.EndpointStatus) []string { return []string{string(e.Format), e.MediaType, e.PeerID} }),
	flag("enabled", "Whether master_enable is true.",
		func(e *node.EndpointStatus) bool { return e.Enabled }),
	flag("srtp", "Whether the stream is SRTP.",
		func(e *node.EndpointStatus) bool { return e.SRTP }),
	oneOf("health", "Whether media flows on every enabled leg (ok), on one of two (degraded) or on none (down).",
		[]node.Health{node.HealthDisabled, node.HealthDown, node.HealthDegraded, node.HealthOK},
		func(e *node.EndpointStatus) node.Health { return e.Health }),
	flag("activation_scheduled", "Whether an activation is pending.",
		func(e *node.EndpointStatus) bool { return e.Scheduled != 0 }),
	flag("activation_failed", "Whether the last activation failed.",
		func(e *node.EndpointStatus) bool { return e.Failure != nil }),
	flag("overridden", "Whether an operator has overridden the health that TR-02 reports.",
		func(e *node.EndpointStatus) bool { return e.Override != node.Override{} }),
}

var legReadings = []reading[*node.LegStatus]{
	info("The leg's interface and destination.", []string{"interface", "destination"},
		func(l *node.LegStatus) []string {
			destination, _ := l.Destination.MarshalText() // It cannot fail, and is empty for no address.
			return []string{l.Interface, string(destination)}
		}),
	flag("enabled", "Whether the leg is meant to carry the stream.",
		func(l *node.LegStatus) bool { return l.Enabled }),
	flag("up", "Whether the leg carries the stream.",
		func(l *node.LegStatus) bool { return l.Up }),
	counter("packets", "RTP packets on the leg.",
		func(l *node.LegStatus) uint64 { return l.Packets }),
	counter("bytes", "RTP bytes on the leg.",
		func(l *node.LegStatus) uint64 { return l.Bytes }),
	counter("fec_packets", "Parity packets on the leg.",
		func(l *node.LegStatus) uint64 { return l.FECPackets }),
}

var senderReadings = []reading[*node.SenderStatus]{
	counter("packets", "RTP packets sent, counted once however many legs carry them.",
		func(s *node.SenderStatus) uint64 { return s.Packets }),
	counter("bytes", "RTP bytes sent, counted once however many legs carry them.",
		func(s *node.SenderStatus) uint64 { return s.Bytes }),
	flag("input_flowing", "Whether media arrives at the input.",
		func(s *node.SenderStatus) bool { return s.Input.Flowing }),
	counter("input_packets", "Packets taken from the input.",
		func(s *node.SenderStatus) uint64 { return s.Input.Packets }),
	counter("input_bytes", "Bytes taken from the input.",
		func(s *node.SenderStatus) uint64 { return s.Input.Bytes }),
	counter("input_malformed_packets", "Datagrams that were not what the input carries.",
		func(s *node.SenderStatus) uint64 { return s.Input.Malformed }),
	counter("input_oversize_packets", "Packets that exceed the MTU, or whose parity does.",
		func(s *node.SenderStatus) uint64 { return s.Input.Oversize }),
	counter("input_unsealed_packets", "Packets that SRTP held back, mostly repeats of a sequence number.",
		func(s *node.SenderStatus) uint64 { return s.Input.Unsealed }),
	counter("input_lost_packets", "Sequence numbers missing from an RTP input.",
		func(s *node.SenderStatus) uint64 { return s.Input.Lost }),
	counter("input_overrun_packets", "Datagrams that the system dropped from the input's full socket.",
		func(s *node.SenderStatus) uint64 { return s.Input.Overruns }),
	counter("input_restarts", "New streams on an RTP input, and jumps of a generator's clock.",
		func(s *node.SenderStatus) uint64 { return s.Input.Restarts }),
}

var senderLegReadings = []reading[*node.SenderLegStatus]{
	counter("dropped_packets", "Packets that the system refused to send.",
		func(l *node.SenderLegStatus) uint64 { return l.Dropped }),
}

var receiverReadings = []reading[*node.ReceiverStatus]{
	flag("flowing", "Whether packets reach the output.",
		func(r *node.ReceiverStatus) bool { return r.Flowing }),
	counter("packets", "RTP packets after merge and repair.",
		func(r *node.ReceiverStatus) uint64 { return r.Packets }),
	counter("bytes", "RTP bytes after merge and repair.",
		func(r *node.ReceiverStatus) uint64 { return r.Bytes }),
	counter("repaired_packets", "Packets that no leg delivered and that FEC rebuilt.",
		func(r *node.ReceiverStatus) uint64 { return r.Repaired }),
	counter("lost_packets", "Packets missing from the output, after merge and repair.",
		func(r *node.ReceiverStatus) uint64 { return r.Lost }),
	counter("restarts", "Times that the receiver locked on to a new stream.",
		func(r *node.ReceiverStatus) uint64 { return r.Restarts }),
	gauge("skew_seconds", "How long leg 2 arrives after leg 1; negative when it leads.",
		func(r *node.ReceiverStatus) float64 { return r.SkewSeconds }),
	gauge("buffered_bytes", "Memory held for skew and repair.",
		func(r *node.ReceiverStatus) int { return r.BufferedBytes }),
	gauge("fec_columns", "L of the parity that arrives, or 0.",
		func(r *node.ReceiverStatus) int { return r.FEC.Columns }),
	gauge("fec_rows", "D of the parity that arrives, or 0.",
		func(r *node.ReceiverStatus) int { return r.FEC.Rows }),
	counter("fec_rejected_packets", "Parity packets that did not match the media.",
		func(r *node.ReceiverStatus) uint64 { return r.FEC.Rejected }),
	gauge("fec_max_block_size_packets", "The max_block_size in force.",
		func(r *node.ReceiverStatus) int { return r.FEC.MaxBlockSize }),
	gauge("fec_max_block_size_time_seconds", "The max_block_size_time in force.",
		func(r *node.ReceiverStatus) float64 { return r.FEC.MaxBlockSizeTimeSeconds }),
	counter("output_dropped_packets", "Packets that the output could not take.",
		func(r *node.ReceiverStatus) uint64 { return r.Output.Dropped }),
}

var receiverLegReadings = []reading[*node.ReceiverLegStatus]{
	counter("lost_packets", "Packets that the leg had not delivered when their window closed.",
		func(l *node.ReceiverLegStatus) uint64 { return l.Lost }),
	counter("late_packets", "Packets that came after their window.",
		func(l *node.ReceiverLegStatus) uint64 { return l.Late }),
	counter("duplicate_packets", "Packets that the leg delivered twice.",
		func(l *node.ReceiverLegStatus) uint64 { return l.Duplicates }),
	counter("foreign_packets", "Packets of another stream.",
		func(l *node.ReceiverLegStatus) uint64 { return l.Foreign }),
	counter("malformed_packets", "Datagrams that were not RTP or parity.",
		func(l *node.ReceiverLegStatus) uint64 { return l.Malformed }),
	counter("unauthenticated_packets", "Datagrams that were not SRTP under the key.",
		func(l *node.ReceiverLegStatus) uint64 { return l.Unauthenticated }),
	counter("replayed_packets", "SRTP packets that came again.",
		func(l *node.ReceiverLegStatus) uint64 { return l.Replayed }),
	counter("overrun_packets", "Datagrams that the system dropped from the leg's full socket.",
		func(l *node.ReceiverLegStatus) uint64 { return l.Overruns }),
	gauge("jitter_seconds", "Interarrival jitter (RFC 3550).",
		func(l *node.ReceiverLegStatus) float64 { return l.JitterSeconds }),
}
