package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/h701"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/impair"
)

// runFEC runs a command in this process, and returns its exit code and all that it wrote.
func runFEC(stdin []byte, args ...string) (int, string) {
	var out bytes.Buffer
	code := run(context.Background(), args, bytes.NewReader(stdin), &out, &out)
	return code, out.String()
}

// checklistOf returns the first stream of a capture's checklist, and the items that are not OK.
func checklistOf(capture string, args ...string) (s h701.Stream, exceptions []string, err error) {
	_, out := runFEC(nil, append([]string{"fec", "check", capture, "--json"}, args...)...)
	var report h701.Report
	if json.Unmarshal([]byte(out), &report) != nil {
		return s, nil, fmt.Errorf("fec check: %s", out)
	}
	s = report.Streams[0]
	for _, table := range s.Tables {
		for _, item := range table.Items {
			if item.Verdict == h701.Fail {
				exceptions = append(exceptions, fmt.Sprintf("%s NG %+v", item.ID, *item.First))
			} else if item.Verdict != h701.Pass {
				exceptions = append(exceptions, item.ID+" "+string(item.Verdict))
			}
		}
	}
	return s, exceptions, nil
}

// startCapture runs tcpdump on an interface, and returns the file that it writes as it goes.
func startCapture(t *testing.T, h *e2e.Host, iface, filter string) string {
	t.Helper()
	e2e.NeedTools(t, "tcpdump")
	path := filepath.Join(t.TempDir(), "capture.pcap")
	h.Start("tcpdump", "-n", "-i", iface, "-Z", "root", "-B", "65536", "-U", "-w", path, filter).WaitOutput("listening on")
	return path
}

func TestFECCommandExitCodes(t *testing.T) {
	good := e2e.Shared(t, "captures/ffmpeg-ts-l5-d4.pcap")
	whole := e2e.ReadFile(t, good)
	for _, c := range []struct {
		args  []string
		stdin []byte
		code  int
		want  string
	}{
		{[]string{"check", good, "--port", "5000", "--profile", "2022-1"}, nil, 0, "PASSED: 0 failed, 1 warned"},
		{[]string{"check", "-"}, whole, 0, "(L, D) = (5, 4), L*D = 20"},
		{[]string{"check", good, "--profile", "h701"}, nil, 1, "frame 8, sequence number 560: row FEC leaves from port 48693"},
		{[]string{"check", good, "--mtu", "1360"}, nil, 1, "the IP packet is 1372 bytes long, but the MTU is 1360"},
		{[]string{"check", e2e.Shared(t, "captures/gst-deviant-hdrext.pcap")}, nil, 1, "as if the header extension had been left out"},
		{[]string{"check", e2e.Shared(t, "captures/hardware-2022-1.pcap"), "--port", "20000"}, nil, 1, "SSRC is 134592740, but should be 0"},
		{[]string{"check", e2e.Shared(t, "captures/hardware-2022-5.pcap")}, nil, 1, "0x050e, which is L = 5 and D = 14; it should be 0"},
		{[]string{"check", good, "--port", "5000", "--fec-port", "5002,5004", "--fec-source-port", "56152,48693"}, nil, 0, "0 failed, 0 warned"},
		{[]string{"check", good, "--port", "5000", "--fec-port", "6000"}, nil, 1, "column FEC goes to port 5002, but should go to 6000"},
		{[]string{"check", "-"}, whole[:len(whole)/2], 2, "the capture is truncated"},
		{[]string{"check", e2e.Root("go.mod")}, nil, 2, "go.mod: not a pcap or pcapng capture"},
		{[]string{"check", good + ".missing"}, nil, 2, "ffmpeg-ts-l5-d4.pcap.missing"},
		{[]string{"check", good, "--port", "6000"}, nil, 2, "no RTP media stream on port 6000"},
		{[]string{"check", good, "--address", "127.0.0.2"}, nil, 2, "no RTP media stream to 127.0.0.2"},
		{[]string{"check", good, "--profile", "dvb"}, nil, 2, "choose h701, 2022-1 or 2022-5"},
		{[]string{"chek"}, nil, 2, "unknown command"},
		{[]string{"compare", good, "-"}, whole, 0, "174 of the 174 packets sent were delivered unchanged"},
		{[]string{"compare", good, "-"}, slices.Concat(whole[:3000], []byte{^whole[3000]}, whole[3001:]), 1, "1 different"},
		{[]string{"compare", good, good}, nil, 2, "--sent-port and --received-port"},
	} {
		if code, out := runFEC(c.stdin, append([]string{"fec"}, c.args...)...); code != c.code || !strings.Contains(out, c.want) {
			t.Errorf("%v: exit code %d, want %d and %q in:\n%s", c.args, code, c.code, c.want, out)
		}
	}
}

