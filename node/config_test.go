package node

import (
	"encoding/binary"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const sampleConfig = `# Régie 1
label: régie
listen: 127.0.0.1:8081
allow_destinations: [232.0.0.0/8, 198.51.100.7]
senders:
  - label: programme
    format: mux
    input: udp://127.0.0.1:6000
    feedback: rsi
    enabled: true
    transport_params:
      - {destination_ip: 232.1.1.1, fec_enabled: true, fec_mode: 1D, fec1D_destination_port: auto}
receivers:
  - label: monitor
    output: rtp://127.0.0.1:6002
    redundancy: select
    max_skew: 50ms
    max_block_size: 400
    tr02: {alarm_switch: critical, revert: not-critical}
`

func load(t *testing.T, text string, environ ...string) (Config, error) {
	return LoadConfig(Source{Path: writeFile(t, t.TempDir(), "node.yaml", text), Environ: environ})
}

func mustLoad(t *testing.T, text string, environ ...string) Config {
	t.Helper()
	cfg, err := load(t, text, environ...)
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func wide(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := mustLoad(t, sampleConfig)
	equal(t, "label", want.Label, "régie")
	equal(t, "one address as a network", want.AllowDestinations[1], netip.MustParsePrefix("198.51.100.7/32"))
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(sampleConfig) }
	for name, text := range map[string]string{
		"byte-order mark":   "\ufeff" + sampleConfig,
		"UTF-16LE":          wide("\ufeff"+replace("\n", "\r\n"), binary.LittleEndian),
		"UTF-16BE, no mark": wide(sampleConfig, binary.BigEndian),
		"CRLF":              replace("\n", "\r\n"),
		"CR":                replace("\n", "\r"),
		"no last newline":   strings.TrimSpace(sampleConfig),
		"trailing blanks":   replace("\n", " \t\n\t\n"),
		"no-break spaces":   replace("  ", "\u00a0\u00a0", ": ", ":\u00a0", "- ", "-\u00a0"),
		"stray spaces":      replace("label: ", "label :   ", "programme", `" programme "`, "50ms", "50 ms"),
		"letter case":       replace("label", "Label", "mux", "MUX", "rsi", "RSI", "select", "Select", "1D", "1d", "auto", "AUTO", "50ms", "50MS", "critical", "Critical"),
		"hyphens":           replace("max_block_size", "max-block-size", "fec_enabled", "fec-enabled"),
		"yes":               replace("true", "Yes"),
		"quoted numbers":    replace("400", `"400"`),
		"document markers":  "---\n" + sampleConfig + "---\n",
		"merge key":         replace("    format: mux\n", "    <<: {format: mux, label: other}\n"),
	} {
		got, err := load(t, text)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v\n got %+v\nwant %+v", name, err, got, want)
		}
	}
	fromJSON := mustLoad(t, "\t{\n\t\"label\": \"r\\u00e9gie \\ud83c\\udfa5 a\\/b \\\"c\\\"\"\n}")
	equal(t, "a label with JSON's escapes", fromJSON.Label, "régie \U0001f3a5 a/b \"c\"")
	// A code page is no matter in a comment, and ambiguous in a label.
	equal(t, "label", mustLoad(t, replace("# Régie", "# R\xe9gie", "régie", "regie")).Label, "regie")
	_, err := load(t, replace("é", "\xe9"))
	contains(t, fmt.Sprint(err), "line 2: label: the file is not UTF-8", "save the file as UTF-8")
}

