package integration

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
	"github.com/nmosnode/nmosnode/node/status"
)

// lossyPath returns an address that leads to a listener, with a round trip of 100 ms and a loss of 5 % each way.
// Handshakes are spared: FFmpeg stops listening at its first caller, and so never repeats a lost answer.
func lossyPath(t *testing.T, h *e2e.Host, listener netip.AddrPort) netip.AddrPort {
	type datagram struct {
		data []byte
		due  time.Time
	}
	front, back := h.UDP(h.FreeAddr()), h.UDP(h.FreeAddr())
	var caller atomic.Pointer[netip.AddrPort]
	var wg sync.WaitGroup
	for from, to := range map[*net.UDPConn]*net.UDPConn{front: back, back: front} {
		queue := make(chan datagram, 10_000)
		wg.Go(func() {
			defer close(queue)
			for buffer, random := make([]byte, 1500), rand.New(rand.NewPCG(5, 100)); ; {
				n, source, err := from.ReadFromUDPAddrPort(buffer)
				if err != nil {
					return
				}
				if from == front {
					caller.Store(&source)
				}
				if isHandshake := bytes.HasPrefix(buffer, []byte{0x80, 0}); isHandshake || random.IntN(100) >= 5 {
					queue <- datagram{slices.Clone(buffer[:n]), time.Now().Add(50 * time.Millisecond)}
				}
			}
		})
		wg.Go(func() {
			for d := range queue {
				time.Sleep(time.Until(d.due))
				if to == back {
					_, _ = to.WriteToUDPAddrPort(d.data, listener)
				} else if addr := caller.Load(); addr != nil {
					_, _ = to.WriteToUDPAddrPort(d.data, *addr)
				}
			}
		})
	}
	t.Cleanup(func() {
		front.Close()
		back.Close()
		wg.Wait()
	})
	return front.LocalAddr().(*net.UDPAddr).AddrPort()
}

// srtPeers give the command that copies bytes from standard input to a URL, or from one to standard output.
var srtPeers = map[string]func(url string, sends bool) []string{
	"ffmpeg": func(url string, sends bool) []string {
		from, to := url+"&latency=6000000&connect_timeout=30000", "pipe:1"
		if sends {
			from, to = "pipe:0", from
		}
		return slices.Concat(ffmpegQuiet, strings.Fields("-f data -raw_packet_size 1000 -probesize 32 -i "+from+" -map 0 -c copy -flush_packets 1 -f data "+to))
	},
	"srt-live-transmit": func(url string, sends bool) []string {
		url += "&latency=6000&conntimeo=30000"
		if sends {
			return []string{"-q", "-chunk:1316", "file://con", url}
		}
		return []string{"-q", url, "file://con"}
	},
}

// The latency of 6 s is longer than the silence that ends a connection. A machine that starves
// even so makes the node report drops or a lost peer, and only then is the attempt made again.
func TestSRTPeersGetIdenticalBytesThroughLoss(t *testing.T) {
	t.Parallel()
	if !e2e.InCI() {
		t.Skip("takes ten seconds, and so runs only with CI=true")
	}
	for program := range srtPeers {
		for _, key := range []string{"input", "output"} {
			for _, mode := range []string{"listener", "caller"} {
				t.Run(program+"/"+key+"/"+mode, func(t *testing.T) {
					t.Parallel()
					var spoilt error
					for attempt := range 4 {
						if !t.Run(fmt.Sprint(attempt), func(t *testing.T) { spoilt = testSRTPeer(t, program, key, mode) }) || spoilt == nil {
							return
						}
						t.Log(spoilt)
					}
					t.Error("no attempt came through whole")
				})
			}
		}
	}
}

func testSRTPeer(t *testing.T, program, key, mode string) (spoilt error) {
	const rate, count = 50, 150
	e2e.NeedTools(t, program)
	e2e.NeedBuffers(t, 4)
	h := e2e.Local(t)
	listener := h.FreeAddr()
	ours, theirs := fmt.Sprintf("srt://%v?mode=listener", listener), fmt.Sprintf("srt://%v?mode=caller", lossyPath(t, h, listener))
	if mode == "caller" {
		ours, theirs = theirs, ours
	}
	keys := fmt.Sprintf("%s: '%s&streamid=feed', srt: {passphrase_file: '%s'}", key, ours, e2e.WriteFile(t, "secret", srtPassphrase+"\n"))
	peer := exec.Command(program, srtPeers[program](theirs+"&streamid=feed&pbkeylen=32&passphrase="+srtPassphrase, key == "input")...)
	var endpoint *e2e.Endpoint
	var received func() []byte
	var sent func() uint64
	if key == "input" {
		sink := h.Sink()
		endpoint, _ = startPair(h, keys, fmt.Sprintf("output: 'udp://%v'", sink.Addr), e2e.NodeOptions{})
		feed := &patternReader{interval: time.Second / rate}
		peer.Stdin, received, sent = feed, sink.Bytes, feed.sent.Load
	} else {
		input, path := h.FreeAddr(), filepath.Join(t.TempDir(), "out.ts")
		_, endpoint = startPair(h, fmt.Sprintf("input: 'udp://%v'", input), keys, e2e.NodeOptions{})
		file, err := os.Create(path)
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		peer.Stdout, received, sent = file, func() []byte { return e2e.ReadFile(t, path) }, h.Feed(input, rate).Sent
	}
	process := h.StartCmd(peer)
	var got []byte
	var s status.SRTStatus
	for deadline := time.Now().Add(3 * e2e.Patience); len(got) < count*pattern.Size; time.Sleep(250 * time.Millisecond) {
		got, s = received(), readSRT(endpoint)
		if s.Dropped > 0 || s.Connections > 1 || s.Connections == 1 && !s.Connected || !process.Running() || time.Now().After(deadline) {
			return fmt.Errorf("after %d bytes the status is %+v, and the peer wrote %q", len(got), s, process.Output())
		}
	}

	// The stream was running before the connection was made.
	var all []byte
	for n := range sent() + 1 {
		all = pattern.Append(all, n)
	}
	if !bytes.Contains(all, got) {
		if key == "output" { // It learns of a drop only some time after its peer.
			e2e.Eventually(t, "the count of what the peer misses", func() bool { return readSRT(endpoint).Dropped > 0 })
			return errors.New("the peer has dropped packets")
		}
		t.Errorf("the %d bytes that arrived are not a part of those that were sent", len(got))
	}
	if s.Retransmitted == 0 || s.RoundTripSeconds < 0.09 || s.LatencySeconds != 6 {
		t.Errorf("the status is %+v", s)
	}
	return nil
}

// patternReader gives the pattern without end, a payload at each interval.
type patternReader struct {
	interval time.Duration
	next     time.Time
	sent     atomic.Uint64
}

func (r *patternReader) Read(b []byte) (int, error) {
	if len(b) < pattern.Size {
		return 0, io.ErrShortBuffer
	}
	if r.next.IsZero() {
		r.next = time.Now()
	}
	r.next = r.next.Add(r.interval)
	time.Sleep(time.Until(r.next))
	return len(pattern.Append(b[:0], r.sent.Add(1)-1)), nil
}
