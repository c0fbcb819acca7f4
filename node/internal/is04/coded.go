package is04

import (
	"slices"

	"github.com/nmosnode/nmosnode/sdp"
)

// The media types that have attributes of their own.
const (
	mediaTypeJPEGXS = "video/jxsv"
	mediaTypeH264   = "video/H264"
)

// Coding holds the attributes of a Flow of coded video (BCP-006-01, BCP-006-02).
type Coding struct {
	Profile  string `json:"profile,omitempty"`
	Level    string `json:"level,omitempty"`
	Sublevel string `json:"sublevel,omitempty"`
	// BitRate is that of the codestream, in kb/s.
	BitRate int `json:"bit_rate,omitempty"`
}

// Transmission holds the attributes of a Sender that the Sender Attributes register adds.
type Transmission struct {
	// BitRate is that of the IP packets of one leg, in kb/s.
	BitRate       int    `json:"bit_rate,omitempty"`
	PacketMode    string `json:"packet_transmission_mode,omitempty"`
	SenderType    string `json:"st2110_21_sender_type,omitempty"`
	ParameterSets string `json:"parameter_sets_transport_mode,omitempty"`
}

// DescribeTransmission returns what the SDP says of how a stream is sent. bitRate is zero if it is unknown.
func DescribeTransmission(media sdp.Media, bitRate int) Transmission {
	t := Transmission{BitRate: bitRate}
	if video, _ := media.Video(); slices.Contains([]string{"2110TPN", "2110TPNL", "2110TPW"}, video.SenderType) {
		t.SenderType = video.SenderType
	}
	switch media.MediaType() {
	case mediaTypeJPEGXS:
		// RFC 9134 section 7.1: transmode is 1 unless it is stated, and only slices may be out of order.
		t.PacketMode = map[string]string{"0": "codestream", "1": "slice_sequential"}[param(media, "packetmode")]
		if t.PacketMode == "slice_sequential" && param(media, "transmode") == "0" {
			t.PacketMode = "slice_out_of_order"
		}
	case mediaTypeH264:
		t.PacketMode = map[string]string{
			"": "single_nal_unit", "0": "single_nal_unit", "1": "non_interleaved_nal_units", "2": "interleaved_nal_units",
		}[param(media, "packetization-mode")]
		if param(media, "sprop-parameter-sets") != "" {
			t.ParameterSets = "in_and_out_of_band" // The encoder may repeat them in the stream.
		}
	}
	return t
}

// coding describes coded video whose IP packets have bitRate.
func coding(media sdp.Media, bitRate int) (c Coding) {
	// The size of the packets is not known, so this takes the headers of the largest that ST 2110-10 allows.
	const packet, headers = 1480, 44
	c.BitRate = int((int64(bitRate)*(packet-headers) + packet - 1) / packet)
	switch media.MediaType() {
	case mediaTypeJPEGXS:
		c.Profile, c.Level, c.Sublevel = param(media, "profile"), param(media, "level"), param(media, "sublevel")
	case mediaTypeH264:
		c.Profile, c.Level = h264ProfileLevel(media)
	}
	return c
}

func param(media sdp.Media, name string) string {
	value, _ := media.Params.Get(name)
	return value
}
