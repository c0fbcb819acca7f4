package is05

import (
	"encoding/json"
	"net/netip"
	"testing"
)

func TestParamsJSON(t *testing.T) {
	leg := Leg{
		SourceIP: Null[netip.Addr](), MulticastIP: Value(netip.MustParseAddr("ff3e::1")), InterfaceIP: Auto[netip.Addr](),
		DestinationIP: Value(netip.MustParseAddr(`fe80::1%a"b`)), DestinationPort: Value[uint16](65535), RTPEnabled: Value(false),
		FECEnabled: Value(true), FECMode: Value(`<"2D">`), TR02Redundancy: Value(Optional),
	}
	const (
		legJSON = `{"source_ip":null,"multicast_ip":"ff3e::1","interface_ip":"auto","destination_ip":"fe80::1%a\"b","destination_port":65535,` +
			`"rtp_enabled":false,"fec_enabled":true,"fec_mode":"\u003c\"2D\"\u003e","ext_tr02_redundancy":"optional"}`
		none = `"activation":{"mode":null,"requested_time":null,"activation_time":null}`
	)
	for want, p := range map[string]Params{
		`{"receiver_id":null,"master_enable":false,` + none + `,"transport_params":[{}]}`: {kind: Sender, Legs: []Leg{{}}},

		`{"sender_id":"peer","master_enable":false,` + none + `,"transport_file":{"data":"v=0\r\n]}","type":"application/sdp"},` +
			`"transport_params":[` + legJSON + `,` + legJSON + `]}`: {kind: Receiver, PeerID: "peer", TransportFile: "v=0\r\n]}", Legs: []Leg{leg, leg}},

		`{"sender_id":null,"master_enable":true,"activation":{"mode":"activate_scheduled_relative","requested_time":"01:5","activation_time":"1:7"},` +
			`"transport_file":{"data":null,"type":null},"transport_params":[]}`: {kind: Receiver, MasterEnable: true, Activation: Activation{ScheduledRelative, "01:5", 1e9 + 7}},

		"{\"receiver_id\":\"\x7f\"," + `"master_enable":false,"activation":{"mode":"é\u2028\ufffd","requested_time":"a\u0026b\\c","activation_time":null},` +
			`"transport_params":[` + legJSON + `]}`: {kind: Sender, PeerID: "\x7f", Activation: Activation{"é\u2028\xff", `a&b\c`, 0}, Legs: []Leg{leg}},
	} {
		if got := p.AppendJSON(nil, V11); string(got) != want || !json.Valid(got) {
			t.Errorf("\n got %s\nwant %s", got, want)
		}
	}
	if got, err := json.Marshal(leg); err != nil || string(got) != legJSON {
		t.Errorf("encoding/json writes %s (%v)", got, err)
	}
}
