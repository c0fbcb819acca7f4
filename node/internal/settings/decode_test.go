package settings

import (
	"fmt"
	"strings"
	"testing"
)

type sample struct {
	Audio struct {
		Rate     int `yaml:"rate"`
		Channels int `yaml:"channels"`
	} `yaml:"audio"`
	Tags map[string][]string `yaml:"tags"`
}

type samples struct {
	List []sample `yaml:"list"`
}

func TestMergeTakesEachKeyWholeFromTheFirstToGiveIt(t *testing.T) {
	const anchors = "list:\n- &a {audio: {rate: 96, channels: 8}, tags: {x: [a]}}\n- &b {audio: {rate: 48}}\n- "
	for text, want := range map[string]string{
		"{<<: *a}": "{{96 8} map[x:[a]]}",
		"{<<: *a, audio: {channels: 2}, tags: {y: [b]}}": "{{0 2} map[y:[b]]}",
		"{AUDIO: {channels: 2}, <<: *a}":                 "{{0 2} map[x:[a]]}",
		"{<<: *a, audio: null, tags: {}}":                "{{0 0} map[]}",
		"{<<: [*b, *a]}":                                 "{{48 0} map[x:[a]]}",
		"{<<: {<<: *a, audio: {rate: 44}}}":              "{{44 0} map[x:[a]]}",
		"{tags: {<<: {x: [a], y: [a]}, x: [b]}}":         "{{0 0} map[x:[b] y:[a]]}",
	} {
		var got samples
		if err := new(Decoder).Text(anchors+text, &got); err != nil || fmt.Sprint(got.List[2]) != want {
			t.Errorf("%s: got %v, %v; want %s last", text, got.List, err, want)
		}
	}
}

func TestBadMergesAreRefused(t *testing.T) {
	bomb := "list:\n- &m0 {}\n"
	for i := range 10 {
		bomb += fmt.Sprintf("- &m%d {<<: [%s]}\n", i+1, strings.Repeat(fmt.Sprintf("*m%d,", i), 10))
	}
	for text, want := range map[string]string{
		"list: [{<<: word}]":       "must be keys with values",
		"list: [{<<: {audi: {}}}]": `unknown key "audi"`,
		"list: [&a {<<: *a}]":      "aliases that contain themselves",
		"list: [{<<: &a [*a]}]":    "aliases that contain themselves",
		bomb:                       "too many values",
	} {
		if err := new(Decoder).Text(text, new(samples)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestOnlyUnquotedValuesArePartedAtCommas(t *testing.T) {
	for text, want := range map[string]string{
		`Studio A, London`:        `["Studio A" "London"]`,
		`"Studio A, London"`:      `["Studio A, London"]`,
		`'Studio A, London'`:      `["Studio A, London"]`,
		">\n    Studio A, London": `["Studio A, London"]`,
		`["Studio A, London", x]`: `["Studio A, London" "x"]`,
		`""`:                      `[]`,
	} {
		var got sample
		if err := new(Decoder).Text("tags:\n  at: "+text, &got); err != nil || fmt.Sprintf("%q", got.Tags["at"]) != want {
			t.Errorf("%s: got %q, %v; want %s", text, got.Tags["at"], err, want)
		}
	}
}

func TestASyntaxErrorNamesTheLineOfTheMistake(t *testing.T) {
	const head, tail = "# Studio\nlabel: a\nsenders:\n  - label: one\n    input: tone\n\n", "\n    legs: 1\n  - label: \"three\"\n    input: bars\n"
	for text, want := range map[string]string{
		head + "  - label: two\n   input: tone" + tail:            "line 8 is not valid YAML: did not find expected '-' indicator: check the indentation",
		head + "  - label: two\n     input: tone" + tail:          "line 8 is not valid YAML: mapping values",
		head + " - label: two" + tail:                             "line 7 is",
		head + "  - label two\n    # why\n    input: tone" + tail: "line 7 is not valid YAML: a key needs a colon",
		head + "  - label:two" + tail:                             "line 7 is not valid YAML: a key needs a colon",
		head + "  - label: two\n    input tone" + tail:            "line 8 is not valid YAML: a key needs a colon",
		head + "  - label: two\n    input: file: a.ts" + tail:     "line 8 is not valid YAML: mapping values",
		head + "  - label: \"two" + tail:                          "line 7 is not valid YAML: a quotation mark is not closed",
		head + "  - label: 'two" + tail:                           "line 7 is not valid YAML: a quotation mark is not closed",
		head + "  - label: \"two\" b" + tail:                      "line 7 is",
		head + "  - audio: {rate: 48000" + tail:                   "line 7 is not valid YAML: did not find expected ',' or '}'",
		head + "  - audio: {rate: 48000," + tail:                  "line 7",
		head + "  - audio: {rate: 48000}}" + tail:                 "line 7 is",
		head + "  - audio: *none" + tail:                          "line 7 is not valid YAML: unknown anchor",
		head + "  - label: @two" + tail:                           "line 7 is",
		head + "  - label: a\x01" + tail:                          "line 7 is not valid YAML: control characters",
		head + `  - input: "file:C:\media\a.ts"` + tail:           "line 7 is not valid YAML: found unknown escape",
		head + "  - output: -" + tail:                             `line 7 is not valid YAML: block sequence entries are not allowed in this context: put quotes round a value of "-"`,
		head + "  - {input: udp://:1?ttl=1}" + tail:               "line 7 is not valid YAML: within brackets, a URL",
		head + "  - {input: rtp://[::1]:1}" + tail:                "line 7 is not valid YAML: within brackets, a URL",
		"label: [a":          "line 1 is",
		"label a\nlisten: b": "line 1 is not valid YAML: a key needs a colon",
		"{\n\"a\": 1,\n\"b\": {\n\"c\": 2\n\"d\": 3\n}\n}": "line 4 is",
		"{\n\"a\": 1,\n\"b\": [\n\"c\"},\n\"d\": 3\n}":     "line 4 is",
	} {
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q:\n got %v\nwant %s", strings.TrimSuffix(strings.TrimPrefix(text, head), tail), err, want)
		}
	}
}
