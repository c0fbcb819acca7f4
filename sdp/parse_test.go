package sdp

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"
)

// head takes lines 1 to 4 of a test file, and video lines 5 to 7.
const (
	head  = "v=0|o=- 1 2 IN IP4 192.0.2.99|s=test|t=0 0|"
	video = "m=video 5000 RTP/AVP 96|c=IN IP4 232.0.0.1/16|a=rtpmap:96 raw/90000|"
	other = "m=video 6000 RTP/AVP 96|c=IN IP4 232.0.0.2/16|a=rtpmap:96 raw/90000|"
	ssm   = "a=source-filter: incl IN IP4 232.0.0.1 192.0.2.1|"
)

// file turns "|" into line ends.
func file(s string) []byte { return []byte(strings.ReplaceAll(s, "|", "\r\n")) }

func mustParse(t *testing.T, text string) *Description {
	t.Helper()
	d, err := Parse(file(text))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// summary words what a receiver acts on, and the lines that drew a warning.
func summary(d *Description) string {
	var legs []string
	for _, l := range d.Legs {
		var s string
		if l.Destination.IsValid() {
			s = l.Destination.String()
		}
		if l.Source.IsValid() {
			s += " from " + l.Source.String()
		}
		if l.Inactive {
			s += " off"
		}
		if l.SSRC != nil {
			s += fmt.Sprintf(" ssrc %v", *l.SSRC)
		}
		if f := l.FEC; f != nil {
			s += fmt.Sprintf(" fec %s %s %d/%d %dx%d %v", []string{"any", "2022-1", "2022-5"}[f.Format],
				f.Address, f.ColumnPort, f.RowPort, f.Columns, f.Rows, f.RepairWindow)
		}
		if l.RTCP != nil {
			s += " rtcp " + l.RTCP.Destination.String()
			if l.RTCP.FeedbackTarget.IsValid() {
				s += fmt.Sprintf(" to %s %v", l.RTCP.FeedbackTarget, d.Feedback)
			}
		}
		legs = append(legs, strings.TrimSpace(s))
	}
	s := strings.Join(legs, " + ")
	if d.DuplicationDelay != 0 {
		s += " after " + d.DuplicationDelay.String()
	}
	for _, w := range d.Warnings {
		s += fmt.Sprintf(" !%d", w.Line)
	}
	return s
}

const (
	part1 = "m=application 5002 RTP/AVP 97|c=IN IP4 232.0.0.1/16|a=rtpmap:97 1d-interleaved-parityfec/90000|"
	rows1 = "m=application 5004 RTP/AVP 97|c=IN IP4 232.0.0.1/16|a=rtpmap:97 1d-interleaved-parityfec/90000|"
	part5 = "m=application 5002 RTP/AVP 99|c=IN IP4 232.0.0.1/16|a=rtpmap:99 SMPTE2022-5-FEC/27000000|"
	bare  = "m=application 5000 UDP/FEC|c=IN IP4 232.0.0.9/16|"
)

var readable = []struct{ name, text, want string }{
	{"the origin is no source", head + video, "232.0.0.1:5000"},
	{"no session lines", video, "232.0.0.1:5000"},
	{"session lines in any order", "a=tool:x|t=0 0|c=IN IP4 232.0.0.1|s=|v=0|o=me|m=video 5000 RTP/AVP 33", "232.0.0.1:5000"},
	{"section lines in any order", head + "m=video 5000 RTP/AVP 33|" + ssm + "b=AS:5|i=x|c=IN IP4 232.0.0.1", "232.0.0.1:5000 from 192.0.2.1"},
	{"unused lines may be broken", "v=0|o=a b c d e f g|u=%%|t=now|r=7d|z=1|k=x|x=1|b=TIAS:x|a=|a=:|" + video, "232.0.0.1:5000"},
	{"comments and FFmpeg's title", "SDP:|# saved today|" + head + "; note|" + video, "232.0.0.1:5000"},
	{"any letter case", "V=0|M=VIDEO 5000 rtp/avp 96|C=in ip4 232.0.0.1|A=RTPMAP:96 RAW/90000|A=Source-Filter:INCL in ip4 * 192.0.2.1", "232.0.0.1:5000 from 192.0.2.1"},
	{"stray white space", " v = 0 | \t |m= video\t5000  RTP / AVP 33\u00a0|  c=IN\u00a0IP4 232.0.0.1 / 16|a= source-filter : incl  IN IP4 232.0.0.1  192.0.2.1 ", "232.0.0.1:5000 from 192.0.2.1"},
	{"port and address counts", head + "m=video 5000/2 RTP/AVPF 33|c=IN IP4 232.0.0.1/16/2", "232.0.0.1:5000"},
	{"unknown media name", head + "m=data 5000 RTP/AVP 96|c=IN IP4 232.0.0.1|a=rtpmap:96 x/1", "232.0.0.1:5000"},
	{"section address overrides the session's", "c=IN IP4 232.9.9.9|" + video, "232.0.0.1:5000"},
	{"first of two addresses", head + video + "c=IN IP4 232.0.0.2/16", "232.0.0.1:5000 !8"},
	{"unicast", head + "m=audio 5004 RTP/AVP 10|c=IN IP4 192.0.2.7/127", "192.0.2.7:5004"},
	{"IPv6", head + "m=video 5000 RTP/AVP 33|c=IN IP6 FF3E::1/300|a=source-filter: incl IN IP6 ff3e:0::1 2001:DB8::1", "[ff3e::1]:5000 from 2001:db8::1"},
	{"no rtpmap", head + "m=video 5000 RTP/AVP 96|c=IN IP4 232.0.0.1", "232.0.0.1:5000 !5"},
	{"other transports are passed over", head + "m=application 9 TCP/BFCP *|m=video 0 RTP/AVP 33|" + video, "232.0.0.1:5000 !6"},

	{"session filters, by address", head + "a=source-filter: incl IN IP4 232.0.0.2 192.0.2.2|" + ssm + video, "232.0.0.1:5000 from 192.0.2.1"},
	{"section filter overrides the session's", head + "a=source-filter: incl IN IP4 * 192.0.2.2|" + video + ssm, "232.0.0.1:5000 from 192.0.2.1"},
	{"filter for either family", head + video + "a=source-filter: incl IN * * 2001:db8::1 192.0.2.1", "232.0.0.1:5000 from 192.0.2.1"},
	{"filter with a TTL", head + video + "a=source-filter: incl IN IP4 232.0.0.1/16 192.0.2.1", "232.0.0.1:5000 from 192.0.2.1"},
	{"filter of 0.0.0.0", head + video + "a=source-filter: incl IN IP4 232.0.0.1 0.0.0.0", "232.0.0.1:5000"},
	{"filter without a source", head + video + "a=source-filter: incl IN IP4 232.0.0.1", "232.0.0.1:5000"},
	{"filter for another group", head + other + ssm, "232.0.0.2:6000 !8"},
	{"exclusion", head + video + "a=source-filter: excl IN IP4 232.0.0.1 192.0.2.1", "232.0.0.1:5000 !8"},
	{"two sources are not two legs", head + video + "a=source-filter: incl IN IP4 * 192.0.2.1 192.0.2.2", "232.0.0.1:5000 from 192.0.2.1 !8"},

	{"separate destinations", head + "a=group:DUP a b|a=duplication-delay:20|" + video + "a=mid:a|" + other + "a=mid:b", "232.0.0.1:5000 + 232.0.0.2:6000 after 20ms"},
	{"the section listed first is leg 1", head + "a=group:dup B A|" + video + "a=mid:a|" + other + "a=mid:b", "232.0.0.1:5000 + 232.0.0.2:6000"},
	{"group without mids", head + "a=group:DUP a b|" + video + other, "232.0.0.1:5000 + 232.0.0.2:6000"},
	{"group inside a section", head + video + "a=group:DUP a b|a=mid:a|" + other + "a=mid:b", "232.0.0.1:5000 + 232.0.0.2:6000"},
	{"group with a missing section", head + "a=group:DUP a b|" + video + "a=mid:a", "232.0.0.1:5000"},
	{"no group, no second leg", head + video + other, "232.0.0.1:5000 !8"},
	{"another stream between the legs", head + "a=group:DUP a b|" + video + "a=mid:a|m=audio 7000 RTP/AVP 10|" + other + "a=mid:b", "232.0.0.1:5000 + 232.0.0.2:6000 !10"},
	{"three copies", head + "a=group:DUP a b c|" + video + "a=mid:a|" + other + "a=mid:b|" + video + "a=mid:c", "232.0.0.1:5000 + 232.0.0.2:6000 !14"},
	{"leg 1 on port 0", head + "a=group:DUP a b|m=video 0 RTP/AVP 96|a=mid:a|" + other + "a=mid:b", "off + 232.0.0.2:6000"},
	{"inactive session, active section", head + "a=group:DUP a b|a=inactive|" + video + "a=mid:a|a=sendonly|" + other + "a=mid:b", "232.0.0.1:5000 + 232.0.0.2:6000 off"},
	{
		"separate sources", head + video + "a=source-filter: incl IN IP4 * 192.0.2.1 192.0.2.2|a=ssrc:8 cname:c|a=ssrc:7 cname:c|a=ssrc-group:DUP 7 8",
		"232.0.0.1:5000 from 192.0.2.1 ssrc {7 c} + 232.0.0.1:5000 from 192.0.2.2 ssrc {8 c}",
	},
	{
		"separate sources on two lines", head + video + ssm + "a=source-filter: incl IN IP4 * 192.0.2.2|a=ssrc-group:DUP 7 8",
		"232.0.0.1:5000 from 192.0.2.1 ssrc {7 } + 232.0.0.1:5000 from 192.0.2.2 ssrc {8 }",
	},
	{
		"temporal redundancy", head + video + ssm + "a=ssrc-group:DUP 7 8 9|a=duplication-delay:50 100",
		"232.0.0.1:5000 from 192.0.2.1 ssrc {7 } + 232.0.0.1:5000 from 192.0.2.1 ssrc {8 } after 50ms",
	},
	{"other SSRC groups are not legs", head + video + "a=ssrc:7|a=ssrc:8|a=ssrc-group:FID 7 8", "232.0.0.1:5000 ssrc {7 }"},

	{"RFC 6015", head + "a=group:FEC-FR s r|" + video + "a=mid:s|" + part1 + "a=fmtp:97 L=5; D=4; repair-window=200000|a=mid:r", "232.0.0.1:5000 fec 2022-1 232.0.0.1 5002/0 5x4 200ms"},
	{"RFC 6015 with colons, in RFC 4756's group", head + "a=group:FEC s r|" + video + "a=mid:s|" + part1 + "a=fmtp:97 L:5; D:4|a=mid:r", "232.0.0.1:5000 fec 2022-1 232.0.0.1 5002/0 5x4 0s"},
	{"ST 2022-8", head + "a=group:FEC-FR s r|" + video + "a=mid:s|" + part5 + "a=fec-repair-flow: encoding-id=10|a=mid:r", "232.0.0.1:5000 fec 2022-5 232.0.0.1 5002/0 0x0 0s"},
	{
		"RFC 6364, repair flow first", head + "a=group:FEC-FR s r|" + bare + "a=fec-repair-flow: encoding-id=10; ss-fssi=n:7,k:5|a=repair-window:150ms|a=mid:r|" + video + "a=mid:s",
		"232.0.0.1:5000 fec any 232.0.0.9 5000/0 0x0 150ms",
	},
	{"RFC 8681's code is not parity", head + "a=group:FEC-FR s r|" + video + "a=mid:s|" + bare + "a=fec-repair-flow: encoding-id=10; fssi=E:1400|a=mid:r", "232.0.0.1:5000 !10"},
	{"Reed-Solomon is not parity", head + "a=group:FEC-FR s r|" + video + "a=mid:s|" + bare + "a=fec-repair-flow: encoding-id=8|a=mid:r", "232.0.0.1:5000 !10"},
	{"repair flow without a group", head + video + part5, "232.0.0.1:5000 fec 2022-5 232.0.0.1 5002/0 0x0 0s"},
	{
		"rows listed before columns", head + "a=group:FEC-FR s q|a=group:FEC-FR s r|" + video + "a=mid:s|" + rows1 + "a=fmtp:97 L=1; D=5|a=mid:q|" + part1 + "a=fmtp:97 L=5; D=4|a=mid:r",
		"232.0.0.1:5000 fec 2022-1 232.0.0.1 5002/5004 5x4 0s",
	},
	{"rows at another address", head + video + part5 + bare + "a=fec-repair-flow: encoding-id=10", "232.0.0.1:5000 fec 2022-5 232.0.0.1 5002/0 0x0 0s !11"},
	{
		"FEC on leg 2 alone", head + "a=group:DUP a b|a=group:FEC-FR b r|" + video + "a=mid:a|" + part5 + "a=mid:r|" + other + "a=mid:b",
		"232.0.0.1:5000 + 232.0.0.2:6000 fec 2022-5 232.0.0.1 5002/0 0x0 0s",
	},

	{"RTCP port", head + video + "a=rtcp:5009", "232.0.0.1:5000 rtcp 232.0.0.1:5009"},
	{"RTCP address", head + video + "a=rtcp:5009 IN IP4 232.0.0.7/16", "232.0.0.1:5000 rtcp 232.0.0.7:5009"},
	{"RTCP on port 0", head + video + "a=rtcp:0", "232.0.0.1:5000"},
	{"feedback to the source", head + "a=rtcp-unicast: reflection|" + video + ssm, "232.0.0.1:5000 from 192.0.2.1 rtcp 232.0.0.1:5001 to 192.0.2.1:5001 {reflection []}"},
	{"feedback on another port", head + "a=rtcp-unicast:rsi|" + video + ssm + "a=rtcp:5009", "232.0.0.1:5000 from 192.0.2.1 rtcp 232.0.0.1:5001 to 192.0.2.1:5009 {rsi []}"},
	{
		"feedback to an unspecified address", head + "a=rtcp-unicast:rsi|" + video + ssm + "a=rtcp:5009 IN IP4 0.0.0.0",
		"232.0.0.1:5000 from 192.0.2.1 rtcp 232.0.0.1:5001 to 192.0.2.1:5009 {rsi []}",
	},
	{
		"feedback with a=rtcp on the group", head + "a=rtcp-unicast:rsi|" + video + ssm + "a=rtcp:5009 IN IP4 232.0.0.1",
		"232.0.0.1:5000 from 192.0.2.1 rtcp 232.0.0.1:5009 to 192.0.2.1:5009 {rsi []}",
	},
	{
		"separate feedback target", head + "a=rtcp-unicast:RSI forward:204 aggr:207|" + video + ssm + "a=rtcp:7000 IN IP4 192.0.2.5",
		"232.0.0.1:5000 from 192.0.2.1 rtcp 232.0.0.1:5001 to 192.0.2.5:7000 {rsi [{forward 204} {aggr 207}]}",
	},
	{
		"RFC 6128's group port", head + video + ssm + "a=rtcp-unicast:rsi|a=multicast-rtcp:5100|a=rtcp:7000 IN IP4 192.0.2.5",
		"232.0.0.1:5000 from 192.0.2.1 rtcp 232.0.0.1:5100 to 192.0.2.5:7000 {rsi []}",
	},
	{"feedback with no target", head + "a=rtcp-unicast:rsi|" + video, "232.0.0.1:5000 rtcp 232.0.0.1:5001 !5"},
}

func TestParse(t *testing.T) {
	for _, c := range readable {
		t.Run(c.name, func(t *testing.T) {
			if got := summary(mustParse(t, c.text)); got != c.want {
				t.Errorf("got  %s\nwant %s", got, c.want)
			}
		})
	}
}

var unreadable = []struct {
	text   string
	line   int
	reason string
}{
	{"", 0, "empty"},
	{" |\t|", 0, "empty"},
	{head, 0, "no media section"},
	{"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", 0, "not a text file"},
	{"\xff\xfev\x00=\x000", 0, "UTF-16"},
	{"<html>", 1, "not an SDP line"},
	{"v=1|" + video, 1, "version"},
	{`v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\n`, 1, "escaped twice"},
	{head + "||" + video + "width=1920", 10, "not an SDP line"},
	{head + video + head + video, 8, "second description"},
	{head + "m=video 5000", 5, "want"},
	{head + "m=video 65536 RTP/AVP 33", 5, `port "65536"`},
	{head + "m=video 0 RTP/AVP 33|c=IN IP4 232.0.0.1", 5, "port 0"},
	{head + "m=video 5000 RTP/AVP|c=IN IP4 232.0.0.1", 5, "payload type"},
	{head + "m=video 5000 RTP/AVP 128|c=IN IP4 232.0.0.1", 5, `payload type "128"`},
	{head + "m=video 5000 udp mpeg|c=IN IP4 232.0.0.1", 5, "RTP/AVP"},
	{head + "m=video 5000 RTP/AVP 33", 5, "c= line"},
	{head + "m=video 5000 RTP/AVP 33|c=IN IP4", 6, "want"},
	{head + "c=IN IPX 232.0.0.1|m=video 5000 RTP/AVP 33", 5, "IPX"},
	{head + video + "m=video 5000 RTP/AVP 33|c=ATM IP4 232.0.0.1|a=x", 9, "ATM"},
	{head + "c=IN IP4 232.0.0.256|m=video 5000 RTP/AVP 33", 5, "not an IP address"},
	{head + "c=IN IP4 232.000.000.010|m=video 5000 RTP/AVP 33", 5, "not an IP address"},
	{head + "c=IN IP4 camera.example|m=video 5000 RTP/AVP 33", 5, "not an IP address"},
	{head + "c=IN IP4 232.0.0.1/256|m=video 5000 RTP/AVP 33", 5, "TTL"},
	{head + "m=video 5000 RTP/AVP 96|a=rtpmap:96 raw", 6, "clock rate"},
	{head + "m=video 5000 RTP/AVP 96|a=rtpmap:96 raw/0", 6, "clock rate"},
	{head + "m=audio 5000 RTP/AVP 96|a=rtpmap:96 L24/48000/two", 6, "channel count"},
	{head + video + "a=source-filter: only IN IP4 232.0.0.1 192.0.2.1", 8, "want"},
	{head + video + "a=source-filter: incl IN IP4 232.0.0 192.0.2.1", 8, "not an IP address"},
	{head + video + "a=source-filter: incl IN IP4 232.0.0.1 camera.example", 8, "not an IP address"},
	{head + video + "a=source-filter: incl IN IP4 232.0.0.1 232.0.0.1", 8, "multicast"},
	{head + video + "a=ssrc-group:DUP 1 4294967296", 8, "SSRC"},
	{head + video + "a=ssrc-group:DUP 1 2|a=duplication-delay:10001", 9, "10000 milliseconds"},
	{head + video + "a=rtcp:70000", 8, "port"},
	{head + video + "a=rtcp:5001 IN IP4", 8, "want"},
	{head + video + ssm + "a=rtcp-unicast:echo", 9, "feedback model"},
	{head + video + ssm + "a=rtcp-unicast:rsi forward", 9, "rule"},
	{head + "m=video 65535 RTP/AVP 33|c=IN IP4 232.0.0.1|a=rtcp-unicast:rsi", 5, "no port"},
	{head + video + "m=application 5002 UDP/FEC|a=fec-repair-flow: encoding-id=10", 8, "c= line"},
}

func wantError(t *testing.T, data []byte, line int, reason string) {
	t.Helper()
	_, err := Parse(data)
	e, ok := errors.AsType[*Error](err)
	if !ok || e.Line != line || !strings.Contains(e.Reason, reason) {
		t.Fatalf("%.200q: got %v, want line %d and %q", data, err, line, reason)
	}
	if line > 0 && !strings.Contains(e.Error(), fmt.Sprintf("line %d ", line)) || len(e.Error()) > 1000 {
		t.Errorf("message %q", e)
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for _, c := range unreadable {
		wantError(t, file(c.text), c.line, c.reason)
	}
}

func TestLimits(t *testing.T) {
	const section = "m=video 5000 RTP/AVP 33|"
	base := "c=IN IP4 232.0.0.1|" + section
	padding := MaxSize - len(file(base+"a="))
	for _, c := range []struct {
		atLimit, more string
		line          int
		reason        string
	}{
		{base + "a=" + strings.Repeat("x", padding), "x", 0, "256 KiB"},
		{base + strings.Repeat("a=x|", maxLines-2), "a=x", 0, "limit is 4096"},
		{base + strings.Repeat(section, maxSections-1), section, maxSections + 2, "128 media sections"},
	} {
		if d := mustParse(t, c.atLimit); len(d.Warnings) > maxWarnings {
			t.Errorf("%d warnings", len(d.Warnings))
		}
		wantError(t, file(c.atLimit+c.more), c.line, c.reason)
	}
	wantError(t, file(head+"m=video "+strings.Repeat("9", 100_000)+" RTP/AVP 33"), 5, "port")
}

func TestMedia(t *testing.T) {
	for _, c := range []struct {
		text string
		want Media
	}{
		{"m=video 0 RTP/AVP 33|a=fmtp:33", Media{Type: "video", PayloadType: 33, Encoding: "MP2T", ClockRate: 90000}},
		{"m=audio 0 RTP/AVP 10", Media{Type: "audio", PayloadType: 10, Encoding: "L16", ClockRate: 44100, Channels: 2}},
		{
			"a=mediaclk:direct=7 rate=48000|m=audio 5004 RTP/AVP 97 96|a=rtpmap:96 L16/44100/2|a=rtpmap: 97  l24/48000|a=ptime:0,125",
			Media{Type: "audio", PayloadType: 97, Encoding: "L24", ClockRate: 48000, Channels: 1, PacketTime: 125 * time.Microsecond, Clock: MediaClock{MediaClockDirect, 7}},
		},
		{
			"m=video 5004 RTP/AVP 96|a=rtpmap:96 VP9/90000|a=framerate:29.97|a=mediaclk:sender",
			Media{Type: "video", PayloadType: 96, Encoding: "VP9", ClockRate: 90000, FrameRate: Rational{30000, 1001}, Clock: MediaClock{Kind: MediaClockSender}},
		},
	} {
		if got, err := ParseMedia(file(c.text)); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s:\ngot  %+v, %v\nwant %+v", c.text, got, err, c.want)
		}
	}
}

func TestBandwidth(t *testing.T) {
	d := mustParse(t, "b=AS:1|b=RS:800|"+video+"b=as: 1500.5|b=RR:0|b=RS:-1")
	if want := (Bandwidth{1_501_000, new(int64(800)), new(int64(0))}); !reflect.DeepEqual(d.Bandwidth, want) || len(d.Warnings) != 1 {
		t.Errorf("got %+v with warnings %v", d.Bandwidth, d.Warnings)
	}
}

func TestRefClock(t *testing.T) {
	id := []byte{0, 0, 0x5e, 0xff, 0xfe, 0, 0x53, 1}
	for value, want := range map[string]RefClock{
		"ptp=IEEE1588-2008:00-00-5E-FF-FE-00-53-01:127":           {RefClockPTP, id, "IEEE1588-2008", 127},
		"PTP=ieee1588-2019:00 00 5e ff fe 00 53 01":               {RefClockPTP, id, "IEEE1588-2019", 0},
		"ptp=IEEE1588-2008:00-00-5E-FF-FE-00-53-01:domain-nmbr=4": {RefClockPTP, id, "IEEE1588-2008", 4},
		"ptp=IEEE1588-2008:traceable":                             {RefClockTraceable, nil, "IEEE1588-2008", 0},
		"ptp=traceable":                                           {RefClockTraceable, nil, "IEEE1588-2008", 0},
		"gps|a=ts-refclk:localmac=00:00:5e:ff:fe:00":              {RefClockLocalMAC, id[:6], "", 0},
		"ptp=IEEE1588-2008:00-00":                                 {},
	} {
		if got := mustParse(t, "a=ts-refclk:"+value+"|"+video).Legs[0].RefClock; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", value, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range readable {
		f.Add(file(c.text))
	}
	for _, c := range unreadable {
		f.Add(file(c.text))
	}
	for _, c := range written {
		f.Add(file(c.want))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		d, err := Parse(data)
		if err != nil {
			if e, ok := errors.AsType[*Error](err); !ok || e == nil || e.Reason == "" {
				t.Fatalf("error %#v", err)
			}
			return
		}
		_, _ = d.Media.Video() // must not panic
		// Parse takes more than Marshal may write, but what is written must read the same.
		text, err := d.Marshal()
		if err != nil {
			return
		}
		again, err := Parse(text)
		if err != nil {
			t.Fatalf("%v in\n%s", err, text)
		}
		if len(again.Legs) != len(d.Legs) {
			t.Fatalf("%d legs became %d in\n%s", len(d.Legs), len(again.Legs), text)
		}
		for i, l := range d.Legs {
			if got, want := facts(again.Legs[i]), facts(l); !reflect.DeepEqual(got, want) {
				t.Fatalf("leg %d: %v became %v in\n%s", i+1, want, got, text)
			}
		}
	})
}

