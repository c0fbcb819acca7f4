package status

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/transport/counters"
	"github.com/nmosnode/nmosnode/transport/mpegts"
)

// SenderStatus describes a sender.
type SenderStatus struct {
	EndpointStatus
	counters.Sender
	Problems []Problem         `json:"problems" prefix:"problem_" help:"What is wrong with the endpoint."`
	SSRC     uint32            `json:"ssrc" doc:"The SSRC that it sends."`
	Input    InputStatus       `json:"input" prefix:"input_"`
	Packets  uint64            `json:"packets" help:"RTP packets sent, counted once however many legs carry them."`
	Bytes    uint64            `json:"bytes" help:"RTP bytes sent, counted once however many legs carry them."`
	Essence  *EssenceStatus    `json:"essence,omitempty" prefix:"essence_" doc:"Present while PCM flows, or uncompressed video that an alarm watches."`
	TS       *mpegts.Report    `json:"ts,omitempty" prefix:"ts_" doc:"Present while it is enabled and has a transport stream."`
	Legs     []SenderLegStatus `json:"legs" prefix:"leg_" label:"leg"`
}

// InputStatus describes a sender's input.
type InputStatus struct {
	counters.Input
	Location  string `json:"location" doc:"As configured."`
	Flowing   bool   `json:"flowing" help:"Whether media arrives at the input."`
	Ended     bool   `json:"ended" help:"Whether the input's file has been played to its end."`
	Packets   uint64 `json:"packets" help:"Packets taken from the input."`
	Bytes     uint64 `json:"bytes" help:"Bytes taken from the input."`
	Malformed uint64 `json:"malformed" metric:"malformed_packets" help:"Datagrams that were not what the input carries."`
	Oversize  uint64 `json:"oversize" metric:"oversize_packets" help:"Packets that exceed the MTU, or whose parity does."`
	Unsealed  uint64 `json:"unsealed" metric:"unsealed_packets" help:"Packets that SRTP held back, mostly repeats of a sequence number."`
	Lost      uint64 `json:"lost" metric:"lost_packets" help:"Sequence numbers missing from an RTP input."`
	Restarts  uint64 `json:"restarts" help:"New streams on an RTP input, and jumps of a generator's clock."`
	Overruns  uint64 `json:"overruns" metric:"overrun_packets" help:"Datagrams that the system dropped from the input's full socket."`
	Error     string `json:"error,omitempty"`

	SRT    *SRTStatus    `json:"srt,omitempty" prefix:"srt_" doc:"Present for srt://."`
	Retime *RetimeStatus `json:"retime,omitempty" prefix:"retime_" doc:"Present with retime: true."`
}

// RetimeStatus describes an input that is retimed. It counts frames of video, or samples of all channels.
type RetimeStatus struct {
	LatencySeconds float64 `json:"latency_seconds" help:"How long the input waits to be sent: the mean of the last second, or 0 while nothing is sent."`
	Inserted       uint64  `json:"inserted" help:"Samples of silence or repeated frames that stood in for missing input."`
	Dropped        uint64  `json:"dropped" help:"Samples or frames of the input that could not be sent in time."`
	DriftInserted  uint64  `json:"drift_inserted" help:"Samples or frames that were repeated to follow a slow source clock."`
	DriftDropped   uint64  `json:"drift_dropped" help:"Samples or frames that were left out to follow a fast source clock."`
	Unfit          uint64  `json:"unfit" help:"Packets of PCM or frames of video that were left out, since they were not of the described format."`
}

// SenderLegStatus describes one leg of a sender.
type SenderLegStatus struct {
	LegStatus
	counters.SenderLeg
	Source  netip.AddrPort    `json:"source"`
	Dropped uint64            `json:"dropped" metric:"dropped_packets" help:"Packets that the system refused to send."`
	RTCP    *SenderRTCPStatus `json:"rtcp,omitempty" prefix:"" doc:"Absent while RTCP is off."`
}
