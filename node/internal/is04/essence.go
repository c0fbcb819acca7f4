package is04

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/nmosnode/nmosnode/sdp"
)

// Picture holds the attributes of a video Flow.
type Picture struct {
	FrameWidth             int         `json:"frame_width"`
	FrameHeight            int         `json:"frame_height"`
	InterlaceMode          string      `json:"interlace_mode"`
	Colorspace             string      `json:"colorspace"`
	TransferCharacteristic string      `json:"transfer_characteristic"`
	Components             []Component `json:"components,omitempty"`
}

// Component is one plane of a picture.
type Component struct {
	Name     string `json:"name"`
	Width    int    `json:"width"`
	Height   int    `json:"height"`
	BitDepth int    `json:"bit_depth"`
}

// Channel is one channel of an audio Source.
type Channel struct {
	Label  string `json:"label"`
	Symbol string `json:"symbol,omitempty"`
}

// DIDSDID names a kind of ancillary data.
type DIDSDID struct {
	DID  string `json:"DID"`
	SDID string `json:"SDID"`
}

// FlowHints gives what IS-04 wants to know of a flow and its SDP may not say.
type FlowHints struct {
	GrainRate   Rational `yaml:"grain_rate"`
	FrameWidth  int      `yaml:"frame_width" range:"1,32767"`
	FrameHeight int      `yaml:"frame_height" range:"1,32767"`
	// BitRate is that of coded video without its packets' headers, in kb/s.
	BitRate int `yaml:"bit_rate" unit:"kb/s" range:"1,400000000"`
}

// Describe returns the Source and the Flow of a stream, without their Core and their references.
// What the SDP says counts before the hints. Where neither gives a value that IS-04 requires, it
// is that of 1080-line, 25 Hz video, and assumed names it. bitRate is the Sender's, or zero.
func Describe(format Format, media sdp.Media, bitRate int, hints FlowHints) (source Source, flow Flow, assumed []string) {
	source.Format, flow.Format, flow.MediaType = format, format, media.MediaType()
	video, _ := media.Video() // unusable parameters count as unstated
	if flow.MediaType == mediaTypeH264 {
		video = withH264Picture(video, media)
	}
	flow.GrainRate = cmp.Or(Rational(video.FrameRate), hints.GrainRate)
	switch format {
	case FormatVideo:
		video.Width, video.Height = cmp.Or(video.Width, hints.FrameWidth), cmp.Or(video.Height, hints.FrameHeight)
		if video.Width == 0 {
			video.Width = 1920
			assumed = append(assumed, "frame_width")
		}
		if video.Height == 0 {
			video.Height = 1080
			assumed = append(assumed, "frame_height")
		}
		flow.Picture = picture(video, flow.MediaType == "video/raw" || flow.MediaType == mediaTypeJPEGXS)
		if flow.MediaType != "video/raw" {
			flow.Coding = coding(media, bitRate)
			flow.BitRate = cmp.Or(hints.BitRate, flow.BitRate)
		}
	case FormatAudio:
		source.Channels = channels(media)
		flow.SampleRate = Rational{int(media.ClockRate), 1}
		if bits, linear := strings.CutPrefix(media.Encoding, "L"); linear {
			flow.BitDepth, _ = strconv.Atoi(bits)
		}
	case FormatData:
		flow.DIDSDID = didSDIDs(media.Params)
	}
	if flow.GrainRate == (Rational{}) && (format == FormatVideo || format == FormatMux || flow.MediaType == "video/smpte291") {
		flow.GrainRate = Rational{25, 1}
		assumed = append(assumed, "grain_rate")
	}
	source.GrainRate = flow.GrainRate
	return source, flow, assumed
}

func picture(v sdp.Video, needsComponents bool) *Picture {
	p := &Picture{
		FrameWidth: v.Width, FrameHeight: v.Height, InterlaceMode: "progressive",
		Colorspace: cmp.Or(v.Colorimetry, "BT709"), TransferCharacteristic: cmp.Or(v.TCS, "SDR"),
	}
	if v.Segmented {
		p.InterlaceMode = "interlaced_psf"
	} else if v.Interlace {
		p.InterlaceMode = "interlaced_tff" // ST 2110-20 sends the first field first
	}
	if needsComponents || v.Sampling != "" {
		p.Components = components(v)
	}
	return p
}

func components(v sdp.Video) []Component {
	system, ratio, _ := strings.Cut(cmp.Or(v.Sampling, "YCbCr-4:2:2"), "-")
	// The schema's list of names is closed, so XYZ and KEY take the nearest.
	names := []string{"Y", "Cb", "Cr"}
	switch system {
	case "ICtCp":
		names = []string{"I", "Ct", "Cp"}
	case "RGB", "BGR", "XYZ":
		names = []string{"R", "G", "B"}
	case "RGBA", "BGRA":
		names = []string{"R", "G", "B", "A"}
	case "KEY":
		names = []string{"A"}
	}
	across, down := 1, 1
	switch ratio {
	case "4:2:2":
		across = 2
	case "4:2:0":
		across, down = 2, 2
	case "4:1:1":
		across = 4
	}
	list := make([]Component, len(names))
	for i, name := range names {
		list[i] = Component{name, v.Width, v.Height, cmp.Or(v.Depth, 10)}
		if name[0] == 'C' {
			list[i].Width, list[i].Height = (v.Width+across-1)/across, (v.Height+down-1)/down
		}
	}
	return list
}

// channelGroups gives the IS-04 symbols of the groups in ST 2110-30's channel-order.
var channelGroups = map[string][]string{
	"M": {"M1"}, "DM": {"M1", "M2"}, "ST": {"L", "R"}, "LTRT": {"Lt", "Rt"},
	"51":   {"L", "R", "C", "LFE", "Ls", "Rs"},
	"71":   {"L", "R", "C", "LFE", "Lss", "Rss", "Lrs", "Rrs"},
	"SGRP": make([]string, 4), "222": make([]string, 24),
}

// channels follows channel-order as far as it goes. The other channels have no symbol.
func channels(media sdp.Media) []Channel {
	count := max(media.Channels, 1)
	var symbols []string
	order, _ := media.Params.Get("channel-order")
	if groups, ok := strings.CutPrefix(strings.ToUpper(order), "SMPTE2110."); ok {
		for group := range strings.SplitSeq(strings.Trim(groups, "() "), ",") {
			group = strings.TrimSpace(group)
			if known, ok := channelGroups[group]; ok {
				symbols = append(symbols, known...)
			} else if n, err := strconv.ParseUint(strings.TrimPrefix(group, "U"), 10, 7); err == nil {
				symbols = append(symbols, make([]string, n)...)
			} else {
				break
			}
		}
	}
	list := make([]Channel, count)
	for i := range list {
		list[i].Label = "Channel " + strconv.Itoa(i+1)
		if i < len(symbols) {
			list[i].Symbol = symbols[i]
		}
	}
	return list
}

// didSDIDs reads the DID_SDID={0x61,0x02} parameters of RFC 8331.
func didSDIDs(params sdp.Params) []DIDSDID {
	var list []DIDSDID
	for _, p := range params {
		first, second, _ := strings.Cut(strings.Trim(p.Value, "{} "), ",")
		did, errDID := strconv.ParseUint(strings.TrimSpace(first), 0, 8)
		sdid, errSDID := strconv.ParseUint(strings.TrimSpace(second), 0, 8)
		if strings.EqualFold(p.Name, "DID_SDID") && errDID == nil && errSDID == nil {
			list = append(list, DIDSDID{fmt.Sprintf("0x%02X", did), fmt.Sprintf("0x%02X", sdid)})
		}
	}
	return list
}