func TestConfigErrors(t *testing.T) {
	sender := func(keys string) string {
		return "senders:\n  - label: a\n    " + strings.ReplaceAll(keys, "; ", "\n    ")
	}
	receiver := func(keys string) string { return strings.Replace(sender(keys), "senders", "receivers", 1) }
	for text, want := range map[string]string{
		" \n":                                    "node.yaml is empty",
		"label: a\nlisen: x":                     `line 2: unknown key "lisen"; the nearest known key is "listen"`,
		receiver("max_scew: 1s"):                 `line 3: receivers[0]: unknown key "max_scew"; the nearest known key is "max_skew"`,
		"label: a\nLabel: b":                     `line 2: "label" is given twice, first on line 1`,
		"senders:\n\t- label: a":                 "line 2 is indented with a tab",
		"label: a\n---\nlabel: b":                "second YAML document",
		"```yaml\nlabel: a\n```":                 "line 1 is a Markdown code fence",
		"label: [a":                              "not valid YAML",
		"just words":                             "must be keys with values",
		"ptp: &a {<<: *a}":                       "aliases that contain themselves",
		"label: {a: b}":                          "label: must be one value",
		"listen: 8080":                           "line 1: listen: must be a host and port",
		"id: 1234":                               "id: must be a UUID",
		"interfaces: [a, b, c]":                  "interfaces: must name",
		"allow_destinations: [232/8]":            "allow_destinations[0]: must be a network",
		"cors_origins: [example.com]":            "cors_origins[0]: must be an origin",
		"ptp: {domain: 3}":                       "ptp.grandmaster: must be an id of 8 bytes",
		"senders: [{input: tone}]":               "senders[0].label: is missing",
		sender("input: tone; legs: 0"):           "line 4: senders[0].legs: must be from 1 to 2, not 0",
		sender("input: tone; ttl: 010"):          "without a leading zero",
		sender("input: tone; ttl: 300"):          "from 0 to 255",
		sender("input: tone; format: film"):      "must be one of video, audio, data, mux",
		sender("input: tone; format: video"):     "line 4: senders[0].format: is video, but the input carries audio/L24",
		sender("input: tone; loop: true"):        "loop: is for a regular file only",
		sender("input: tone; payload_type: 72"):  "RFC 5761",
		sender("input: bars; audio: {bits: 16}"): "audio: does not apply",
		sender("input: tone; audio: {bits: 20}"): "audio: 20 bits",
		sender("input: bars; video: {rate: x}"):  "video.rate: must be a rate",
		sender("format: mux"):                    "line 2: senders[0].input: must be udp://",
		sender("input: udp://127.0.0.1"):         "line 3: senders[0].input: needs a host and a port",
		sender("input: udp://1.2.3:5"):           `"1.2.3" is not an IP address`,
		sender("input: udp://:1?block=10.0.0.1"): `the option "block=10.0.0.1" is not one of`,
		sender("input: receiver:b"):              `no receiver has the label "b"`,
		sender("input: rtp://:1; format: audio"): "input_sdp: is missing",
		receiver("max_skew: 50"):                 "max_skew: must be a time with its unit",
		receiver("max_buffer: 12"):               "must be from 64KiB",
		receiver("output: udp://:5"):             "needs the host to send to",
		receiver("sdp: node.yaml"):               "line 3: receivers[0].sdp: is not usable: SDP",
		receiver("media_types: L24"):             "media_types[0]: must be a media type",
		receiver("tr02: {revert: always}"):       "tr02.revert",

		"receivers: [{label: a, output: '-'}, {label: b, output: '-'}]":      "standard output is also used by receivers[0]",
		receiver("legs: 1; transport_params: [{}, {}]"):                      "has 2 entries, but legs is 1",
		receiver("transport_params:; - destination_ip: 232.1.1.1"):           "line 4: receivers[0].transport_params[0].destination_ip: is not a known key",
		sender("input: tone; transport_params:; - {}; - fec_block_width: 3"): "line 6: senders[0].transport_params[1].fec_block_width: must be a whole number from 4 to 200",

		"allow_destinations: 10.0.0.0/8\n" + sender("input: tone; transport_params: {destination_ip: 232.1.1.1}"): "outside allow_destinations",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestEnvironmentOverrides(t *testing.T) {
	var warnings []string
	cfg, err := LoadConfig(Source{
		Path: writeFile(t, t.TempDir(), "node.yaml", sampleConfig),
		Environ: []string{
			"NMOSNODE_LABEL=a: b", "NMOSNODE_LISTEN=:1", "NMOSNODE_CORS_ORIGINS=HTTPS://a.example:443/, http://b.example:81", "NMOSNODE_STATE_DIR=",
			"NMOSNODE_LOG_LEVEL=debug", "NMOSNODE_SENDERS_0_TRANSPORT_PARAMS_1_FEC1D_DESTINATION_PORT=7000",
			"NMOSNODE_RECEIVERS_1_MAX_BLOCK_SIZE_TIME=2s", "NMOSNODE_RECEIVERS=[{label: x}, {label: y}]",
			"NMOSNODE_SERVICE_HOST=10.0.0.1", "NMOSNODE_SENDERS_5_NOTHING=1", "HOME=/",
		},
		Listen: ":2", Warn: func(w string) { warnings = append(warnings, w) },
	})
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "values", []any{cfg.Label, cfg.Listen, cfg.CORSOrigins, cfg.LogLevel, len(cfg.Senders), cfg.Receivers[1].Label, cfg.Receivers[1].MaxBlockSizeTime},
		[]any{"a: b", ":2", []string{"https://a.example", "http://b.example:81"}, slog.LevelDebug, 1, "y", 2 * time.Second})
	has(t, cfg.Senders[0].TransportParams, `[{"destination_ip":"232.1.1.1"},{"fec1D_destination_port":7000}]`)
	equal(t, "warnings", len(warnings), 2)

	for _, variable := range []string{"NMOSNODE_SENDERS_0_TTL=many", "NMOSNODE_SENDERS_0_INPUT=nothing"} {
		_, err = load(t, sampleConfig, variable)
		name, _, _ := strings.Cut(variable, "=")
		contains(t, fmt.Sprint(err), name+": senders[0].")
	}
}

func TestWithoutAFile(t *testing.T) {
	cfg, err := LoadConfig(Source{})
	if err != nil {
		t.Fatal(err)
	}
	var all []string
	for _, s := range cfg.Senders {
		all = append(all, fmt.Sprint(s.Input, " ", s.Format, " ", s.Enabled))
	}
	for _, r := range cfg.Receivers {
		all = append(all, string(r.Format))
	}
	equal(t, "endpoints", all, []string{"tone audio true", "bars video true", "video", "audio", "data", "mux"})
	equal(t, "listen", cfg.Listen, "127.0.0.1:8080")

	cfg, err = LoadConfig(Source{Environ: []string{"NMOSNODE_RECEIVERS_0_LABEL=only"}})
	if err != nil || len(cfg.Senders) != 0 || len(cfg.Receivers) != 1 {
		t.Errorf("with a receiver from the environment: %+v, %v", cfg, err)
	}
}

func TestPathsStartAtTheFile(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir, "in.sdp", wide("\ufeffv=0\r\nm=audio 5000 RTP/AVP 98\r\nc=IN IP4 232.1.1.1\r\na=rtpmap:98 L16/48000/8\r\n", binary.LittleEndian))
	cfg, err := LoadConfig(Source{Path: writeFile(t, dir, "node.yaml", `
state_dir: state
senders: [{label: tx, input: "RTP://@:6000", input_sdp: in.sdp}, {label: relay, input: "receiver:rx"}]
receivers: [{label: rx, sdp: in.sdp, output: "file:out.wav"}]
`)})
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "paths and formats", []any{cfg.StateDir, cfg.Receivers[0].Output, cfg.Senders[0].Format, cfg.Senders[1].Format, cfg.Receivers[0].Format},
		[]any{filepath.Join(dir, "state"), "file:" + filepath.Join(dir, "out.wav"), FormatAudio, FormatAudio, FormatAudio})
}

