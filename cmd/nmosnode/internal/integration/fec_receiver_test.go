package integration

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/h701"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
	"github.com/nmosnode/nmosnode/node"
)

// fecBench is the H.701 test system on the loopback of one host, with the ports of docs/fec.md.
var fecBench = struct{ input, emulator, receiver, output netip.AddrPort }{
	netip.MustParseAddrPort("127.0.0.1:4000"), netip.MustParseAddrPort("127.0.0.1:5000"),
	netip.MustParseAddrPort("127.0.0.1:6000"), netip.MustParseAddrPort("127.0.0.1:7000"),
}

const fecBenchReceiver = `{"interface_ip":"127.0.0.1","destination_port":6000,"fec_enabled":true}`

// awaitIdentical waits until a growing capture shows all that was sent to the emulator in the receiver's output.
func awaitIdentical(t *testing.T, capture string, packets int, args ...string) {
	t.Helper()
	e2e.Wait(t, "the output to equal the input", func() error {
		code, out := runFEC(t, append([]string{"compare", capture, capture, "--json", "--sent-port=5000", "--received-port=7000"}, args...)...)
		var c h701.Comparison
		if code != 0 || json.Unmarshal([]byte(out), &c) != nil || c.Identical != packets {
			time.Sleep(200 * time.Millisecond) // a comparison is too much work to repeat at once
			return fmt.Errorf("%d packets were sent: %s", packets, out)
		}
		return nil
	})
}

// numberedRTP returns packet n of a transport stream whose sequence numbers soon wrap.
func numberedRTP(n int) []byte {
	p := binary.BigEndian.AppendUint16([]byte{0x80, 33}, uint16(64000+n))
	p = binary.BigEndian.AppendUint32(p, uint32(9*n))
	return pattern.Append(append(p, 0, 0, 0, 1), uint64(n))[:12+188]
}

const h701BlockSize = 1500

// h701Case is a procedure, with the receiver's keys and the emulator's flags for it, and the packets that it harms.
type h701Case struct {
	clause, setting, flags string
	lost, moved            int
}

func TestH701ReceiverPassesOverSockets(t *testing.T) {
	t.Parallel()
	const rounds = 3
	for _, m := range [][2]int{{10, 10}, {40, 10}} {
		l, d := m[0], m[1]
		for _, c := range []h701Case{
			{"9.7.2", fmt.Sprint(", max_block_size: ", h701BlockSize), fmt.Sprintf("--max-block-size %d --rounds %d", h701BlockSize, rounds), 2 * rounds, 2 * rounds},
			{"9.7.3", ", max_block_size_time: 2s", "--max-block-size-time 2s", 1, 1},
			{"9.7.4", "", "", l * (l*(d-1) + 1), 0},
		} {
			t.Run(fmt.Sprintf("%dx%d/%s", l, d, c.clause), func(t *testing.T) {
				t.Parallel()
				if c.lost > 10_000 && !e2e.InCI() {
					t.Skip("sends 150,000 packets, and so runs only with CI=true")
				}
				for attempt := 1; attempt <= 4; attempt++ {
					if c.run(t, l, d, attempt < 4) {
						break
					}
				}
			})
		}
	}
}

