package resolve

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestAnSDPGivesPayloadTypesOnlyForItsOwnLegs(t *testing.T) {
	const text = "v=0|o=- 1 1 IN IP4 198.51.100.2|s=-|t=0 0|a=group:DUP a b|" +
		"m=audio 5004 RTP/AVP 97 10 13 100 101 102|c=IN IP4 232.1.1.1/32|a=rtpmap:97 L24/48000/2|a=mid:a|" +
		"a=rtpmap:100 L16/48000/2|a=rtpmap:101 telephone-event/48000|a=rtpmap:102 ULPFEC/48000|" +
		"m=audio 5004 RTP/AVP 98 100|c=IN IP4 232.1.1.2/32|a=rtpmap:98 L24/48000/2|a=mid:b|"
	path := filepath.Join(t.TempDir(), "in.sdp")
	if err := os.WriteFile(path, []byte(strings.ReplaceAll(text, "|", "\r\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	file := "sdp: '" + path + "'"
	for keys, want := range map[string][]uint8{
		"format: audio": nil,
		file:            {97, 98, 10, 100},
		file + ", transport_params: [{multicast_ip: 232.1.1.2}, {multicast_ip: 232.1.1.1}]": {97, 98, 10, 100},
		file + ", transport_params: [{}, {multicast_ip: 232.9.9.9, rtp_enabled: false}]":    {97, 98, 10, 100},
		file + ", transport_params: [{}, {multicast_ip: 232.9.9.9}]":                        nil,
		file + ", transport_params: [{destination_port: 6000}, {}]":                         nil,
	} {
		s := mustSetUp(t, "interfaces: [red]\nreceivers: [{label: rx, legs: 2, "+keys+"}]")
		plan, err := s.Endpoints[0].Resolve(s.Endpoints[0].Initial, s.Network)
		if err != nil {
			t.Fatal(err)
		}
		if got := plan.Receiver.PayloadTypes; !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", keys, got, want)
		}
	}
}
