package sdp

import (
	"strings"
	"testing"
)

func TestParams(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "",
		" ; ;":                               "",
		"a=1;b=2;":                           "a=1; b=2",
		"a=1;  flag;\tb=2 ; ":                "a=1; flag; b=2",
		"a=1  flag b=2":                      "a=1; flag; b=2",
		"a = 1; b= 2 c =3":                   "a=1; b=2; c=3",
		"sets=QQ==, Qg== mode=1":             "sets=QQ==,Qg==; mode=1",
		"channel-order=SMPTE2110.( ST, M )":  "channel-order=SMPTE2110.( ST,M )",
		"DID_SDID={0x41, 0x01};DID_SDID={1}": "DID_SDID={0x41,0x01}; DID_SDID={1}",
		`name="a b" c=1`:                     `name="a b"; c=1`,
	} {
		if got := parseParams(text).String(); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestVideo(t *testing.T) {
	for text, want := range map[string]Video{
		"WIDTH=720; Height=576; sampling=ycbcr-4:2:2; depth=8; interlace=1; colorimetry=BT601-5; exactframerate=50/2": {
			Width: 720, Height: 576, Sampling: "YCbCr-4:2:2", Depth: 8, Interlace: true, Colorimetry: "BT601", FrameRate: Rational{25, 1},
		},
		"depth=16f; interlace=0; exactframerate=59.94; TCS=hlg; tp=2110tpn": {Depth: 16, FrameRate: Rational{60000, 1001}, TCS: "HLG", SenderType: "2110TPN"},
		"exactframerate=23.976; interlace; segmented":                       {FrameRate: Rational{24000, 1001}, Interlace: true, Segmented: true},
		"exactframerate=12.5": {FrameRate: Rational{25, 2}},
	} {
		if got, err := (Media{Params: parseParams(text)}).Video(); err != nil || got != want {
			t.Errorf("%s:\ngot  %+v, %v\nwant %+v", text, got, err, want)
		}
	}
	for _, text := range []string{"width=wide", "height=0", "depth=-1", "exactframerate=25/0", "exactframerate=NaN"} {
		name, _, _ := strings.Cut(text, "=")
		if _, err := (Media{Params: parseParams(text)}).Video(); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestVideoParams(t *testing.T) {
	v := Video{Width: 1920, Height: 1080, FrameRate: Rational{50, 2}, Sampling: "RGB", Depth: 12, Segmented: true, Colorimetry: "BT2100", TCS: "PQ"}
	const want = "sampling=RGB; width=1920; height=1080; exactframerate=25; depth=12; interlace; segmented; " +
		"TCS=PQ; colorimetry=BT2100; RANGE=NARROW; PM=2110GPM; SSN=ST2110-20:2017; TP=2110TPW"
	if got := v.Params().String(); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
