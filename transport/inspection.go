package transport

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/inspect"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/tr101290"
	"github.com/nmosnode/nmosnode/transport/mpegts"
)

type (
	// Description says how a stream's payloads are to be read, for StreamStats. It alters no packet.
	Description = inspect.Description
	// StreamStats is what the packets of an enabled endpoint have been over about the last second.
	StreamStats = inspect.Facts
	// Stray describes the datagrams that a port has lately had and could not use.
	Stray = inspect.Stray
)

// What a Stray, or a payload that does not fit its Description, looks like. Zero is none of these.
const (
	LooksLikeTS       = inspect.TS
	LooksLikeRawVideo = inspect.RawVideo
	LooksLikeRTP      = inspect.RTP
	LooksLikeRTCP     = inspect.RTCP
	LooksLikeSRT      = inspect.SRT
)

// inspection runs every check of a stream: on what a sender sends, and on what a receiver outputs.
type inspection struct {
	inspector inspect.Inspector
	ts        tr101290.Checker
	previews  []previewTap
}

// describe says what the packets that follow should be.
func (in *inspection) describe(d Description) {
	if in.inspector.Describe(d) {
		in.restart()
	}
}

// restart says that the next packet begins another stream.
func (in *inspection) restart() {
	in.inspector.Forget()
	in.ts.Restart()
}

// packet takes the stream's next packet. Packets come in order, each once.
func (in *inspection) packet(now time.Duration, p rtp.Packet) {
	if in.inspector.Packet(now, p) {
		in.ts.Restart()
	}
	if in.inspector.IsTS() {
		in.ts.Payload(now, p.Payload())
	}
	for _, t := range in.previews {
		t.Packet(p)
	}
}

// report returns what is known at now, whose TAI is tai.
func (in *inspection) report(now, tai time.Duration) (StreamStats, *mpegts.Report) {
	if !in.inspector.IsTS() {
		return in.inspector.Facts(now, tai), nil
	}
	return in.inspector.Facts(now, tai), in.ts.Report(now)
}
