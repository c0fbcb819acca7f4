// Package inspect measures the packets of an RTP stream, so that they can be held against their description.
// It owns no socket, goroutine or clock, and allocates nothing for each packet.
package inspect

import "time"

// Description says how a stream's payloads are to be read. The zero value is a stream without an SDP.
type Description struct {
	// PayloadType, Encoding, ClockRate and Channels are the a=rtpmap.
	PayloadType uint8
	Encoding    string
	ClockRate   uint32
	Channels    int
	// Sampling and Depth are those of RFC 4175, and FramePeriod is the time of one frame. Zero is unstated.
	Sampling    string
	Depth       int
	FramePeriod time.Duration
	// Width, Height and Interlaced are the raster of video.
	Width, Height int
	Interlaced    bool
	// Colorimetry, such as "BT709", and FullRange say how a thumbnail gets its colours.
	Colorimetry string
	FullRange   bool
	// WatchPicture has the pixels of uncompressed video read, for BlackFor and FrozenFor.
	WatchPicture bool
}

// Facts is what the packets of a stream have been over about the last second. A zero field is unknown.
// They start afresh with each route, SSRC and long pause.
type Facts struct {
	// Lag is how long after the TAI of its timestamp the earliest packet came. It is known from the first
	// packet, if Timed, and only modulo the turn of the timestamps.
	Timed bool
	Lag   time.Duration
	// ClockRate is how fast the timestamps run, in Hz. It is known once they have kept
	// one pace for five seconds, so that neither a stall nor a jump shows in it.
	ClockRate float64

	// Mixed says that two SSRCs take turns.
	Mixed bool

	// Measured says that there have been enough packets for the fields below.
	Measured bool
	// PayloadType is the one that most packets came with, before a sender replaced it.
	PayloadType uint8
	// Size is that of most payloads, or of any if none prevails.
	Size, LargestSize int
	// Unfit says that most payloads cannot be of the described encoding, and Shape what they look like.
	Unfit bool
	Shape Kind
	// BytesPerTick is the size of a sample of all channels, if the payloads are PCM at all.
	BytesPerTick int

	Audio   AudioFacts
	Picture PictureFacts
}

// MaxChannels is the most that are metered: ST 2110-30's level C.
const MaxChannels = 64

// AudioFacts is the level of L16 or L24.
type AudioFacts struct {
	// Peaks has the largest sample of each of Channels, as a share of full scale.
	Channels int
	Peaks    [MaxChannels]float32
	// SilentFor is how long no channel has reached -60 dBFS.
	SilentFor time.Duration
}

// PictureFacts describes the frames of RFC 4175 video.
type PictureFacts struct {
	// Lines and LineBytes are those of the latest two frames in a row that came whole and alike.
	Lines, LineBytes int
	// PixelBits is known only where a line takes more than one segment.
	PixelBits  int
	Interlaced bool
	// ShortestFrame and LongestFrame are the steps of the timestamp between the latest frames.
	// Where those differ only by rounding, both are their mean.
	ShortestFrame, LongestFrame float64
	// Watched says that the pixels are read. BlackFor is then how long 99 % of each frame has been
	// below a tenth of white, and FrozenFor how long the frames have been the same, bit for bit.
	Watched             bool
	BlackFor, FrozenFor time.Duration
}

// Kind is what some bytes look like.
type Kind uint8

// The kinds of datagram and of payload.
const (
	Unknown Kind = iota
	TS
	RawVideo
	RTP
	RTCP
	SRT
)
