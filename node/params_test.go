package node

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"testing"
)

func TestParamsJSONIsWhatEncodingJSONWrites(t *testing.T) {
	leg := Leg{
		SourceIP: addrOrNull(netip.Addr{}), MulticastIP: Value(netip.MustParseAddr("ff3e::1")), InterfaceIP: auto[netip.Addr](),
		DestinationIP: Value(netip.MustParseAddr(`fe80::1%a"b`)), DestinationPort: Value[uint16](65535), RTPEnabled: Value(false),
		FECEnabled: Value(true), FECMode: Value(`<"2D">`), TR02Redundancy: Value(roleOptional),
	}
	for _, p := range []Params{
		{kind: Sender, Legs: []Leg{{}}},
		{kind: Receiver, PeerID: "peer", TransportFile: "v=0\r\n]}", Legs: []Leg{leg, leg}},
		{kind: Receiver, MasterEnable: true, Activation: Activation{ScheduledRelative, "01:5", 1e9 + 7}, Legs: []Leg{}},
		{kind: Sender, PeerID: "\x7f", Activation: Activation{"é\u2028\xff", `a&b\c`, 0}, Legs: []Leg{leg}},
	} {
		want, err := json.Marshal(p.toJSON())
		if got := p.AppendJSON(nil, V11); err != nil || !bytes.Equal(got, want) {
			t.Errorf("got %s, want %s (%v)", got, want, err)
		}
	}
	const want = `{"source_ip":null,"multicast_ip":"ff3e::1","interface_ip":"auto","destination_ip":"fe80::1%a\"b","destination_port":65535,` +
		`"rtp_enabled":false,"fec_enabled":true,"fec_mode":"\u003c\"2D\"\u003e","ext_tr02_redundancy":"optional"}`
	if got := leg.appendJSON(nil); string(got) != want {
		t.Errorf("got %s", got)
	}
}
