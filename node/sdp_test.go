package node

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

const oneLegSDP = "v=0\r\no=- 1 1 IN IP4 192.0.2.7\r\ns=-\r\nt=0 0\r\nm=video 5000 RTP/AVP 33\r\nc=IN IP4 232.1.1.1/32\r\n"

func TestSharedFilesStageToTheirAnswers(t *testing.T) {
	paths, _ := filepath.Glob("../../shared/sdp/*/*.sdp")
	if len(paths) == 0 {
		if os.Getenv("CI") == "true" {
			t.Fatal("../shared/sdp is missing")
		}
		t.Skip("../shared/sdp is missing")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			answer, err := os.ReadFile(strings.TrimSuffix(path, ".sdp") + ".json")
			if err != nil {
				t.Fatal(err)
			}
			d, err := sdp.Parse(text)
			if err != nil {
				t.Fatal(err)
			}
			has(t, TransportParams(d), string(answer))

			// The same by PATCH, on a host that has the address of a unicast file, and after another connection.
			m := newModel()
			if to := d.Legs[0].Destination.Addr(); !to.IsMulticast() {
				m.links[0] = link("red", 0xa, to.String())
			}
			r := m.start(t, basic)
			const earlier = `{"source_ip":"192.0.2.99","multicast_ip":"239.9.9.9","fec_enabled":true,"fec_mode":"1D","rtcp_enabled":true}`
			r.patch("rx", `{"transport_params":[`+earlier+`,`+earlier+`]}`)
			staged := r.patch("rx", object(enable, withSDP(string(text)))).Staged
			has(t, staged.Legs, string(answer))
			equal(t, "the file", staged.TransportFile, string(text))
			equal(t, "FEC", staged.Legs[0].FECEnabled.Get(), d.Legs[0].FEC != nil)
			equal(t, "RTCP", staged.Legs[0].RTCPEnabled.Get(), d.Legs[0].RTCP != nil)
		})
	}
}

// For every combination, a receiver given a sender's SDP listens exactly where that sender sends.
func TestSenderSDPStagesToMatchingParameters(t *testing.T) {
	for _, input := range []string{"input: tone", "input: bars", "input: 'udp://:1'", "input: 'rtp://:1', format: data"} {
		t.Run(input, func(t *testing.T) {
			t.Parallel()
			checkEveryRoute(t, input)
		})
	}
}

func checkEveryRoute(t *testing.T, input string) {
	config := "interfaces: [red, blue]\nreceivers: [{label: rx1, legs: 1}, {label: rx2}]\nsenders:\n"
	for _, feedback := range []string{"none", "reflection", "rsi"} {
		for legs := 1; legs <= 2; legs++ {
			config += fmt.Sprintf("  - {label: tx-%s-%d, %s, feedback: %[1]s, legs: %[2]d}\n", feedback, legs, input)
		}
	}
	r := start(t, config)
	destinations := [][2]string{
		{"auto", "auto"}, {"239.1.1.1", "239.1.1.1"}, {"198.51.100.1", "203.0.113.1"}, {"198.51.100.1", "232.1.1.1"},
		{"ff3e::8000:1", "ff3e::8000:2"}, {"2001:db8:a::1", "2001:db8:b::1"}, {"232.1.1.1", "ff3e::8000:2"},
	}
	fecs := []string{
		`"fec_enabled":false`,
		`"fec_enabled":true,"fec_mode":"1D","fec1D_destination_port":"auto"`,
		`"fec_enabled":true,"fec_mode":"2D","fec1D_destination_port":"auto","fec2D_destination_port":"auto"`,
		`"fec_enabled":true,"fec_mode":"2D","fec1D_destination_port":7002,"fec2D_destination_port":7000`,
	}
	rtcps := []string{
		`"rtcp_enabled":false`, `"rtcp_enabled":true,"rtcp_destination_port":"auto"`, `"rtcp_enabled":true,"rtcp_destination_port":7100`,
	}
	for i, tx := range r.Endpoints(Sender) {
		for d, to := range destinations {
			// All the combinations come to 12,000 PATCHes.
			if testing.Short() && d != i {
				continue
			}
			for f := range fecs {
				for c := range rtcps {
					// Leg 2 is the same as leg 1, different, off, or alone.
					for variant := range 1 + 3*(len(tx.setup.Defaults.Legs)-1) {
						other := variant % 2
						legs := []string{
							fmt.Sprintf(`{"destination_ip":%q,%s,%s,"rtp_enabled":%v}`, to[0], fecs[f], rtcps[c], variant != 3),
							fmt.Sprintf(`{"destination_ip":%q,%s,%s,"rtp_enabled":%v,"destination_port":%d}`,
								to[1], fecs[(f+other)%len(fecs)], rtcps[(c+other)%len(rtcps)], variant != 2, 5004+1001*other),
						}[:len(tx.setup.Defaults.Legs)]
						r.patch(tx.Label(), object(enable, `"transport_params":[`+strings.Join(legs, ",")+`]`))
						r.checkRoute(tx, r.endpoint("rx2"))
						if c == 0 {
							r.checkRoute(tx, r.endpoint("rx1"))
						}
					}
				}
			}
		}
	}
}

