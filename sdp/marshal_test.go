package sdp

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	pion "github.com/pion/sdp/v3"
)

var (
	ip       = netip.MustParseAddr
	endpoint = netip.MustParseAddrPort
	mp2t     = Media{Type: "video", PayloadType: 33, Encoding: "MP2T", ClockRate: 90000}
	stereo   = Media{
		Type: "audio", PayloadType: 97, Encoding: "L24", ClockRate: 48000, Channels: 2, PacketTime: 125 * time.Microsecond,
		Params: Params{{"channel-order", "SMPTE2110.(ST)"}}, Clock: MediaClock{Kind: MediaClockDirect},
	}
	picture = Media{
		Type: "video", PayloadType: 96, Encoding: "raw", ClockRate: 90000, Clock: MediaClock{Kind: MediaClockDirect},
		Params: Video{Width: 1920, Height: 1080, FrameRate: Rational{30000, 1001}, Sampling: "YCbCr-4:2:2", Depth: 10, Interlace: true}.Params(),
	}
	grandmaster = RefClock{RefClockPTP, []byte{0, 0, 0x5e, 0xff, 0xfe, 0, 0x53, 1}, "IEEE1588-2008", 127}
	localClock  = RefClock{Kind: RefClockLocalMAC, ID: []byte{0, 0, 0x5e, 0, 0x53, 0xaa}}
)

const pictureLines = "a=rtpmap:96 raw/90000|a=fmtp:96 sampling=YCbCr-4:2:2; width=1920; height=1080; exactframerate=30000/1001; " +
	"depth=10; interlace; TCS=SDR; colorimetry=BT709; PM=2110GPM; SSN=ST2110-20:2017; TP=2110TPW|"

