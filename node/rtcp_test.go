package node

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

func TestRTCPKeysReachTheEngineAndTheSDP(t *testing.T) {
	r := start(t, `
interfaces: [red, blue]
senders:
  - label: tx
    input: "udp://127.0.0.1:6000"
    ssrc: 7
    feedback: rsi
    enabled: true
    transport_params: [{destination_ip: 232.1.1.1}, {destination_ip: 232.1.1.2}]
    rtcp:
      cname: tx@example.com
      app_alone: true
      max_members: 9
      session_bandwidth: 5000000
      sender_bandwidth: 800
      receiver_bandwidth: 0
      targets: ["198.51.100.9:6000", "203.0.113.9:6002"]
      rules: [forward:204, AGGR:205]
      summaries_from: [192.0.2.0/24]
      allowance: 12
      max_forward_rate: 34
receivers:
  - label: rx
    tr02: {alarm_switch: critical, revert: equal, default_leg: 2, pass_through: true, status_timeout: 20s, hold_off: 3s, media_timeout: 40ms}
    rtcp: {cname: rx@example.com, app_alone: true, max_members: 8}
`)
	bandwidth := transport.Bandwidth{Session: 5_000_000, Senders: new(int64(800)), Receivers: new(int64(0))}
	targets := [2]netip.AddrPort{netip.MustParseAddrPort("198.51.100.9:6000"), netip.MustParseAddrPort("203.0.113.9:6002")}
	if got, want := r.m.stream("tx").config.(transport.SenderConfig).RTCP, (transport.SenderRTCP{
		CNAME: "tx@example.com", AppAlone: true, MaxMembers: 9, Bandwidth: bandwidth, Feedback: transport.FeedbackRSI, Targets: targets,
		Rules:         []rsi.Rule{{Processing: rsi.Forward, Type: 204}, {Processing: rsi.Aggregate, Type: 205}},
		SummariesFrom: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}, ReceiverBandwidth: 12, MaxForwardRate: 34,
	}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got, want := r.m.stream("rx").config.(transport.ReceiverConfig).RTCP, (transport.ReceiverRTCP{
		CNAME: "rx@example.com", AppAlone: true, MaxMembers: 8, AlarmSwitch: tr02.SwitchCritical, Revert: tr02.RevertEqual,
		DefaultLeg: 2, PassThrough: true, StatusTimeout: 20 * time.Second, HoldOff: 3 * time.Second, MediaTimeout: 40 * time.Millisecond,
	}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}

	file := r.transportFile("tx")
	for _, line := range []string{"a=rtcp-unicast:rsi forward:204 aggr:205", "a=ssrc:7 cname:tx@example.com", "a=rtcp:6002 IN IP4 203.0.113.9", "b=RS:800", "b=RR:0"} {
		if !strings.Contains(file, line+"\r\n") {
			t.Errorf("no %q in\n%s", line, file)
		}
	}
	r.patch("rx", object(enable, withSDP(file)))
	params := r.m.receiving("rx")
	for i, leg := range params.Legs {
		if leg.FeedbackTarget != targets[i] || leg.RTCP != r.m.sending("tx").Legs[i].RTCP.Destination || leg.Feedback != transport.FeedbackRSI ||
			leg.SenderSSRC != 7 || !reflect.DeepEqual(params.Bandwidth, bandwidth) {
			t.Errorf("leg %d: %+v, with %+v", i+1, leg, params.Bandwidth)
		}
	}
	r.refused("tx", object(onLeg1(`"destination_ip":"ff3e::8000:1"`)), 400, "another IP version than the feedback target")
}

func TestFeedbackSurvivesAControllerThatCopiesTheGroup(t *testing.T) {
	r := start(t, `
interfaces: [red]
allow_destinations: [232.0.0.0/8, 198.51.100.0/24]
senders: [{label: tx, input: tone, legs: 1, feedback: rsi, enabled: true, transport_params: [{destination_ip: 232.1.1.1, rtcp_source_port: 7001}]}]
receivers: [{label: rx, format: audio, legs: 1}]
`)
	const copied = `"transport_params":[{"rtcp_destination_ip":"232.1.1.1","rtcp_destination_port":5005}]`
	file, sent := r.transportFile("tx"), r.m.sending("tx").Legs[0]
	r.patch("rx", object(enable, withSDP(file), copied))
	leg := r.m.receiving("rx").Legs[0]
	if leg.RTCP != sent.RTCP.Destination || leg.FeedbackTarget != netip.AddrPortFrom(sent.Interface.Addr, 7001) || leg.Feedback != transport.FeedbackRSI {
		t.Errorf("%+v", leg)
	}
	file = strings.Replace(file, "a=rtcp:7001 IN IP4 "+sent.Interface.Addr.String(), "a=rtcp:7001 IN IP4 192.0.2.9", 1)
	r.refused("rx", object(enable, withSDP(file), copied), 400, "192.0.2.9")
}

func TestLegsOnOneAddressHaveAFeedbackPortEach(t *testing.T) {
	r := start(t, "interfaces: [red]\nsenders: [{label: tx, input: tone, feedback: reflection, enabled: true, transport_params: [{source_port: 6000}, {source_port: 6000}]}]")
	if legs := r.m.sending("tx").Legs; legs[0].RTCP.SourcePort != 6001 || legs[1].RTCP.SourcePort != 6003 {
		t.Errorf("%+v", legs)
	}
}