// BenchmarkParse sets files contrived to be slow, within the limits, beside a real one.
func BenchmarkParse(b *testing.B) {
	sections := strings.Repeat(video+"a=mid:a|", maxSections)
	for _, c := range []struct{ name, text string }{
		{"two legs", written[0].want},
		{"groups", strings.Repeat("a=group:FEC-FR"+strings.Repeat(" a", 25)+"|", 3000) + sections},
		{"formats", strings.Repeat("a=rtpmap:"+strings.Repeat("9", 50)+"|", 3500) + strings.Repeat("m=video 1 RTP/AVP 33|c=IN IP4 232.0.0.1|", maxSections)},
		{"parameters", video + "a=fmtp:96 " + strings.Repeat("( ", 120_000)},
	} {
		b.Run(c.name, func(b *testing.B) {
			data := file(c.text)
			for b.Loop() {
				if _, err := Parse(data); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestLegWithAPayloadTypeOfItsOwn(t *testing.T) {
	d := mustParse(t, "v=0|o=- 1 1 IN IP4 192.0.2.1|s=-|t=0 0|a=group:DUP a b|"+
		"m=audio 5004 RTP/AVP 97|c=IN IP4 232.1.1.1/32|a=rtpmap:97 L24/48000/2|a=mid:a|"+
		"m=audio 5004 RTP/AVP 98|c=IN IP4 232.1.1.2/32|a=rtpmap:98 L24/48000/2|a=mid:b|")
	if second := d.Legs[1].PayloadType; d.Media.PayloadType != 97 || d.Legs[0].PayloadType != nil || second == nil || *second != 98 {
		t.Errorf("read as %+v", d)
	}
	text, err := d.Marshal()
	if err != nil || !strings.Contains(string(text), "RTP/AVP 98\r\n") || !strings.Contains(string(text), "a=rtpmap:98 L24") {
		t.Errorf("written as %s, %v", text, err)
	}
}
