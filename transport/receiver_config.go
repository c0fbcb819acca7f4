package transport

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
)

// ReceiverConfig is what stays fixed for the life of a Receiver.
type ReceiverConfig struct {
	// Name identifies the receiver in the log.
	Name   string
	Output Output
	// Select treats the legs as independent flows and picks one by VSF TR-02.
	// Otherwise they are copies, merged by ST 2022-7.
	Select bool
	// Splice makes the output one unbroken RTP stream across activations and restarts of the sender,
	// for as long as the Description's format stays. Video is cut between frames, and leaves a frame later.
	Splice bool
	// MaxSkew is how long a gap waits for the other leg. Zero means 50 ms.
	MaxSkew time.Duration
	// Delay, if set, holds every packet for this long. A gap then waits no longer.
	Delay time.Duration
	// MaxBlockSize and MaxBlockSizeTime are how many packets and how long a gap waits
	// for repair (H.701 9.7.2 and 9.7.3). Zero follows the stream's matrix and rate.
	MaxBlockSize     int
	MaxBlockSizeTime time.Duration
	// MaxBuffer bounds the bytes of packets held for skew and repair. Zero means 256 MiB.
	MaxBuffer int
	RTCP      ReceiverRTCP
	SRTP      SRTP
}

// OutputKind says where a receiver's stream goes.
type OutputKind uint8

// The kinds of output.
const (
	OutputDiscard OutputKind = iota // nowhere
	OutputRTP                       // RTP packets to Addr
	OutputUDP                       // payloads to Addr
	OutputFile                      // payloads to Path; "-" is standard output, ".wav" gets samples and ".y4m" frames
	OutputSink                      // RTP packets to Sink
	OutputSRT                       // payloads over SRT
)

// Output describes where a receiver's stream goes.
type Output struct {
	Kind OutputKind
	Addr netip.AddrPort
	// Interface carries the output when Addr is a multicast group.
	Interface Interface
	Path      string
	// Layout, if set, has uncompressed video written to Path as bare frames.
	Layout Layout
	Sink   Sink
	SRT    SRT
}

// ReceiverParams is what an activation sets. Without legs the receiver is disabled.
type ReceiverParams struct {
	// Legs holds leg 1 and, optionally, leg 2.
	Legs []ReceiverLeg
	// ClockRate is the RTP clock in Hz, for jitter. Zero means 90 kHz.
	ClockRate uint32
	// Audio describes L16 or L24 payloads, for a WAV output. Without it, that goes by Description.
	Audio Audio
	// Segmented says that the fields of interlaced video are the halves of a progressive frame (PsF), for a Y4M output.
	Segmented bool
	// Description is what the stream should be.
	Description Description
	// PayloadTypes, if it has any, are the only ones that reach the output.
	PayloadTypes []uint8
	// DuplicationDelay is added to MaxSkew (RFC 7197).
	DuplicationDelay time.Duration
	Bandwidth        Bandwidth
	// Recovery says that no one asked for these parameters anew. Otherwise the groups
	// that the receiver keeps are announced to the network again.
	Recovery bool
}

// ReceiverLeg is one path of a receiver, with every address resolved.
// Each address is a multicast group or the interface's own; a zero one is off.
type ReceiverLeg struct {
	Enabled   bool
	Interface Interface
	// Source, if set, is the only sender heard.
	Source           netip.Addr
	RTP, Column, Row netip.AddrPort
	// FECFormat is what the SDP declared. Zero detects it from the packets.
	FECFormat fec.Format
	// RTCP is where the sender's reports arrive.
	RTCP netip.AddrPort
	// FeedbackTarget, if set, takes this receiver's reports by unicast (RFC 5760).
	FeedbackTarget netip.AddrPort
	// Feedback is the model that the SDP declared.
	Feedback FeedbackModel
	// SenderSSRC is the SSRC that the SDP declared, which this receiver's RTCP then avoids.
	SenderSSRC uint32
}
