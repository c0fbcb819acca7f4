package sdp_test

import (
	"fmt"
	"log"
	"net/netip"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/sdp"
)

func ExampleParse() {
	d, err := sdp.Parse([]byte(`v=0
o=- 1 1 IN IP4 192.0.2.10
s=Studio microphones
t=0 0
a=group:DUP red blue
m=audio 5004 RTP/AVP 97
c=IN IP4 233.252.0.1/32
a=source-filter: incl IN IP4 233.252.0.1 192.0.2.10
a=rtpmap:97 L24/48000/2
a=mid:red
m=audio 5004 RTP/AVP 97
c=IN IP4 233.252.0.2/32
a=source-filter: incl IN IP4 233.252.0.2 198.51.100.10
a=rtpmap:97 L24/48000/2
a=mid:blue
`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s: %s, %d channels\n", d.Name, d.Media.MediaType(), d.Media.Channels)
	for i, leg := range d.Legs {
		fmt.Printf("leg %d: %s from %s\n", i+1, leg.Destination, leg.Source)
	}
	// Output:
	// Studio microphones: audio/L24, 2 channels
	// leg 1: 233.252.0.1:5004 from 192.0.2.10
	// leg 2: 233.252.0.2:5004 from 198.51.100.10
}

func ExampleDescription_Marshal() {
	d := sdp.Description{
		Name:  "Studio microphones",
		Media: sdp.Media{Type: "audio", PayloadType: 97, Encoding: "L24", ClockRate: 48000, Channels: 2, PacketTime: time.Millisecond},
		Legs:  []sdp.Leg{{Destination: netip.MustParseAddrPort("233.252.0.1:5004"), Source: netip.MustParseAddr("192.0.2.10")}},
	}
	text, err := d.Marshal()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(strings.ReplaceAll(string(text), "\r\n", "\n"))
	// Output:
	// v=0
	// o=- 0 0 IN IP4 192.0.2.10
	// s=Studio microphones
	// t=0 0
	// m=audio 5004 RTP/AVP 97
	// c=IN IP4 233.252.0.1/32
	// a=source-filter: incl IN IP4 233.252.0.1 192.0.2.10
	// a=rtpmap:97 L24/48000/2
	// a=ptime:1
}