var written = []struct {
	name string
	d    Description
	want string
}{
	{
		"ST 2110-20 on two legs",
		Description{Origin: Origin{ID: 7, Version: 8}, Name: "camera 1", Media: picture, Legs: []Leg{
			{Destination: endpoint("232.0.0.1:5000"), Source: ip("192.0.2.1"), TTL: 64, RefClock: grandmaster},
			{Destination: endpoint("232.0.0.2:5000"), Source: ip("198.51.100.1"), RefClock: localClock},
		}},
		"v=0|o=- 7 8 IN IP4 192.0.2.1|s=camera 1|t=0 0|a=group:DUP primary secondary|" +
			"m=video 5000 RTP/AVP 96|c=IN IP4 232.0.0.1/64|a=source-filter: incl IN IP4 232.0.0.1 192.0.2.1|" + pictureLines +
			"a=ts-refclk:ptp=IEEE1588-2008:00-00-5E-FF-FE-00-53-01:127|a=mediaclk:direct=0|a=mid:primary|" +
			"m=video 5000 RTP/AVP 96|c=IN IP4 232.0.0.2/32|a=source-filter: incl IN IP4 232.0.0.2 198.51.100.1|" + pictureLines +
			"a=ts-refclk:localmac=00-00-5E-00-53-AA|a=mediaclk:direct=0|a=mid:secondary|",
	},
	{
		"unicast transport stream with ST 2022-1, and a label that tries to add a section",
		Description{Origin: Origin{Address: ip("192.0.2.1")}, Name: "a\r\nm=b", Media: mp2t, Legs: []Leg{{
			Destination: endpoint("192.0.2.9:5000"), Source: ip("192.0.2.1"), TTL: 64,
			FEC: &FEC{Format: FECST2022Part1, Address: ip("192.0.2.9"), ColumnPort: 5002, RowPort: 5004, Columns: 5, Rows: 4},
		}}},
		"v=0|o=- 0 0 IN IP4 192.0.2.1|s=a m =b|c=IN IP4 192.0.2.9|t=0 0|a=source-filter: incl IN IP4 192.0.2.9 192.0.2.1|" +
			"a=group:FEC-FR primary primary-columns primary-rows|m=video 5000 RTP/AVP 33|c=IN IP4 192.0.2.9|a=rtpmap:33 MP2T/90000|a=mid:primary|" +
			"m=application 5002 RTP/AVP 96|c=IN IP4 192.0.2.9|a=rtpmap:96 1d-interleaved-parityfec/90000|" +
			"a=fmtp:96 L=5; D=4; repair-window=200000|a=mid:primary-columns|" +
			"m=application 5004 RTP/AVP 96|c=IN IP4 192.0.2.9|a=rtpmap:96 1d-interleaved-parityfec/90000|" +
			"a=fmtp:96 L=1; D=5; repair-window=200000|a=mid:primary-rows|",
	},
	{
		"IPv6 audio with ST 2022-5 and a feedback target",
		Description{
			Media: stereo, Feedback: Feedback{FeedbackRSI, []FeedbackRule{{Forward, 204}}},
			Bandwidth: Bandwidth{2_304_001, new(int64(0)), new(int64(4000))},
			Legs: []Leg{{
				Destination: endpoint("[ff3e::1]:5000"), Source: ip("fe80::1%eth0"), TTL: 64, SSRC: &SSRC{9, "a@b"},
				FEC:  &FEC{Format: FECST2022Part5, Address: ip("ff3e::1"), ColumnPort: 5002},
				RTCP: &RTCP{endpoint("[ff3e::1]:5001"), endpoint("[2001:db8::5]:7000")},
			}},
		},
		"v=0|o=- 0 0 IN IP6 fe80::1|s=-|t=0 0|a=group:FEC-FR primary primary-columns|a=rtcp-unicast:rsi forward:204|" +
			"m=audio 5000 RTP/AVP 97|c=IN IP6 ff3e::1|b=AS:2305|b=RS:0|b=RR:4000|a=source-filter: incl IN IP6 ff3e::1 fe80::1|" +
			"a=rtpmap:97 L24/48000/2|a=fmtp:97 channel-order=SMPTE2110.(ST)|a=ptime:0.125|a=mediaclk:direct=0|" +
			"a=rtcp:7000 IN IP6 2001:db8::5|a=ssrc:9 cname:a@b|a=fec-source-flow: id=0|a=mid:primary|" +
			"m=application 5002 RTP/AVP 99|c=IN IP6 ff3e::1|a=source-filter: incl IN IP6 ff3e::1 fe80::1|a=rtpmap:99 SMPTE2022-5-FEC/48000|" +
			"a=fec-repair-flow: encoding-id=10|a=mediaclk:direct=0|a=mid:primary-columns|",
	},
	{
		"two sources in one section, with RFC 6364's repair flow",
		Description{Media: mp2t, DuplicationDelay: 50 * time.Millisecond, Legs: []Leg{
			{Destination: endpoint("232.0.0.1:5000"), Source: ip("192.0.2.1"), SSRC: &SSRC{1, "c"}, FEC: &FEC{Address: ip("232.0.0.2"), ColumnPort: 5000}},
			{Destination: endpoint("232.0.0.1:5000"), Source: ip("192.0.2.2"), SSRC: &SSRC{2, "c"}, FEC: &FEC{Address: ip("232.0.0.2"), ColumnPort: 5000}},
		}},
		"v=0|o=- 0 0 IN IP4 192.0.2.1|s=-|t=0 0|a=group:FEC-FR primary primary-columns|" +
			"m=video 5000 RTP/AVP 33|c=IN IP4 232.0.0.1/32|a=source-filter: incl IN IP4 232.0.0.1 192.0.2.1 192.0.2.2|a=rtpmap:33 MP2T/90000|" +
			"a=ssrc:1 cname:c|a=ssrc:2 cname:c|a=ssrc-group:DUP 1 2|a=duplication-delay:50|a=fec-source-flow: id=0|a=mid:primary|" +
			"m=application 5000 UDP/FEC|c=IN IP4 232.0.0.2/32|a=source-filter: incl IN IP4 232.0.0.2 192.0.2.1 192.0.2.2|" +
			"a=fec-repair-flow: encoding-id=10|a=mid:primary-columns|",
	},
}

