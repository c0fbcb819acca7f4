package sdp

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

func essence(media string, port int, group, encoding, mid string) string {
	return fmt.Sprintf("m=%s %d RTP/AVP 96\nc=IN IP4 %s/8\na=rtpmap:96 %s\na=mid:%s\n", media, port, group, encoding, mid)
}

func legsOf(d *Description) (legs []string) {
	for _, leg := range d.Legs {
		if legs = append(legs, leg.Destination.String()); leg.Inactive {
			legs[len(legs)-1] = "off"
		}
	}
	return legs
}

var severalEssences = "v=0\na=group:DUP v1 v2\na=group:DUP a1 a2\n" +
	essence("video", 5000, "239.1.1.1", "raw/90000", "v1") + essence("audio", 5002, "239.1.1.2", "L24/48000/2", "a1") +
	essence("video", 5000, "239.2.1.1", "raw/90000", "v2") + essence("audio", 5002, "239.2.1.2", "L24/48000/2", "a2") +
	essence("audio", 5004, "239.1.1.3", "L16/48000/8", "b") + essence("audio", 5004, "239.1.1.4", "AM824/48000/2", "c") +
	essence("video", 5006, "239.1.1.5", "smpte291/90000", "d") + essence("video", 0, "239.1.1.6", "MP2T/90000", "e")

func TestWantChoosesAmongEssences(t *testing.T) {
	at := netip.MustParseAddrPort
	const video, audio = "raw [239.1.1.1:5000 239.2.1.1:5000]", "L24 [239.1.1.2:5002 239.2.1.2:5002]"
	for want, expected := range map[Want]string{
		{}:                                  video,
		{Format: "video"}:                   video,
		{Format: "audio"}:                   audio,
		{Format: "data"}:                    "smpte291 [239.1.1.5:5006]",
		{Format: "mux"}:                     video,
		{Destination: at("0.0.0.0:5004")}:   "L16 [239.1.1.3:5004]",
		{Destination: at("239.1.1.4:5004")}: "AM824 [239.1.1.4:5004]",
		{Destination: at("239.2.1.2:5002")}: audio,
		{"audio", at("239.1.1.1:5000")}:     audio,
	} {
		d, err := want.Parse([]byte(severalEssences))
		if err != nil {
			t.Fatal(err)
		}
		m, _ := want.ParseMedia([]byte(severalEssences))
		if got := fmt.Sprint(d.Media.Encoding, " ", legsOf(d)); got != expected || m.Encoding != d.Media.Encoding {
			t.Errorf("%v: got %s and %s, want %s", want, got, m.Encoding, expected)
		}
	}
}

func TestOtherEssencesAreNoFaultOfTheWantedOne(t *testing.T) {
	file := []byte(essence("video", 5000, "camera.example", "H264", "v") + essence("audio", 5002, "239.1.1.2", "L24/48000/2", "a"))
	if d, err := (Want{Format: "audio"}).Parse(file); err != nil || len(d.Warnings) > 0 {
		t.Errorf("audio: %+v, %v", d, err)
	}
	if _, err := (Want{Format: "video"}).Parse(file); err == nil || !strings.Contains(err.Error(), "line 3") {
		t.Errorf("video: %v", err)
	}
}

func TestABlankLegIsOff(t *testing.T) {
	const media, rest = "m=audio 5004 RTP/AVP 96\n", "a=rtpmap:96 L24/48000/2\n"
	for _, blank := range []string{
		media + "c=IN IP4 0.0.0.0\n" + rest,
		media + "c=IN IP4 0.0.0.0/32\na=source-filter: incl IN IP4 0.0.0.0 0.0.0.0\n" + rest,
		media + "c=IN IP6 ::\n" + rest,
		media + "c=IN IP4 /64\na=source-filter: incl IN IP4  \n" + rest,
		media + "c=IN IP4 \n" + rest,
		media + "c=\n",
		media + rest,
		media + "c=IN IP4 none\na=inactive\n" + rest,
		"m=audio 0 RTP/AVP 0\nc=IN IP4 0.0.0.0/0\n",
		"m=audio  RTP/AVP \nc=IN IP4 /\na=rtpmap: /\n",
	} {
		for _, address := range []string{"239.1.1.1", "192.0.2.1"} {
			used := essence("audio", 5004, address, "L24/48000/2", "used")
			for legs, want := range map[string]string{used + blank + "a=mid:blank\n": "[%s:5004 off]", blank + "a=mid:blank\n" + used: "[off %s:5004]"} {
				d, err := Parse([]byte("v=0\na=group:DUP used blank\n" + legs))
				if err != nil {
					t.Errorf("%s: %v", legs, err)
				} else if got := fmt.Sprint(legsOf(d)); got != fmt.Sprintf(want, address) || d.Media.Encoding != "L24" {
					t.Errorf("%s: %s on %s", legs, d.Media.Encoding, got)
				}
			}
		}
	}
}

func TestAnUnspecifiedAddressMayBeLeftToTheReceiver(t *testing.T) {
	const filter = "a=source-filter: incl IN IP4 * 192.0.2.9\n"
	for first, want := range map[string]string{"0.0.0.0": "0.0.0.0:5004", "192.0.2.1": "0.0.0.0:5004", "239.1.1.1": "off"} {
		d, err := Parse([]byte("a=group:DUP a b\n" + essence("audio", 5004, first, "L24/48000", "a") + essence("audio", 5004, "0.0.0.0", "L24/48000", "b") + filter))
		if err != nil || legsOf(d)[1] != want {
			t.Errorf("beside %s: %+v, %v", first, d, err)
		}
	}
}

func FuzzWant(f *testing.F) {
	f.Add(severalEssences, "audio", uint16(5004))
	f.Add("a=group:DUP a b\nm=audio RTP/AVP\nc=\na=mid:a\n"+essence("audio", 1, "239.1.1.1", "L24/48000", "b"), "", uint16(0))
	f.Fuzz(func(t *testing.T, file, format string, port uint16) {
		want := Want{format, netip.AddrPortFrom(netip.IPv4Unspecified(), port)}
		d, err := want.Parse([]byte(file))
		if err != nil {
			return
		}
		if m, err := want.ParseMedia([]byte(file)); err != nil || m.MediaType() != d.Media.MediaType() {
			t.Errorf("Parse has %+v, and ParseMedia %+v, %v", d.Media, m, err)
		}
		if !usable(d.Legs[0].Destination) && !usable(d.Legs[len(d.Legs)-1].Destination) {
			t.Errorf("no leg has a destination: %+v", d.Legs)
		}
	})
}
