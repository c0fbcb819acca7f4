package main

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// runFEC runs a command in this process, and returns its exit code and all that it wrote.
func runFEC(stdin []byte, args ...string) (int, string) {
	var out bytes.Buffer
	code := run(context.Background(), args, bytes.NewReader(stdin), &out, &out)
	return code, out.String()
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
