package node

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func withSets(sets string) string {
	return fmt.Sprintf(`
interfaces: [red, blue]
senders: [{label: tx, input: "udp://127.0.0.1:6000", parameter_sets: %[1]s}]
receivers: [{label: rx, format: mux, parameter_sets: %[1]s}]`, sets)
}

const protection = `"fec_enabled":true,"fec_block_width":5,"rtcp_enabled":true`

func TestParameterSetsThatAreLeftOutAreNeitherShownNorTaken(t *testing.T) {
	for sets, want := range map[string][2]bool{"null": {true, true}, "[rtcp, FEC]": {true, true}, "[fec]": {true, false}, "rtcp": {false, true}, "[]": {}} {
		r := start(t, withSets(sets))
		for _, label := range []string{"tx", "rx"} {
			answer := r.patch(label, object(enable)).Staged
			for _, version := range []APIVersion{V10, V11} {
				constraints, _ := json.Marshal(r.endpoint(label).Constraints(version))
				for _, text := range [][]byte{constraints, answer.AppendJSON(nil, version), r.staged(label).AppendJSON(nil, version), r.active(label).AppendJSON(nil, version)} {
					equal(t, sets+" in "+string(text), [2]bool{strings.Contains(string(text), `"fec`), strings.Contains(string(text), `"rtcp`)}, want)
					contains(t, string(text), `"rtp_enabled"`, `"destination_port"`)
				}
			}
			for i, set := range []string{"fec", "rtcp"} {
				if body := object(onLeg1(`"` + set + `_enabled":true`)); want[i] {
					r.patch(label, body)
				} else {
					r.refused(label, body, 400, "parameter_sets leaves out "+set)
				}
			}
		}
	}
}

func TestParameterSetsThatAreLeftOutAreOffAndKept(t *testing.T) {
	dir := stateDir(t)
	r := start(t, withSets("null")+dir)
	r.patch("tx", object(enable, onLeg1(protection)))
	file := r.transportFile("tx")
	flows := func(want bool) {
		t.Helper()
		sent, received, now := r.m.sending("tx").Legs[0], r.m.receiving("rx").Legs[0], r.transportFile("tx")
		equal(t, "RTP", []bool{sent.Enabled, received.Enabled}, []bool{true, true})
		for i, got := range []bool{
			sent.Column.Destination.IsValid(), sent.RTCP.Destination.IsValid(), received.Column.IsValid(), received.RTCP.IsValid(),
			strings.Contains(now, "FEC-FR"), strings.Contains(now, "a=rtcp:"),
		} {
			equal(t, fmt.Sprint("flow ", i), got, want)
		}
	}

	r = r.restart(withSets("[]") + dir)
	r.patch("rx", object(enable, withSDP(file)))
	r.patch("tx", object(enable, onLeg1(`"source_port":7000`)))
	r.patch("tx", object(onLeg1(`"source_port":8000`)))
	flows(false)
	r = r.restart(withSets("[]") + dir)
	flows(false)
	if err := r.Reload(decodeConfig(t, withSets("null")+dir)); err != nil {
		t.Fatal(err)
	}
	r = r.restart(withSets("null") + dir)
	flows(true)
	has(t, r.active("tx"), object(onLeg1(protection+`,"source_port":7000`)))
	has(t, r.staged("tx"), object(onLeg1(protection+`,"source_port":8000`)))
}

func TestKeysThatNeedAParameterSetAreRefusedWithoutIt(t *testing.T) {
	for keys, want := range map[string]string{
		"senders: [{label: a, input: tone, parameter_sets: [fec], feedback: rsi}]":                       "feedback: needs rtcp",
		"senders: [{label: a, input: tone, parameter_sets: [rtcp], fec_profile: h701}]":                  "fec_profile: needs fec",
		"senders: [{label: a, input: tone, parameter_sets: [], transport_params: [{fec_enabled: yes}]}]": "transport_params[0].fec_enabled: needs fec",
		"receivers: [{label: a, parameter_sets: [], transport_params: [{}, {rtcp_enabled: true}]}]":      "transport_params[1].rtcp_enabled: needs rtcp",
		"receivers: [{label: a, parameter_sets: [], redundancy: select}]":                                "redundancy: needs rtcp",
		"receivers: [{label: a, parameter_sets: [multicast]}]":                                           "must be one of fec, rtcp",
	} {
		_, err := load(t, keys)
		contains(t, fmt.Sprint(err), want)
	}
}