func TestMarshal(t *testing.T) {
	for _, c := range written {
		if got, err := c.d.Marshal(); err != nil || string(got) != string(file(c.want)) {
			t.Errorf("%s: got %v\n%s\nwant\n%s", c.name, err, got, file(c.want))
		}
	}
}

func TestMarshalRefusesWhatWouldBeMisread(t *testing.T) {
	for reason, damage := range map[string]func(*Description, *Leg){
		"not 0":          func(d *Description, _ *Leg) { d.Legs = nil },
		"destination":    func(_ *Description, l *Leg) { l.Destination = netip.AddrPort{} },
		"multicast":      func(_ *Description, l *Leg) { l.Source = ip("232.0.0.1") },
		"CNAME":          func(_ *Description, l *Leg) { l.SSRC = &SSRC{ID: 1} },
		"MAC":            func(_ *Description, l *Leg) { l.RefClock.Kind = RefClockLocalMAC },
		"grandmaster":    func(_ *Description, l *Leg) { l.RefClock.Kind = RefClockPTP },
		"RTCP":           func(_ *Description, l *Leg) { l.RTCP = &RTCP{} },
		"feedback model": func(_ *Description, l *Leg) { l.RTCP = &RTCP{FeedbackTarget: endpoint("192.0.2.1:5001")} },
		"column port":    func(_ *Description, l *Leg) { l.FEC = &FEC{} },
		"matrix": func(_ *Description, l *Leg) {
			l.FEC = &FEC{Format: FECST2022Part1, Address: ip("232.0.0.1"), ColumnPort: 1}
		},
		"media type":  func(d *Description, _ *Leg) { d.Media.Type = "" },
		"single word": func(d *Description, _ *Leg) { d.Media.Encoding = "raw\r\na=x" },
		"control":     func(d *Description, _ *Leg) { d.Media.Params = Params{{"a", "1\r\na=x"}} },
		"above 127":   func(d *Description, _ *Leg) { d.Media.PayloadType = 128 },
		"bandwidth":   func(d *Description, _ *Leg) { d.Bandwidth.Senders = new(int64(-1)) },
		"delay":       func(d *Description, _ *Leg) { d.DuplicationDelay = time.Minute },
	} {
		d := Description{Media: mp2t, Legs: []Leg{{Destination: endpoint("232.0.0.1:5000")}}}
		damage(&d, &d.Legs[0])
		if _, err := d.Marshal(); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want an error about %q", err, reason)
		}
	}
}

func pick[T any](r *rand.Rand, options ...T) T { return options[r.IntN(len(options))] }

func randomLeg(r *rand.Rand) Leg {
	port := func() uint16 { return uint16(1 + r.IntN(65535)) }
	groupForm, hostForm := "232.1.1.%d", "192.0.2.%d"
	if r.IntN(3) == 0 {
		groupForm, hostForm = "ff3e::%d", "2001:db8::%d"
	}
	address := func(form string) netip.Addr { return ip(fmt.Sprintf(form, 1+r.IntN(3))) }
	form := pick(r, groupForm, hostForm)
	to := address(form)
	l := Leg{
		Destination: netip.AddrPortFrom(to, port()), Source: pick(r, netip.Addr{}, address(hostForm)), Inactive: r.IntN(5) == 0,
		RefClock: pick(r, RefClock{}, grandmaster, localClock, RefClock{Kind: RefClockTraceable, Version: "IEEE1588-2019"}),
		SSRC:     pick(r, nil, &SSRC{r.Uint32(), "node@example.com"}),
		RTCP:     pick(r, nil, &RTCP{Destination: netip.AddrPortFrom(address(pick(r, groupForm, hostForm)), port())}),
	}
	if to.Is4() && to.IsMulticast() {
		l.TTL = uint8(1 + r.IntN(255))
	}
	if to.IsMulticast() && r.IntN(2) == 0 {
		l.RTCP = &RTCP{netip.AddrPortFrom(to, pick(r, max(l.Destination.Port()+1, 1), port())), netip.AddrPortFrom(address(hostForm), port())}
	}
	window := time.Duration(1+r.IntN(1e6)) * time.Microsecond
	if l.FEC = pick(r, nil,
		&FEC{Format: FECST2022Part1, PayloadType: 96, Columns: 1 + r.IntN(40), Rows: 4 + r.IntN(17), RepairWindow: window},
		&FEC{Format: FECST2022Part5, PayloadType: 99, RepairWindow: pick(r, 0, window)},
		&FEC{RepairWindow: pick(r, 0, window)},
	); l.FEC != nil {
		l.FEC.Address, l.FEC.ColumnPort, l.FEC.RowPort = address(form), port(), pick(r, 0, port())
	}
	return l
}