func (r *rig) checkRoute(tx, rx *Endpoint) {
	t := r.t
	file := r.transportFile(tx.Label())
	r.patch(rx.Label(), object(enable, withSDP(file)))
	sent, heard := r.m.sending(tx.Label()).Legs, r.m.receiving(rx.Label())
	config := r.m.stream(tx.Label()).config.(transport.SenderConfig)
	if len(heard.Legs) == 1 && !sent[0].Enabled {
		sent = sent[1:]
	}
	equal(t, "clock rate", heard.ClockRate, config.ClockRate)
	for i, got := range heard.Legs {
		var want transport.ReceiverLeg
		if i < len(sent) && sent[i].Enabled {
			from := sent[i]
			want = transport.ReceiverLeg{
				Enabled: true, Interface: got.Interface, Source: from.Interface.Addr,
				RTP: from.RTP.Destination, Column: from.Column.Destination, Row: from.Row.Destination, RTCP: from.RTCP.Destination,
			}
			if want.RTCP.IsValid() {
				want.SenderSSRC = config.SSRC
			}
			if want.Column.IsValid() {
				want.FECFormat = config.FECFormat
			}
			if want.Column.IsValid() && !want.Row.IsValid() { // IS-05 has the receiver listen for rows all the same.
				want.Row = netip.AddrPortFrom(want.Column.Addr(), want.RTP.Port()+4)
			}
			if want.RTCP.Addr().IsMulticast() && config.RTCP.Feedback != transport.FeedbackNone {
				want.Feedback, want.FeedbackTarget = config.RTCP.Feedback, netip.AddrPortFrom(from.Interface.Addr, from.RTCP.SourcePort)
			}
		}
		equal(t, fmt.Sprint("leg ", i+1), got, want)
	}
	if t.Failed() {
		t.Fatalf("%s to %s:\n%s", tx.Label(), rx.Label(), file)
	}
}

func TestTransportParamsOutrankTheFile(t *testing.T) {
	r := start(t, basic)
	has(t, r.patch("rx", object(withSDP(oneLegSDP), `"transport_params":[{"destination_port":6000},{"rtp_enabled":true}]`)).Staged,
		`{"transport_params":[{"multicast_ip":"232.1.1.1","source_ip":null,"destination_port":6000},{"rtp_enabled":true}]}`)
	// The same file again counts as the later word.
	has(t, r.patch("rx", object(withSDP(oneLegSDP))).Staged, `{"transport_params":[{"destination_port":5000},{"rtp_enabled":false}]}`)

	foreign := withSDP(strings.Replace(oneLegSDP, "232.1.1.1/32", "192.0.2.50", 1))
	r.refused("rx", object(foreign), 400, "interface_ip is 192.0.2.50")
	r.patch("rx", object(foreign, onLeg1(`"interface_ip":"auto"`)))
}

func TestDisconnectWithAnEmptyFile(t *testing.T) {
	r := start(t, basic)
	for _, file := range []string{`{"data":null,"type":null}`, `{"data":null,"type":"application/sdp"}`, `{"data":"","type":""}`} {
		r.patch("rx", object(enable, withSDP(oneLegSDP)))
		r.patch("rx", object(`"master_enable":false`, now, `"transport_file":`+file))
		has(t, r.active("rx"), `{"master_enable":false,"transport_file":{"data":null,"type":null},
			"transport_params":[{"multicast_ip":"232.1.1.1","destination_port":5000},{}]}`)
	}
	data, _ := json.Marshal(oneLegSDP)
	result, err := r.endpoint("rx").Patch(V10, fmt.Appendf(nil, `{"transport_file":{"data":%s}}`, data))
	if err != nil || result.Staged.TransportFile != oneLegSDP {
		t.Errorf("v1.0 with data alone: %v", err)
	}
}

