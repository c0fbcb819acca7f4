package transport

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// SenderConfig is what stays fixed for the life of a Sender.
type SenderConfig struct {
	// Name identifies the sender in the log.
	Name  string
	Input Input
	// PayloadType replaces that of the input.
	PayloadType uint8
	// Encoding is the name in a=rtpmap. With "raw" (RFC 4175) or "smpte291" (RFC 8331), the sequence
	// bits in the payload run on when an RTP input restarts. No other payload is ever altered.
	Encoding string
	// ClockRate is the RTP clock in Hz.
	ClockRate uint32
	// Description is what the input should be.
	Description Description
	// SSRC is used on both legs, zero included. With an SRTP key, a random one is used in its place.
	SSRC uint32
	// TTL applies to multicast. Zero means 32.
	TTL  uint8
	DSCP uint8
	// MTU bounds the IP packets sent, parity included. Zero means 1500.
	MTU int
	// Burst bounds how many packets of a generated or file input leave together. Zero means 16.
	Burst     int
	FECFormat fec.Format
	RTCP      SenderRTCP
	SRTP      SRTP
}

// RelayedPayloadType returns the payload type of a relay whose receiver has the Description d, which the relay then follows.
// It is PayloadType, so that a change of route does not cut off the relay's receivers, unless RFC 3551 has given that to other media.
func (c SenderConfig) RelayedPayloadType(d Description) uint8 {
	const lastStatic, firstDynamic = 34, 96
	asConfigured := d.Encoding == c.Encoding && d.ClockRate == c.ClockRate && d.Channels == c.Description.Channels
	if c.PayloadType <= lastStatic && c.PayloadType != d.PayloadType && !asConfigured {
		return firstDynamic
	}
	return c.PayloadType
}

// InputKind says where a sender's media comes from.
type InputKind uint8

// The kinds of input.
const (
	InputUDP      InputKind = iota + 1 // a bare transport stream at Addr
	InputRTP                           // any RTP at Addr
	InputFile                          // a transport stream or WAV at Path; "-" is standard input
	InputTone                          // generated audio, as Audio describes
	InputBars                          // generated video, as Video describes
	InputReceiver                      // the output of Receiver
	InputSource                        // the RTP packets of Source
	InputFrames                        // Y4M at Path, or bare frames of Layout and Video; "-" is standard input
	InputSRT                           // a transport stream over SRT
	InputFFmpeg                        // any file at Path, through FFmpeg: as Video describes, or else as Audio does, or else as a transport stream
)

// Input describes where a sender's media comes from.
type Input struct {
	Kind InputKind
	// Addr is a local address or a multicast group, which is joined on Interface.
	Addr      netip.AddrPort
	Interface Interface
	// From, if set, is the only host that is heard at Addr. A group is joined for that source alone.
	From netip.Addr
	Path string
	// BitRate paces a transport stream at Path that has no PCRs. It is the stream's own, in bit/s.
	BitRate int64
	// WAV says that Path holds WAV that matches Audio, not a transport stream.
	WAV      bool
	Loop     bool
	Audio    Audio
	Video    Video
	Receiver *Receiver
	Source   Source
	// Layout is that of bare frames. Without one, InputFrames reads Y4M, and tells Headers of it if that is set.
	Layout  Layout
	Headers HeaderWatcher
	SRT     SRT
	// Retime, unless zero, has the media of InputRTP or InputSource wait for so long, at most 2 s. It then
	// leaves in even packets that are stamped with TAI. Audio or Video says what it is.
	Retime time.Duration
}

// SenderParams is what an activation sets. Without legs the sender is disabled.
type SenderParams struct {
	// Legs holds leg 1 and, optionally, leg 2.
	Legs []SenderLeg
	// Recovery says that no one asked for these parameters anew. An input
	// that has been started then runs on, or stays ended, whatever becomes of the legs.
	Recovery bool
	// Ended, in a recovery, says that an earlier Sender played the input to its end. It is then not started.
	Ended bool
}

// SenderLeg is one path of a sender, with every address resolved.
type SenderLeg struct {
	Enabled   bool
	Interface Interface
	RTP       Flow
	// Column and Row carry parity. Column alone is 1D FEC.
	Column, Row Flow
	// Columns and Rows are the FEC matrix, L and D.
	Columns, Rows int
	RTCP          Flow
	Redundancy    tr02.Redundancy
}

// Flow is a stream of datagrams from a leg's interface. Without a Destination it is off.
type Flow struct {
	SourcePort  uint16
	Destination netip.AddrPort
}