// run carries out the procedure, and reports whether it judged the receiver. The procedure needs a
// steady stream: after a second without media, a gap waits no longer (docs/fec.md).
func (c h701Case) run(t *testing.T, l, d int, mayRepeat bool) (judged bool) {
	h := e2e.NewPlant(t).Host("bench")
	sender := h.Node(fmt.Sprintf(`
listen: 127.0.0.1:8080
senders: [{label: tx, format: mux, legs: 1, input: "rtp://%v", fec_profile: h701}]`, fecBench.input)).Sender("tx")
	receiver := h.Node(fmt.Sprintf(`
listen: 127.0.0.1:8081
receivers: [{label: rx, format: mux, legs: 1, output: "rtp://%v", %s %s}]`, fecBench.output, routeSkew, c.setting)).Receiver("rx")
	capture := startCapture(t, h, "lo", "udp dst port 5000 or udp dst port 7000")
	relay := startImpair(t, h, fecBench.emulator, fecBench.receiver, strings.Fields("--procedure "+c.clause+" "+c.flags)...)
	receiver.Enable(fecBenchReceiver)
	sender.Enable(fecLegTo(fecBench.emulator, fecMatrix("1D", l, d)))

	// The input keeps within reach of the receiver, so that no socket overflows on a busy machine.
	conn, sent := h.UDP(netip.AddrPortFrom(e2e.Loopback, 0)), 0
	last, paused := time.Now(), false
	send := func(count int) {
		for range count {
			if _, err := conn.WriteToUDPAddrPort(numberedRTP(sent), fecBench.input); err != nil {
				t.Fatal(err)
			}
			sent++
			paused = paused || time.Since(last) > 800*time.Millisecond
			last = time.Now()
		}
		away := min(c.lost, l*(sent/(l*d+1)+1)) + c.moved
		if c.clause == "9.7.2" {
			away += h701BlockSize
		}
		for deadline := time.Now().Add(e2e.Patience); int(receiverStatusOf(receiver).Legs[0].Packets) < sent-away-100; {
			if time.Sleep(time.Millisecond); time.Now().After(deadline) {
				t.Fatalf("%d packets were sent: %+v", sent, receiverStatusOf(receiver))
			}
		}
	}
	for !strings.Contains(relay.Output(), "is done") && sent < 200000 {
		send(100)
	}
	for range 3 * l * d / 100 {
		send(100)
	}
	if paused && mayRepeat {
		t.Log("the machine paused the stream, so the procedure is repeated")
		return false
	}

	awaitIdentical(t, capture, sent)
	// An attempt that a stall of the machine spoilt loses its packets too.
	media, progress := relay.finish()
	if progress.Columns != l || progress.Rows != d ||
		progress.Spoilt == 0 && (int(media.Dropped) != c.lost || int(media.Reordered) != c.moved) {
		t.Errorf("the emulator reports %+v, %+v", media, progress)
	}
	awaitReceiver(t, receiver, "the count of repairs", func(s node.ReceiverStatus) bool { return s.Repaired == media.Dropped && s.Lost == 0 })
	t.Logf("%d packets, %d lost and repaired", sent, media.Dropped)
	return true
}

// Clause 9.7.1: a receiver takes one FEC stream or none, and can be told to ignore it.
func TestH701ReceiverWorksWithAndWithoutFEC(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ sends, uses bool }{{true, true}, {false, true}, {true, false}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			t.Parallel()
			h := e2e.Local(t)
			input, emulator, port, out := h.FreeAddr(), h.FreeAddr(), h.FreeAddr(), h.Checker()
			n := h.Node(fmt.Sprintf(`
senders: [{label: tx, legs: 1, input: "udp://%v", fec_profile: h701}]
receivers: [{label: rx, format: mux, legs: 1, output: "udp://%v"}]`, input, out.Addr()))
			startImpair(t, h, emulator, port, "--burst-every", "100", "--burst-length", "2")
			n.Receiver("rx").Enable(fmt.Sprintf(`{"interface_ip":"127.0.0.1","destination_port":%d,"fec_enabled":%v}`, port.Port(), c.uses))
			n.Sender("tx").Enable(fecLegTo(emulator,
				fmt.Sprintf(`"source_port":%d,"fec_enabled":%v,"fec_block_width":4,"fec_block_height":4`, h.FreePort(), c.sends)))
			h.Feed(input, 200)
			out.WaitMore(150)
			s := awaitReceiver(t, n.Receiver("rx"), "the burst", func(s node.ReceiverStatus) bool { return s.Repaired+s.Lost >= 2 })
			if tally, repairs := out.Tally(), c.sends && c.uses; tally.Corrupt+tally.Misplaced > 0 || (s.Lost == 0) != repairs || (s.Repaired > 0) != repairs {
				t.Errorf("%+v; %d repaired and %d lost", tally, s.Repaired, s.Lost)
			}
		})
	}
}
