package status

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/transport/counters"
	"github.com/nmosnode/nmosnode/transport/mpegts"
)

// ReceiverStatus describes a receiver.
type ReceiverStatus struct {
	EndpointStatus
	counters.Receiver
	Problems      []Problem           `json:"problems" prefix:"problem_" help:"What is wrong with the endpoint."`
	Redundancy    string              `json:"redundancy" enum:"merge,select"`
	Flowing       bool                `json:"flowing" help:"Whether packets reach the output."`
	SSRC          uint32              `json:"ssrc" doc:"The SSRC of the output."`
	PayloadType   uint8               `json:"payload_type" doc:"The RTP payload type of the output."`
	Packets       uint64              `json:"packets" help:"RTP packets after merge and repair."`
	Bytes         uint64              `json:"bytes" help:"RTP bytes after merge and repair."`
	Repaired      uint64              `json:"repaired" metric:"repaired_packets" help:"Packets that no leg delivered and that FEC rebuilt." doc:"Packets that FEC rebuilt. With lost, it makes the loss before repair."`
	Lost          uint64              `json:"lost" metric:"lost_packets" help:"Packets missing from the output, after merge and repair."`
	Restarts      uint64              `json:"restarts" help:"Times that the receiver locked on to a new stream."`
	SkewSeconds   float64             `json:"skew_seconds" help:"How long leg 2 arrives after leg 1; negative when it leads."`
	BufferedBytes int                 `json:"buffered_bytes" help:"Memory held for skew and repair."`
	FEC           FECStatus           `json:"fec" prefix:"fec_"`
	Output        OutputStatus        `json:"output" prefix:"output_"`
	Essence       *EssenceStatus      `json:"essence,omitempty" prefix:"essence_" doc:"Present while PCM flows, or uncompressed video that an alarm watches."`
	TS            *mpegts.Report      `json:"ts,omitempty" prefix:"ts_" doc:"Present while it is enabled and has a transport stream."`
	Legs          []ReceiverLegStatus `json:"legs" prefix:"leg_" label:"leg"`
	Selection     *SelectionStatus    `json:"selection,omitempty" prefix:"selection_" doc:"Present where redundancy is select."`
}

// FECStatus describes the parity that a receiver sees.
type FECStatus struct {
	Format                  string  `json:"format" enum:"2022-1,2022-5,unknown"`
	Columns                 int     `json:"columns" help:"L of the parity that arrives, or 0." doc:"L, or 0 until column parity arrives."`
	Rows                    int     `json:"rows" help:"D of the parity that arrives, or 0."`
	Rejected                uint64  `json:"rejected" metric:"rejected_packets" help:"Parity packets that did not match the media." doc:"Parity that could not be used."`
	MaxBlockSize            int     `json:"max_block_size" metric:"max_block_size_packets" help:"The max_block_size in force."`
	MaxBlockSizeTimeSeconds float64 `json:"max_block_size_time_seconds" help:"The max_block_size_time in force."`
	Error                   string  `json:"error,omitempty" doc:"Why parity was rejected, if any was in the last ten seconds."`
}

// OutputStatus describes a receiver's output.
type OutputStatus struct {
	counters.Output
	Location string `json:"location" doc:"As configured."`
	Dropped  uint64 `json:"dropped" metric:"dropped_packets" help:"Packets that the output could not take."`
	Error    string `json:"error,omitempty"`

	SRT *SRTStatus `json:"srt,omitempty" prefix:"srt_" doc:"Present for srt://."`
}

// ReceiverLegStatus describes one leg of a receiver.
type ReceiverLegStatus struct {
	LegStatus
	counters.ReceiverLeg
	Source          netip.AddrPort      `json:"source,omitzero" doc:"Where the stream was last heard from."`
	SSRC            uint32              `json:"ssrc" doc:"The SSRC under which the leg last delivered the stream."`
	Lost            uint64              `json:"lost" metric:"lost_packets" help:"Packets that the leg had not delivered when their window closed."`
	Late            uint64              `json:"late" metric:"late_packets" help:"Packets that came after their window."`
	Duplicates      uint64              `json:"duplicates" metric:"duplicate_packets" help:"Packets that the leg delivered twice."`
	Foreign         uint64              `json:"foreign" metric:"foreign_packets" help:"Packets of another stream."`
	Malformed       uint64              `json:"malformed" metric:"malformed_packets" help:"Datagrams that were not RTP or parity."`
	Unauthenticated uint64              `json:"unauthenticated" metric:"unauthenticated_packets" help:"Datagrams that were not SRTP under the key."`
	Replayed        uint64              `json:"replayed" metric:"replayed_packets" help:"SRTP packets that came again."`
	Overruns        uint64              `json:"overruns" metric:"overrun_packets" help:"Datagrams that the system dropped from the leg's full socket."`
	JitterSeconds   float64             `json:"jitter_seconds" help:"Interarrival jitter (RFC 3550)."`
	RTCP            *ReceiverRTCPStatus `json:"rtcp,omitempty" prefix:"" doc:"Absent while RTCP is off."`
}
