package is04

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/sdp"
)

func media(t testing.TB, kind, attributes string) sdp.Media {
	t.Helper()
	m, err := sdp.ParseMedia([]byte("v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\nt=0 0\nm=" + kind + " 5004 RTP/AVP 96\n" + attributes + "\n"))
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestDescribe(t *testing.T) {
	for _, c := range []struct {
		format     Format
		attributes string
		hints      FlowHints
		want       []string
		assumed    string
	}{
		{FormatVideo, "a=rtpmap:96 raw/90000\na=fmtp:96 sampling=YCbCr-4:2:0; width=1280; height=720; depth=8; exactframerate=60000/1001; interlace; segmented; colorimetry=BT2100; TCS=HLG",
			FlowHints{GrainRate: Rational{1, 1}, FrameWidth: 1}, []string{
				`"grain_rate":{"numerator":60000,"denominator":1001},"frame_width":1280,"frame_height":720,"interlace_mode":"interlaced_psf","colorspace":"BT2100","transfer_characteristic":"HLG"`,
				`{"name":"Y","width":1280,"height":720,"bit_depth":8},{"name":"Cb","width":640,"height":360,"bit_depth":8}`,
			}, ""},
		{FormatVideo, "a=rtpmap:96 H264/90000", FlowHints{FrameWidth: 720}, []string{`"video/H264"`, `"frame_width":720`, `"SDR"}`}, "frame_height grain_rate"},
		{FormatAudio, "a=rtpmap:96 L16/96000/6\na=fmtp:96 channel-order=SMPTE2110.(M,U02,ST)", FlowHints{}, []string{
			`"sample_rate":{"numerator":96000,"denominator":1},"bit_depth":16`,
			`[{"label":"Channel 1","symbol":"M1"},{"label":"Channel 2"},{"label":"Channel 3"},{"label":"Channel 4","symbol":"L"},{"label":"Channel 5","symbol":"R"},{"label":"Channel 6"}]`,
		}, ""},
		{FormatData, "a=rtpmap:96 smpte291/90000\na=fmtp:96 DID_SDID={0x61,0x2};DID_SDID={0x41,0x0a};VPID_Code=133", FlowHints{},
			[]string{`"media_type":"video/smpte291","grain_rate":{"numerator":25,"denominator":1},"DID_SDID":[{"DID":"0x61","SDID":"0x02"},{"DID":"0x41","SDID":"0x0A"}]`}, "grain_rate"},
		{FormatData, "a=rtpmap:96 smpte291/90000\na=fmtp:96 exactframerate=30000/1001", FlowHints{}, []string{`"grain_rate":{"numerator":30000,"denominator":1001}`}, ""},
		{FormatMux, "a=rtpmap:96 MP2T/90000", FlowHints{GrainRate: Rational{50, 1}}, []string{`"video/MP2T","grain_rate":{"numerator":50,"denominator":1}}`}, ""},
	} {
		kind := "video"
		if c.format == FormatAudio {
			kind = "audio"
		}
		source, flow, assumed := Describe(c.format, media(t, kind, c.attributes), 0, c.hints)
		got, _ := json.Marshal([]Resource{source, flow})
		for _, want := range c.want {
			if !strings.Contains(string(got), want) {
				t.Errorf("%s\nlacks %s", got, want)
			}
		}
		if strings.Join(assumed, " ") != c.assumed || source.GrainRate != flow.GrainRate {
			t.Errorf("%s: assumed %v, want %q", got, assumed, c.assumed)
		}
	}
}

func FuzzFormatParameters(f *testing.F) {
	f.Add("channel-order=SMPTE2110.(51,U02); DID_SDID={0x61,0x02}; sampling=RGB; width=2", uint8(8))
	f.Fuzz(func(t *testing.T, params string, count uint8) {
		m := sdp.Media{Channels: int(count)}
		for param := range strings.SplitSeq(params, "; ") {
			name, value, _ := strings.Cut(param, "=")
			m.Params = append(m.Params, sdp.Param{Name: name, Value: value})
		}
		source, _, _ := Describe(FormatAudio, m, 0, FlowHints{})
		_, video, _ := Describe(FormatVideo, m, 0, FlowHints{})
		_, data, _ := Describe(FormatData, m, 0, FlowHints{})
		if len(source.Channels) != max(int(count), 1) || video.FrameWidth < 1 || video.GrainRate.Denominator < 1 ||
			slices.ContainsFunc(data.DIDSDID, func(d DIDSDID) bool { return len(d.DID+d.SDID) != 8 }) {
			t.Errorf("%+v %+v %+v", source, video, data)
		}
	})
}

func TestStoreListsInOrderAndFeedsEachChangeOnce(t *testing.T) {
	var s Store
	flow := func(id, colorspace string) Flow {
		return Flow{Core: Core{ID: id}, Picture: &Picture{Colorspace: colorspace, TransferCharacteristic: "SDR"}}
	}
	ids := func(version APIVersion) (list string) {
		var flows []Core
		if err := json.Unmarshal(s.ListJSON(KindFlow, version), &flows); err != nil || flows == nil {
			t.Fatalf("%s: %v", s.ListJSON(KindFlow, version), err)
		}
		for _, f := range flows {
			list += f.ID
		}
		return list
	}
	if ids(V1_3) != "" {
		t.Error("an empty store lists flows")
	}
	s.Put(flow("x", "XYZ"), flow("c", "BT709"), flow("a", "BT709"), flow("b", "BT709"))
	feed := s.Follow()
	defer feed.Close()
	s.Put(flow("c", "BT601"), flow("c", "BT2020"))
	s.Remove(Key{KindFlow, "a"}, Key{KindFlow, "unknown"})
	if ids(V1_3) != "xcb" || ids(V1_2) != "cb" {
		t.Errorf("v1.3 lists %s and v1.2 %s", ids(V1_3), ids(V1_2))
	}
	if keys := feed.Take(); len(feed.Ready()) != 1 || len(keys) != 2 || len(feed.Take()) != 0 || s.Changes()[KindFlow] != 7 {
		t.Errorf("fed %v after %v changes", keys, s.Changes())
	}
}

func TestConstraintSetCheck(t *testing.T) {
	for want, set := range map[string]ConstraintSet{
		"":                                  {ChannelCount: Range[int]{Minimum: new(1), Maximum: new(8)}, MediaType: Choice{[]string{"audio/L24"}}},
		"constrains nothing":                {Label: "any"},
		"frame_width applies only to video": {FrameWidth: Range[int]{Enum: []int{1920}}},
		"minimum of packet_time":            {PacketTime: Range[float64]{Minimum: new(1.0), Maximum: new(0.125)}},
		"minimum of grain_rate":             {GrainRate: Range[Rational]{Minimum: &Rational{30, 1}, Maximum: &Rational{30000, 1001}}},
		`"audio/L16" is not among`:          {MediaType: Choice{[]string{"audio/L16"}}},
	} {
		if err := set.Check(FormatAudio, []string{"audio/L24"}); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestParseGroupHint(t *testing.T) {
	for text, want := range map[string]string{
		"Camera 1: Audio 1": "Camera 1:Audio 1", "a:b:device": "a:b", "a:b:Node": "a:b:node",
		"a": "", "a:": "", ":b": "", "a:b:c": "", "a:b:node:d": "",
	} {
		if hint, err := ParseGroupHint(text); (err != nil) != (want == "") || err == nil && hint.String() != want {
			t.Errorf("%q: got %q, %v", text, hint, err)
		}
	}
}
