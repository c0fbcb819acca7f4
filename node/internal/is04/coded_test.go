package is04

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func TestCodedVideoHasTheAttributesOfItsSDP(t *testing.T) {
	const xs, avc = "a=rtpmap:96 jxsv/90000\na=fmtp:96 ", "a=rtpmap:96 H264/90000\na=fmtp:96 "
	for _, c := range []struct {
		attributes   string
		bitRate      int
		hints        FlowHints
		flow, sender string
	}{
		{xs + "packetmode=1; profile=High444.12; level=2k-1; sublevel=Sublev3bpp; TP=2110TPN", 148000, FlowHints{},
			`{"profile":"High444.12","level":"2k-1","sublevel":"Sublev3bpp","bit_rate":143600}`,
			`{"bit_rate":148000,"packet_transmission_mode":"slice_sequential","st2110_21_sender_type":"2110TPN"}`},
		{xs + "packetmode=1; transmode=0", 9, FlowHints{BitRate: 7}, `{"bit_rate":7}`, `{"bit_rate":9,"packet_transmission_mode":"slice_out_of_order"}`},
		{xs + "packetmode=0; TP=narrow", 0, FlowHints{}, `{}`, `{"packet_transmission_mode":"codestream"}`},
		{avc + "packetization-mode=1", 0, FlowHints{}, `{}`, `{"packet_transmission_mode":"non_interleaved_nal_units"}`},
		{avc + "profile-level-id=42f00b", 0, FlowHints{}, `{"profile":"BaselineConstrained","level":"1b"}`, `{"packet_transmission_mode":"single_nal_unit"}`},
		{avc + "profile-level-id=7A100B; packetization-mode=2", 0, FlowHints{}, `{"profile":"HighIntra-422","level":"1.1"}`, `{"packet_transmission_mode":"interleaved_nal_units"}`},
		{avc + "sprop-parameter-sets=Z2QAKA==", 0, FlowHints{}, `{"profile":"High","level":"4"}`,
			`{"packet_transmission_mode":"single_nal_unit","parameter_sets_transport_mode":"in_and_out_of_band"}`},
		{"a=rtpmap:96 raw/90000\na=fmtp:96 TP=2110TPW", 5, FlowHints{}, `{}`, `{"bit_rate":5,"st2110_21_sender_type":"2110TPW"}`},
	} {
		m := media(t, "video", c.attributes)
		_, flow, _ := Describe(FormatVideo, m, c.bitRate, c.hints)
		coding, _ := json.Marshal(flow.Coding)
		sender, _ := json.Marshal(DescribeTransmission(m, c.bitRate))
		if string(coding) != c.flow || string(sender) != c.sender {
			t.Errorf("%s:\n got %s %s\nwant %s %s", c.attributes, coding, sender, c.flow, c.sender)
		}
	}
}

// x264Sets holds parameter sets that x264 wrote, and the pictures that it was asked for.
var x264Sets = map[string]string{
	"Z2QAKqzZQHgCJ+X/wADAAQQAAAMABAAAAwGQPGDGWA==,aOvjyyLA":     "High 4.2 {50 1} 1920x1080 progressive BT709 SDR {Cb 960 540 8}",
	"Z3oAHrbNlAtCTf+ACAAHtQUCAkAAAAMAQAAADIfFCmWA,aPujyyLA":     "High-422 3 {25 1} 720x576 interlaced_tff BT601 SDR {Cb 360 576 10}",
	"aMuDyyA=,Z0LAH9kAUAW+q/8FnAd9EAAAPpAADqYA8YMkgA==":         "BaselineConstrained 3.1 {30000 1001} 1278x718 progressive BT709 SDR {Cb 639 359 8}",
	"Z/QAHpGbKBQF/xP/gF6AUDUJEgJAAAADAEAAAAyDxYtlgA==,aOvjxEwA": "HighPredictive-444 3 {25 1} 640x360 progressive BT2020 HLG {Cb 640 360 8}",
}

func TestAnH264FlowHasThePictureOfItsParameterSets(t *testing.T) {
	for sets, want := range x264Sets {
		_, f, assumed := Describe(FormatVideo, media(t, "video", "a=rtpmap:96 H264/90000\na=fmtp:96 sprop-parameter-sets="+sets), 0, FlowHints{})
		if len(assumed) > 0 {
			t.Fatalf("%s: assumed %v", want, assumed)
		}
		got := fmt.Sprintf("%s %s %v %dx%d %s %s %s %v",
			f.Profile, f.Level, f.GrainRate, f.FrameWidth, f.FrameHeight, f.InterlaceMode, f.Colorspace, f.TransferCharacteristic, f.Components[1])
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestScalingListsAreSkipped(t *testing.T) {
	// A list that ends at once with a step of -8, four that are absent, one of 16 equal steps, two more absent, and then a 5.
	text := "1" + "000010001" + "0000" + "1" + strings.Repeat("1", 16) + "00" + "00110"
	r := bitReader{data: make([]byte, (len(text)+7)/8)}
	for i, bit := range text {
		r.data[i/8] |= byte(bit-'0') << (7 - i%8)
	}
	r.skipScalingLists(8)
	if got := r.golomb(); got != 5 {
		t.Errorf("got %d after the lists", got)
	}
}

func FuzzSPS(f *testing.F) {
	f.Add([]byte("\x64\x00\x2a\xac\xd9\x40\x78\x02\x27\xe4"))
	f.Add([]byte("\x64\x00\x2a\x00\x00\x00\x00\x00\x80"))
	f.Fuzz(func(t *testing.T, sps []byte) {
		if v, ok := parseSPS(sps); ok != (v.Width > 0 && v.Height > 0 && v.Depth >= 8) || (v.FrameRate.Numerator > 0) != (v.FrameRate.Denominator > 0) {
			t.Errorf("%+v, %v", v, ok)
		}
	})
}
