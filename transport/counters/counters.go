// Package counters is where a new counter of an endpoint is declared. The engine increments these structs, and both
// transport's Stats types and the node's status types embed them, so that one field such as
//
//	Retries uint64 `json:"retries" help:"Packets that were sent again."`
//
// is also a field of /api/v1/status, a metric and a property of the OpenAPI description. Every field is a uint64.
// Package node/status explains the tags.
//
// The counters of the first release are direct fields of those types. They cannot move here, since a composite
// literal cannot name a promoted field.
package counters

// Sender counts for a sender as a whole.
type Sender struct{}

// Input counts for a sender's input.
type Input struct {
	RepeatedFrames uint64 `json:"repeated_frames" help:"Frames that were sent again, since the next one was not there in time."`
	DroppedFrames  uint64 `json:"dropped_frames" help:"Frames that were not sent, since their time had passed."`
	Skips          uint64 `json:"skips" help:"Times that the sender was over a second from its clock, and jumped to it."`
}

// SenderLeg counts for one leg of a sender.
type SenderLeg struct{}

// Receiver counts for a receiver as a whole.
type Receiver struct {
	OtherPayloadType uint64 `json:"other_payload_type" metric:"other_payload_type_packets" help:"Packets that were kept out of the output, since the SDP has another payload type."`
	SpliceDropped    uint64 `json:"splice_dropped" metric:"splice_dropped_packets" help:"Packets that were left out at a splice: parts of frames, and what a lagging source repeated."`
	UnfinishedFrames uint64 `json:"unfinished_frames" help:"Times that splice left out a frame of which the source, running on, had sent only a part."`
}

// Output counts for a receiver's output.
type Output struct {
	ConcealedFrames uint64 `json:"concealed_frames" help:"Recorded frames in which what was missing was taken from the frame before."`
	RepeatedFrames  uint64 `json:"repeated_frames" help:"Frames that were recorded again in place of missing ones."`
	InsertedSamples uint64 `json:"inserted_samples" help:"Samples of silence, for each channel, that were recorded in place of missing ones."`
}

// ReceiverLeg counts for one leg of a receiver.
type ReceiverLeg struct {
	Filtered uint64 `json:"filtered" metric:"filtered_packets" help:"Datagrams from another address than source_ip."`
}