func randomDescription(r *rand.Rand) *Description {
	d := &Description{
		Origin: Origin{r.Uint64(), r.Uint64(), pick(r, ip("192.0.2.1"), ip("2001:db8::1"))},
		Name:   pick(r, "a", "Régie 1: video"), Info: pick(r, "", "main output"), Secure: r.IntN(4) == 0,
		Media:     pick(r, mp2t, stereo, picture, Media{Type: "video", PayloadType: 100, Encoding: "H264", ClockRate: 90000, FrameRate: Rational{60000, 1001}}),
		Bandwidth: Bandwidth{1000 * r.Int64N(3), pick(r, nil, new(r.Int64N(3))), pick(r, nil, new(r.Int64N(3)))},
		Legs:      []Leg{randomLeg(r)},
	}
	switch second := d.Legs[0]; r.IntN(4) {
	case 0, 1:
		d.Legs = append(d.Legs, randomLeg(r))
	case 2: // one destination, and perhaps one source and one SSRC
		second.SSRC = pick(r, second.SSRC, &SSRC{r.Uint32(), "node@example.com"})
		if second.Source.IsValid() {
			second.Source = pick(r, second.Source, second.Source.Next())
		}
		d.Legs = append(d.Legs, second)
	}
	if len(d.Legs) > 1 {
		d.DuplicationDelay = pick(r, 0, 50*time.Millisecond)
	}
	if d.Legs[0].hasFeedbackTarget() || d.Legs[len(d.Legs)-1].hasFeedbackTarget() {
		d.Feedback = pick(r, Feedback{Model: FeedbackReflection}, Feedback{Model: FeedbackRSI}, Feedback{FeedbackRSI, []FeedbackRule{{Forward, 204}, {Terminate, 207}}})
	}
	return d
}

func TestWhatIsWrittenIsStrictAndReadsBackTheSame(t *testing.T) {
	const text = `=[^\s]([^\r\n]*[^\s])?\r\n`
	strict := regexp.MustCompile(strings.ReplaceAll(`^v#o#s#(i#)?(c#)?t#(a#)*(m#c#(b#)*(a#)+)+$`, "#", text))
	r := rand.New(rand.NewPCG(4566, 7104))
	for range 3000 {
		d := randomDescription(r)
		data, err := d.Marshal()
		if err != nil {
			t.Fatalf("%s: %v", summary(d), err)
		}
		if err := new(pion.SessionDescription).Unmarshal(data); err != nil || !strict.Match(data) {
			t.Fatalf("not strict (%v):\n%s", err, data)
		}
		got, err := Parse(data)
		if err != nil {
			t.Fatalf("%v in\n%s", err, data)
		}
		if !reflect.DeepEqual(got, d) {
			t.Fatalf("got  %s\n%+v\nwant %s\n%+v\nfrom\n%s", summary(got), got, summary(d), d, data)
		}
	}
}