func TestKeysReachTheEngine(t *testing.T) {
	r := start(t, `
interfaces: [red, blue]
senders:
  - {label: bars, input: bars, video: {width: 1920, height: 1080, rate: 29.97, interlaced: true},
     payload_type: 112, ssrc: 0, ttl: 4, dscp: 34, mtu: 9000, burst: 2, fec_profile: 2022-1, feedback: reflection}
  - {label: ts, input: "udp://239.1.1.1:6000", input_interface: blue}
  - {label: relay, input: "receiver:rx"}
receivers:
  - {label: rx, output: "udp://239.1.1.2:6000", redundancy: select, max_skew: 150ms, delay: 1s, max-block-size: 400, max-block-size-time: 2s,
     max_buffer: 64 MiB, tr02: {alarm_switch: lowest, revert: equal, default_leg: 2, pass_through: true}}
`)
	bars := r.m.stream("bars").config.(transport.SenderConfig)
	equal(t, "feedback", bars.RTCP.Feedback, transport.FeedbackReflection)
	bars.RTCP = transport.SenderRTCP{}
	equal(t, "bars", bars, transport.SenderConfig{
		Name: "bars", PayloadType: 112, Encoding: "raw", ClockRate: 90000, TTL: 4, DSCP: 34, MTU: 9000, Burst: 2, FECFormat: fec.ST20221,
		Input: transport.Input{Kind: transport.InputBars, Video: transport.Video{Width: 1920, Height: 1080, RateNum: 30000, RateDen: 1001, Interlaced: true}},
		Description: transport.Description{
			PayloadType: 112, Encoding: "raw", ClockRate: 90000, Sampling: "YCbCr-4:2:2", Depth: 10, FramePeriod: 1001 * time.Second / 30000,
			Width: 1920, Height: 1080, Interlaced: true, Colorimetry: "BT709",
		},
	})
	ts := r.m.stream("ts").config.(transport.SenderConfig)
	equal(t, "ts", []any{ts.Input.Addr, ts.Input.Interface.Name, ts.PayloadType, ts.FECFormat}, []any{at("239.1.1.1:6000"), "blue", uint8(33), fec.ST20221})
	rx := r.m.stream("rx").config.(transport.ReceiverConfig)
	equal(t, "TR-02", []any{rx.RTCP.AlarmSwitch, rx.RTCP.Revert, rx.RTCP.DefaultLeg, rx.RTCP.PassThrough}, []any{tr02.SwitchLowest, tr02.RevertEqual, 2, true})
	rx.RTCP = transport.ReceiverRTCP{}
	equal(t, "rx", rx, transport.ReceiverConfig{
		Name: "rx", Select: true, MaxSkew: 150 * time.Millisecond, Delay: time.Second, MaxBlockSize: 400, MaxBlockSizeTime: 2 * time.Second, MaxBuffer: 64 << 20,
		Output: transport.Output{Kind: transport.OutputUDP, Addr: at("239.1.1.2:6000"), Interface: transport.Interface{Name: "red", Addr: redLink.Addrs[0]}},
	})
}

func TestAProgramsConfigIsCheckedToo(t *testing.T) {
	cfg := Config{Receivers: []ReceiverConfig{{EndpointConfig: EndpointConfig{Label: "a", Legs: 3}}}}
	_, err := New(t.Context(), cfg, Options{})
	contains(t, fmt.Sprint(err), "receivers[0].legs: must be from 1 to 2")
}

// The input is not compiled, since that would read files and look names up.
func FuzzConfigText(f *testing.F) {
	f.Add(sampleConfig, "NMOSNODE_SENDERS_0_AUDIO={rate: 1}")
	f.Add("senders: &a [{<<: [*a]}]\nreceivers: {max_buffer: 1G}", "NMOSNODE_INTERFACES_1=x")
	f.Fuzz(func(t *testing.T, text, variable string) {
		var cfg Config
		decoder := settings.Decoder{File: "node.yaml"}
		err := decoder.Text(text, &cfg)
		if err == nil {
			_, err = decoder.Environ([]string{variable}, EnvPrefix, &cfg)
		}
		if err == nil {
			if err := settings.Check(cfg); err != nil {
				t.Errorf("decoded what its tags forbid: %v", err)
			}
		}
	})
}
