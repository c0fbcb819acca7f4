package transport

import (
	"net/netip"
	"reflect"
	"time"

	"github.com/nmosnode/nmosnode/transport/counters"
	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/mpegts"
)

// SenderStats is a snapshot of a Sender. Counters run for its whole life.
type SenderStats struct {
	counters.Sender
	Enabled bool
	SSRC    uint32
	Input   InputStats
	// Packets and Bytes count the RTP stream once, however many legs carry it.
	Packets, Bytes uint64
	Legs           [2]SenderLegStats
	Stream         StreamStats
	// TS is nil unless the endpoint is enabled and has had a transport stream.
	TS *mpegts.Report
}

// InputStats describes a sender's input.
type InputStats struct {
	counters.Input
	// Flowing is true while media arrives.
	Flowing        bool
	Packets, Bytes uint64
	// Malformed counts datagrams that were not what the input carries, and Stray describes the latest.
	Malformed uint64
	Stray     Stray
	// Oversize counts packets that exceed the MTU, or whose parity does. They leave in fragments.
	Oversize uint64
	// Unsealed counts packets that SRTP held back, mostly repeats of a sequence number.
	Unsealed uint64
	// Overruns counts datagrams that the system dropped from the input's full socket.
	Overruns uint64
	// Lost counts sequence numbers missing from an RTP input.
	Lost uint64
	// Restarts counts new streams on an RTP input, and jumps of a generator's clock.
	Restarts uint64
	// Retime is nil unless Input.Retime is set.
	Retime *RetimeStats
	// Ended is true once a file has been played to its end, until the sender is disabled or plays it again.
	Ended bool
	// Error says why a file input stopped, why a Source is failing, or what a network input has lost.
	Error string
	// SRT is nil for any other kind of input.
	SRT *SRTStats
}

// SenderLegStats describes one leg of a sender.
type SenderLegStats struct {
	counters.SenderLeg
	Enabled bool
	// Up is true while the leg's packets leave without error.
	Up             bool
	Packets, Bytes uint64
	FECPackets     uint64
	// Dropped counts packets that the system refused, and Error gives the current cause.
	Dropped uint64
	Error   string
	// Largest is the size of its largest recent IP packet, parity included. Above the link's MTU, that leaves in fragments.
	Largest int
	// RTCP is nil while RTCP is off.
	RTCP *SenderRTCPStats
}

// ReceiverStats is a snapshot of a Receiver. Counters run for its whole life.
type ReceiverStats struct {
	counters.Receiver
	Enabled bool
	// Flowing is true while packets reach the output.
	Flowing     bool
	SSRC        uint32
	PayloadType uint8
	// Packets and Bytes count the RTP stream after merge and repair.
	Packets, Bytes uint64
	// Repaired counts packets rebuilt from parity, and Lost those missing from the output.
	// Their sum is the loss before repair.
	Repaired, Lost uint64
	// Restarts counts the times that the receiver locked on to a new stream.
	Restarts uint64
	// Skew is how long leg 2 arrives after leg 1; negative when leg 2 leads.
	Skew time.Duration
	// BufferedBytes is the memory held for skew and repair.
	BufferedBytes int
	FEC           FECStats
	Output        OutputStats
	Legs          [2]ReceiverLegStats
	Stream        StreamStats
	// OutputDescription is the route's, with the payload type that the output's packets have.
	OutputDescription Description
	// TS is nil unless the endpoint is enabled and has had a transport stream.
	TS *mpegts.Report
	// OtherType describes the latest packets that were kept out of the output for their payload type.
	OtherType Stray
	// Selection is nil unless the receiver selects by TR-02.
	Selection *SelectionStats
}

// FECStats describes the parity that a receiver sees.
type FECStats struct {
	Format fec.Format
	// Columns and Rows are L and D, zero until column parity arrives.
	Columns, Rows int
	// Rejected counts parity that could not be used, and Error gives the current cause.
	Rejected uint64
	Error    string
	// MaxBlockSize and MaxBlockSizeTime are the limits in force.
	MaxBlockSize     int
	MaxBlockSizeTime time.Duration
}

// OutputStats describes a receiver's output.
type OutputStats struct {
	counters.Output
	// Dropped counts packets that the output could not take, and Error gives the current cause.
	Dropped uint64
	Error   string
	// SRT is nil for any other kind of output.
	SRT *SRTStats
}

// ReceiverLegStats describes one leg of a receiver.
type ReceiverLegStats struct {
	counters.ReceiverLeg
	Enabled bool
	// Up is true while the stream arrives on this leg.
	Up             bool
	Source         netip.AddrPort
	SSRC           uint32
	Packets, Bytes uint64
	FECPackets     uint64
	// Lost counts packets that this leg had not delivered when their window closed.
	Lost uint64
	// Late counts packets that came after their window, and Duplicates those it delivered twice.
	Late, Duplicates uint64
	// Foreign counts packets of another stream.
	Foreign uint64
	// Malformed counts datagrams that were not RTP or parity. Stray describes the latest of those on the
	// media's port, or the latest RTP that the leg turned away for its payload type.
	Malformed uint64
	Stray     Stray
	// Unauthenticated counts datagrams that were not SRTP under the key, and Replayed those that were but came again.
	Unauthenticated, Replayed uint64
	// Overruns counts the leg's media datagrams that this host dropped, for want of buffer or time.
	Overruns uint64
	Jitter   time.Duration
	// OtherSource is the first address that Filtered has counted since the activation.
	OtherSource netip.Addr
	// Error says why the leg's group could not be joined again.
	Error string
	// RTCP is nil while RTCP is off.
	RTCP *ReceiverRTCPStats
}

// sum adds two structs of package counters field by field, for a receiver counts both in its mergers and outside them.
func sum[T any](a, b T) T {
	to, from := reflect.ValueOf(&a).Elem(), reflect.ValueOf(&b).Elem()
	for i := range to.NumField() {
		to.Field(i).SetUint(to.Field(i).Uint() + from.Field(i).Uint())
	}
	return a
}
