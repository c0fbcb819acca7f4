package settings

import (
	"fmt"
	"testing"
)

func TestParseRate(t *testing.T) {
	for want, spellings := range map[string][]string{
		"25":         {"25", "025", "25.0", "25.000", "25/1", "50/2", "25:1", "25 fps", "25p", "25Hz", "PAL"},
		"30000/1001": {"29.97", "29,97", "29.970", "29.97002997", "30000 / 1001", "30000:1001", "ntsc", "29.97p"},
		"24000/1001": {"23.976", "23,976", "23.98"},
		"25/2":       {"12.5"},
		"44100":      {"44100", "44.1k", "44,1 kHz", "44100/1"},
		"refused":    {"", "0", "-25", "25/0", "50i", "5 Mb/s", "9999999999", "x"},
	} {
		for _, text := range spellings {
			got := "refused"
			if rate, err := ParseRate(text); err == nil {
				got = rate.String()
			}
			if got != want {
				t.Errorf("%q: got %s, want %s", text, got, want)
			}
		}
	}
}

type rates struct {
	Samples int `yaml:"samples" unit:"Hz"`
	Bits    int `yaml:"bits" unit:"b/s"`
	Kilobit struct {
		Enum []int `yaml:"enum"`
	} `yaml:"kilobits" unit:"kb/s"`
}

func TestWholeRatesTakeTheUnitOfTheirKey(t *testing.T) {
	for text, want := range map[string]string{
		"{samples: 44.1 kHz, bits: 64k}":                                                "{44100 64000 {[]}}",
		"{samples: 48000/1, bits: 1.5Mbps}":                                             "{48000 1500000 {[]}}",
		"{samples: 48000.0, bits: 1_000}":                                               "{48000 1000 {[]}}",
		"kilobits: {enum: [5000, 5000.0, 5000k, 5M, 5 Mbit/s, 5000 kb/s, 5000000 b/s]}": "{0 0 {[5000 5000 5000 5000 5000 5000 5000]}}",
		"samples: 44.1":            "refused",
		"samples: 48,000":          "refused",
		"samples: 48 kb/s":         "refused",
		"bits: 50 Hz":              "refused",
		"kilobits: {enum: 10 b/s}": "refused",
	} {
		var r rates
		got := "refused"
		if err := new(Decoder).Text(text, &r); err == nil {
			got = fmt.Sprint(r)
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
	var r rates
	if _, err := new(Decoder).Environ([]string{"X_KILOBITS_ENUM_0=2M"}, "X_", &r); err != nil || fmt.Sprint(r.Kilobit) != "{[2000]}" {
		t.Errorf("from a variable: %v, %v", r, err)
	}
}

func TestARateThatNeedNotBeWhole(t *testing.T) {
	for text, want := range map[string]float64{"1 kHz": 1000, "997.5": 997.5, "997.5Hz": 997.5, "1e3": 1000, "1 kb/s": 0} {
		var r struct {
			Pitch float64 `yaml:"pitch" unit:"Hz"`
		}
		if err := new(Decoder).Text("pitch: "+text, &r); r.Pitch != want || (err != nil) != (want == 0) {
			t.Errorf("%s: got %v, %v", text, r.Pitch, err)
		}
	}
}

func FuzzRate(f *testing.F) {
	f.Add("44,1 kHz")
	f.Add("30000:1001")
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = plainRate(text, "kb/s", true)
		if rate, err := ParseRate(text); err == nil {
			if again, err := ParseRate(rate.String()); err != nil || again != rate || rate.Numerator < 1 || rate.Denominator < 1 {
				t.Errorf("%v is read again as %v, %v", rate, again, err)
			}
		}
	})
}
