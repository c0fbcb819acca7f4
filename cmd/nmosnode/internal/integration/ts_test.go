package integration

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport/mpegts"
)

// tsStatus is what the status of either kind of endpoint says of a transport stream.
type tsStatus struct {
	Health   status.Health
	Problems []status.Problem
	TS       mpegts.Report
}

func readTS(e *e2e.Endpoint) (s tsStatus) {
	e.Status(&s)
	return s
}

// errors has the checks that have found any.
func (s tsStatus) errors() map[mpegts.CheckName]int {
	found := map[mpegts.CheckName]int{}
	for _, c := range s.TS.Checks {
		if c.Errors > 0 {
			found[c.Name] = int(c.Errors)
		}
	}
	return found
}

// makeDefaultMux returns a second of video and audio, as FFmpeg multiplexes them unless told otherwise.
func makeDefaultMux(t *testing.T) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), "source.ts")
	runFFmpeg(t, e2e.Local(t), "-f", "lavfi", "-i", "testsrc2=size=160x90:rate=25", "-f", "lavfi", "-i", "sine", "-t", "1", path)
	return e2e.ReadFile(t, path)
}

// tsharkErrors returns what Wireshark finds in a transport stream.
func tsharkErrors(t *testing.T, ts []byte) map[mpegts.CheckName]int {
	t.Helper()
	found := map[mpegts.CheckName]int{}
	fields := e2e.Local(t).Run("tshark", "-n", "-r", e2e.WriteFile(t, "out.ts", string(ts)), "-o", "mpeg_sect.verify_crc:TRUE",
		"-T", "fields", "-E", "separator=;", "-e", "mp2t.analysis.skips", "-e", "mpeg_sect.crc.status")
	if lines := strings.Count(fields, ";"); lines != len(ts)/188 {
		t.Fatalf("tshark read %d of %d packets", lines, len(ts)/188)
	}
	for line := range strings.Lines(fields) {
		skips, crc, _ := strings.Cut(strings.TrimSpace(line), ";")
		if skips != "" {
			found[mpegts.CheckContinuity]++
		}
		if crc == "0" {
			found[mpegts.CheckCRC]++
		}
	}
	return found
}

func TestLoopedTransportStreamIsClean(t *testing.T) {
	t.Parallel()
	e2e.NeedTools(t, "tshark")
	h, ts := e2e.Local(t), makeDefaultMux(t)
	out := h.Sink()
	sender, receiver := startPair(h, "loop: true, input: 'file:"+e2e.WriteFile(t, "in.ts", string(ts))+"'",
		fmt.Sprintf("format: mux, output: 'udp://%v'", out.Addr), e2e.NodeOptions{})
	e2e.Eventually(t, "two repeats", func() bool { return len(out.Bytes()) > 5*len(ts)/2 })
	for _, e := range []*e2e.Endpoint{sender, receiver} {
		s, types := readTS(e), ""
		for _, pid := range s.TS.PIDs {
			types += fmt.Sprintf("%d %s; ", pid.PID, pid.Type)
		}
		if len(s.errors()) > 0 || slices.ContainsFunc(s.Problems, func(p status.Problem) bool { return strings.HasPrefix(string(p.Code), "ts_") }) ||
			types != "0 PAT; 17 SDT; 256 MPEG-2 video; 257 MPEG-1 audio; 4096 PMT; " {
			t.Errorf("the status is %+v", s)
		}
	}
	if found := tsharkErrors(t, out.Bytes()); len(found) > 0 {
		t.Errorf("tshark finds %v", found)
	}
}

func TestTransportStreamErrorsMatchWireshark(t *testing.T) {
	t.Parallel()
	e2e.NeedTools(t, "tshark")
	var ts []byte
	source, random, tables := makeDefaultMux(t), rand.New(rand.NewPCG(101, 290)), 0
	for p := range slices.Chunk(source, 188) {
		if isPAT := p[1]&0x1F == 0 && p[2] == 0; isPAT {
			if tables++; tables%4 == 2 {
				p[9]++ // transport_stream_id
			}
		} else if random.IntN(100) < 3 && len(ts) < len(source)*2/3 {
			continue // After a stall of the host, a loss counts only at the next PCR, so the end is spared.
		}
		ts = append(ts, p...)
	}
	want := tsharkErrors(t, ts)
	if want[mpegts.CheckContinuity] == 0 || want[mpegts.CheckCRC] == 0 {
		t.Fatalf("tshark finds only %v", want)
	}
	sender, receiver := startPair(e2e.Local(t), "input: 'file:"+e2e.WriteFile(t, "in.ts", string(ts))+"'", "format: mux, output: discard", e2e.NodeOptions{})
	for _, e := range []*e2e.Endpoint{sender, receiver} {
		e2e.Eventually(t, "the whole file", func() bool { return readTS(e).TS.Packets == uint64(len(ts)/188) })
		got := readTS(e).errors()
		delete(got, mpegts.CheckPCRRepetition) // It follows from the loss, and tshark does not look for it.
		if !maps.Equal(got, want) {
			t.Errorf("the node finds %v, and tshark %v", got, want)
		}
	}
}

func TestTransportStreamWithPacketsMissing(t *testing.T) {
	t.Parallel()
	h := e2e.Local(t)
	input, conn := h.FreeAddr(), h.UDP(netip.AddrPortFrom(e2e.Loopback, 0))
	sender, receiver := startPair(h, fmt.Sprintf("input: 'udp://%v'", input), "format: mux, output: discard", e2e.NodeOptions{})
	var n uint64
	for e, cause := range map[*e2e.Endpoint]string{sender: "check the source", receiver: "look at the sender's input"} {
		e2e.Wait(t, "the problem", func() error {
			for range 32 {
				surely(conn.WriteToUDPAddrPort(pattern.Append(nil, n), input))
				n++
			}
			n++
			s := readTS(e)
			if s.Health != status.HealthDegraded || !slices.ContainsFunc(s.Problems, func(p status.Problem) bool {
				return p.Code == "ts_continuity" && p.Domain == status.DomainStream && strings.Contains(p.Message, cause)
			}) {
				return fmt.Errorf("the status is %+v", s)
			}
			return nil
		})
	}
	metrics := []byte(sender.Node.Must("GET", "/metrics", ""))
	for _, series := range []string{`nmosnode_receiver_ts_errors_total{check="continuity"`, `nmosnode_sender_ts_pid_bit_rate{`, `pid="256",type="0x80"}`} {
		if !bytes.Contains(metrics, []byte(series)) {
			t.Errorf("the metrics lack %s", series)
		}
	}
}