func TestFECCheckReadsWiresharksPcapng(t *testing.T) {
	e2e.NeedTools(t, "editcap")
	path := filepath.Join(t.TempDir(), "cut.pcapng")
	// It also starts in the middle of a matrix, and has a gap.
	e2e.Local(t).Run("editcap", "-F", "pcapng", e2e.Shared(t, "captures/gst-l24-l6-d4-wrap.pcap"), path, "1-17", "140-160")
	s, exceptions, err := checklistOf(path)
	if err != nil || !s.Passed || s.Missing == 0 || !slices.Equal(exceptions, []string{"disabling N/A", "fec.source_port WARN"}) {
		t.Errorf("%d missing, %q, %v", s.Missing, exceptions, err)
	}
}

func TestImpairCommandLine(t *testing.T) {
	relay := "impair --listen 127.0.0.1:0 --forward " + e2e.Local(t).FreeAddr().String()
	for _, c := range []struct {
		args string
		code int
		want string
	}{
		{"impair", 2, "required"},
		{relay + " --loss 5", 2, "a percentage such as 1%"},
		{relay + " --loss 101%", 2, "not between 0 and 100%"},
		{relay + " --procedure 9.7.2", 2, "needs the receiver's max-block-size"},
		{relay + " --interface nonesuch", 2, "--interface nonesuch"},
		{"impair --listen 5000 --forward :6000", 2, "--listen"},
		{"impair --listen :5000 --forward :5002", 2, "forward to itself"},
		{relay + " --loss 0.5% --reorder 0.01 --duration 1ms", 0, "FORWARDED"},
		{relay + " --procedure 9.7.4 --duration 1ms", 1, "column FEC for a whole matrix never arrived"},
	} {
		if code, out := runFEC(nil, strings.Fields(c.args)...); code != c.code || !strings.Contains(out, c.want) {
			t.Errorf("%s: exit code %d, want %d and %q in:\n%s", c.args, code, c.code, c.want, out)
		}
	}
}

// impairProcess is a running `nmosnode impair`.
type impairProcess struct {
	*e2e.Process
	t *testing.T
}

func startImpair(t *testing.T, h *e2e.Host, listen, forward netip.AddrPort, args ...string) impairProcess {
	t.Helper()
	p := h.Start(e2e.Binary(t), append([]string{"impair", "--json", "--listen", listen.String(), "--forward", forward.String()}, args...)...)
	p.WaitOutput("Relaying")
	return impairProcess{p, t}
}

// finish stops the relay, and returns its counts for the media and of its procedure.
func (p impairProcess) finish() (impair.StreamStats, impair.Progress) {
	p.t.Helper()
	var stats struct {
		Media     impair.StreamStats
		Procedure impair.Progress
	}
	code := p.Stop()
	_, text, _ := strings.Cut(p.Output(), "{")
	if err := json.Unmarshal([]byte("{"+text), &stats); code != 0 || err != nil {
		p.t.Fatalf("impair: exit code %d, %v", code, err)
	}
	return stats.Media, stats.Procedure
}

// The relay's own output goes to the same port of another group, and must not come back in.
func TestImpairRelaysMulticast(t *testing.T) {
	for _, groups := range [][2]string{{"239.1.1.1:5000", "239.1.1.2:5000"}, {"[ff15::1]:5000", "[ff15::2]:5000"}} {
		plant := e2e.NewPlant(t)
		a, between, b := plant.Host("a"), plant.Host("between"), plant.Host("b")
		from, to := netip.MustParseAddrPort(groups[0]), netip.MustParseAddrPort(groups[1])
		between.Red.Join(to)
		relay := startImpair(t, between, from, to, "--interface", "red", "--burst-every", "10", "--burst-length", "1")
		sink := e2e.Collect(t, b.Red.Join(to))
		sender := a.UDP(netip.AddrPortFrom(linkAddr(a.Red, from.Addr().Is6()), 0))
		for i := range 51 {
			if _, err := sender.WriteToUDPAddrPort([]byte{byte(i)}, from); err != nil {
				t.Fatal(err)
			}
		}
		sink.Wait(46)
		if media, _ := relay.finish(); media != (impair.StreamStats{Received: 51, Forwarded: 46, Dropped: 5}) {
			t.Errorf("%v: %+v", groups, media)
		}
	}
}