func TestReceiverJudgesTheMedia(t *testing.T) {
	r := start(t, `
interfaces: [red]
receivers:
  - {label: video, format: video}
  - {label: audio, format: audio}
  - {label: l16, format: audio, media_types: [AUDIO/l16]}
  - {label: data, format: data}
`)
	audio := object(enable, withSDP("v=0\nm=audio 5000 RTP/AVP 97\nc=IN IP4 232.1.1.1\nb=AS:2304\na=rtpmap:97 L24/48000/2\na=ptime:0.125\n"))
	r.refused("video", audio, 400, "describes audio/L24, but this receiver takes video")
	r.refused("audio", object(withSDP(oneLegSDP)), 400, "describes video/MP2T, but this receiver takes audio")
	r.refused("l16", audio, 400, "takes only AUDIO/l16")
	r.patch("l16", strings.Replace(audio, "L24", "L16", 1))
	r.patch("video", object(withSDP(oneLegSDP)))
	r.patch("data", audio)
	r.patch("audio", audio)
	params := r.m.receiving("audio")
	equal(t, "audio", params.Audio, transport.Audio{Rate: 48000, Channels: 2, Bits: 24, PacketTime: 125 * time.Microsecond})
	equal(t, "bandwidth", params.Bandwidth.Session, 2304000)
}

func TestFeedbackTargetWithoutAnSDP(t *testing.T) {
	r := start(t, basic)
	r.patch("rx", object(enable, onLeg1(`"multicast_ip":"232.1.1.1","source_ip":"0.0.0.0","rtcp_enabled":true,
		"rtcp_destination_ip":"192.0.2.7","rtcp_destination_port":9000,"fec_enabled":true,"fec_destination_ip":"192.0.2.8"`)))
	leg := r.m.receiving("rx").Legs[0]
	equal(t, "target, RTCP and FEC behind a NAT", []netip.AddrPort{leg.FeedbackTarget, leg.RTCP, leg.Column},
		[]netip.AddrPort{at("192.0.2.7:9000"), at("232.1.1.1:5005"), at("198.51.100.1:5006")})
	equal(t, "source", leg.Source, netip.Addr{})
}

func TestSenderSDP(t *testing.T) {
	r := start(t, "interfaces: [red, blue]\nsenders: [{label: tx, input: tone, ttl: 5, payload_type: 111, audio: {rate: 44100, bits: 16}}]")
	origin := func() sdp.Origin {
		d, err := sdp.Parse([]byte(r.transportFile("tx")))
		if err != nil {
			t.Fatal(err)
		}
		return d.Origin
	}
	first := origin()
	r.patch("tx", object(enable))
	equal(t, "origin while nothing changes", origin(), first)
	for port := 6000; port < 6003; port++ {
		r.patch("tx", object(now, fmt.Sprintf(`"transport_params":[{"destination_ip":"232.1.1.1","destination_port":%d},{}]`, port)))
		next := origin()
		if next.ID != first.ID || next.Version <= first.Version {
			t.Errorf("origin went from %+v to %+v", first, next)
		}
		first = next
	}
	contains(t, r.transportFile("tx"), " IN IP4 198.51.100.1\r\ns=tx\r\n", "m=audio 6002 RTP/AVP 111\r\nc=IN IP4 232.1.1.1/5\r\n",
		"a=source-filter: incl IN IP4 232.1.1.1 198.51.100.1\r\n", "a=rtpmap:111 L16/44100/2\r\n", "a=ptime:1.088\r\n",
		"localmac=02-00-00-00-00-0A", "localmac=02-00-00-00-00-0B", "a=mediaclk:direct=0")

	ptp := start(t, basic+"ptp: {grandmaster: 080011.FFFE.21E1B0, domain: 127}")
	contains(t, ptp.transportFile("tx"), "a=ts-refclk:ptp=IEEE1588-2008:08-00-11-FF-FE-21-E1-B0:127")
	equal(t, "grandmaster", ptp.Config().PTP.Grandmaster, "08-00-11-ff-fe-21-e1-b0")
}
