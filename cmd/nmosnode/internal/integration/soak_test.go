//go:build linux

package integration

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
	"github.com/nmosnode/nmosnode/node"
)

const (
	soakRate   = 1000
	soakOthers = 4
	// soakMemorySlack is the growth in memory that is put down to the garbage collector. It takes
	// some rounds to use the whole of its heap, which the race detector multiplies, so a short
	// soak allows resident memory soakColdSlack.
	soakMemorySlack = 8 << 20
	soakColdSlack   = 48 << 20
	soakWarmRounds  = 15
	// soakGoroutineSlack is for those that gather the metrics.
	soakGoroutineSlack = 4
)

// soakStream is a protected stream that has to come through whole.
type soakStream struct {
	sender, receiver *e2e.Endpoint
	input            netip.AddrPort
	feed             *pattern.Source
	out              *e2e.Checker
}

type soak struct {
	t       *testing.T
	random  *rand.Rand
	nodes   [2]*e2e.Node // the senders' and the receivers'
	configs [2]string
	streams []*soakStream
	stray   func(to netip.AddrPort, datagram []byte)
	endLoss func()
	patches int
}

// TestSoak plays random faults for a long time. SOAK sets its length, and SOAK_SEED their order.
func TestSoak(t *testing.T) {
	t.Parallel()
	length, seed := lengthAndSeed(t, "SOAK", "20s")
	t.Run("protected", func(t *testing.T) { t.Parallel(); soakProtected(t, length, seed) })
	if os.Getenv("SOAK") != "" { // else it would only repeat TestUnattended
		t.Run("unattended", func(t *testing.T) { t.Parallel(); soakUnattended(t, length, seed) })
	}
}

// soakUnattended plays the faults of TestUnattended. The second half has no restarts, which would hide a leak.
func soakUnattended(t *testing.T, length time.Duration, seed uint64) {
	u, start := newUnattended(t, seed, true), time.Now()
	for time.Since(start) < length/2 {
		u.playRound()
	}
	u.endRestarts()
	var usage []nodeUsage
	// Each third that requireFlat compares needs every fault, since slow clients leave a larger heap behind.
	for decks := u.decks; u.decks <= decks+4 || time.Since(start) < length; {
		u.playRound()
		usage = append(usage, measureUsage(t, u.metrics))
	}
	requireFlat(t, u.host.Name, usage)
	u.finish()
}

// soakProtected runs two protected streams through faults that must cost them nothing, while other
// endpoints of the same nodes are patched at random.
func soakProtected(t *testing.T, length time.Duration, seed uint64) {
	e2e.NeedBuffers(t, 4)
	s := newSoak(t, seed)
	faults := []func(){s.failLink, s.failLink, s.silenceLeg, s.sendJunk, s.pauseInput, s.reactivate, s.moveLeg, s.reload, s.freeze}
	var usage [2][]nodeUsage
	count, start := 0, time.Now()
	// Each round has every fault once, and ends in the same state, so that rounds compare.
	for len(usage[0]) < 3 || time.Since(start) < length {
		for _, i := range s.random.Perm(len(faults)) {
			faults[i]()
			s.patchOthers()
			s.settle()
			count++
		}
		s.resetOthers()
		for i, n := range s.nodes {
			usage[i] = append(usage[i], measureUsage(t, func() string { return n.Must(http.MethodGet, "/metrics", "") }))
		}
	}

	s.endLoss()
	t.Logf("%v, seed %d: %d faults and %d PATCHes", time.Since(start).Round(time.Second), seed, count, s.patches)
	for i, n := range s.nodes {
		requireFlat(t, n.Host.Name, usage[i])
	}
	for _, stream := range s.streams {
		stream.out.Whole(stream.feed)
		r := receiverStatusOf(stream.receiver)
		t.Logf("%s: %d packets, %d lost; %d repaired; the legs lost %d and %d", r.Label, r.Packets, r.Lost, r.Repaired, r.Legs[0].Lost, r.Legs[1].Lost)
		if r.Lost+r.Restarts > 0 || r.Repaired == 0 {
			t.Errorf("status %+v", r)
		}
	}
}

func newSoak(t *testing.T, seed uint64) *soak {
	s := &soak{t: t, random: rand.New(rand.NewPCG(seed, 0))}
	plant := e2e.NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	for i, kind := range []string{"senders", "receivers"} {
		s.configs[i] = fmt.Sprintf("interfaces: [red, blue]\nlisten: 127.0.0.1:8080\nstate_dir: %s\n%s:\n", t.TempDir(), kind)
	}
	labels := []string{"multicast", "unicast"}
	for _, label := range labels {
		stream := &soakStream{input: a.FreeAddr(), out: b.Checker()}
		s.streams = append(s.streams, stream)
		s.configs[0] += fmt.Sprintf("- {label: %s, input: 'udp://%v'}\n", label, stream.input)
		s.configs[1] += fmt.Sprintf("- {label: %s, format: mux, output: 'udp://%v', %s}\n", label, stream.out.Addr(), routeWaits)
	}
	for i := range soakOthers {
		s.configs[0] += fmt.Sprintf("- {label: other%d, input: tone, audio: {packet_time: 4ms}}\n", i)
		s.configs[1] += fmt.Sprintf("- {label: other%d, format: audio, output: discard}\n", i)
	}
	s.nodes = [2]*e2e.Node{a.Node(s.configs[0]), b.Node(s.configs[1])}

	leg := func(to any) string {
		return fmt.Sprintf(`{"destination_ip":"%v","rtcp_enabled":true,%s}`, to, routeFEC)
	}
	for i, legs := range [][]string{{leg("auto"), leg("auto")}, {leg(b.Red.IPv6), leg(b.Blue.IPv6)}} {
		stream := s.streams[i]
		stream.sender, stream.receiver = s.nodes[0].Sender(labels[i]), s.nodes[1].Receiver(labels[i])
		stream.sender.Enable(legs...)
		stream.receiver.Connect(stream.sender)
		stream.feed = a.Feed(stream.input, soakRate)
	}
	s.settle()
	loss := b.Drop(routeLoss)
	s.endLoss = func() { loss.Remove(); s.settle() }
	conn := a.UDP(netip.AddrPortFrom(netip.IPv6Unspecified(), 0))
	s.stray = func(to netip.AddrPort, datagram []byte) {
		if _, err := conn.WriteToUDPAddrPort(datagram, to); err != nil {
			t.Fatal(err)
		}
	}
	return s
}

// settle waits until both legs of every stream run again, and checks the output so far.
func (s *soak) settle() {
	s.t.Helper()
	var want [][2]uint64
	for _, stream := range s.streams {
		legs := receiverStatusOf(stream.receiver).Legs
		want = append(want, [2]uint64{legs[0].Packets + 250, legs[1].Packets + 250}) // parity trails by two matrices
	}
	for i, stream := range s.streams {
		awaitReceiver(s.t, stream.receiver, "both legs", func(r node.ReceiverStatus) bool {
			return r.Legs[0].Packets >= want[i][0] && r.Legs[1].Packets >= want[i][1]
		})
		tally := stream.out.Tally()
		if err := tally.Equals(tally.Next); err != nil {
			s.t.Fatalf("%v; status %+v", err, receiverStatusOf(stream.receiver))
		}
	}
}

// linger lets a fault last for a random time.
func (s *soak) linger(most time.Duration) {
	time.Sleep(time.Duration(s.random.Int64N(int64(most))))
}

func (s *soak) failLink() {
	host, fault := oneOf(s.random, s.nodes[:]...).Host, oneOf(s.random, linkFaults...)
	link := oneOf(s.random, host.Red, host.Blue)
	s.t.Logf("%s: %s on %s", fault.name, link.Name, host.Name)
	fault.start(link)
	s.patchOthers()
	s.linger(1500 * time.Millisecond)
	fault.end(link)
}

func (s *soak) silenceLeg() {
	host := s.nodes[1].Host
	loss := oneOf(s.random, host.Red, host.Blue).Drop()
	s.linger(time.Second)
	loss.Remove()
}

func (s *soak) sendJunk() {
	for range 50 {
		junk := make([]byte, s.random.IntN(1400))
		for i := range junk {
			junk[i] = byte(s.random.Uint32())
		}
		s.stray(netip.AddrPortFrom(s.nodes[1].Host.Blue.IPv6, oneOf[uint16](s.random, 5004, 5005, 5006, 5008)), junk)
	}
}

// pauseInput is brief, since a loss in an unfinished matrix waits only so long for its parity.
func (s *soak) pauseInput() {
	feed := oneOf(s.random, s.streams...).feed
	feed.Pause()
	s.linger(600 * time.Millisecond)
	feed.Resume()
}

func (s *soak) reactivate() {
	stream := oneOf(s.random, s.streams...)
	stream.sender.Enable()
	stream.receiver.Connect(stream.sender)
	s.patches += 2
}

// moveLeg gives one leg of the multicast stream another group.
func (s *soak) moveLeg() {
	stream, legs, leg := s.streams[0], []string{`{}`, `{}`}, s.random.IntN(2)
	legs[leg] = fmt.Sprintf(`{"destination_ip":"232.9.%d.%d"}`, leg+1, 1+s.random.IntN(250))
	stream.sender.Enable(legs...)
	s.linger(200 * time.Millisecond)
	stream.receiver.Connect(stream.sender)
	s.patches += 2
}

// reload adds a running endpoint to a node, and takes it away again.
func (s *soak) reload() {
	i := s.random.IntN(2)
	n, extra := s.nodes[i], [...]string{
		"- {label: extra, input: bars, video: {width: 96, height: 54}, enabled: true}",
		"- {label: extra, format: video, output: discard, enabled: true, transport_params: [{destination_port: 7000}, {destination_port: 7000}]}",
	}[i]
	for _, config := range []string{s.configs[i] + extra, s.configs[i]} {
		n.WriteConfig(config)
		n.Signal(syscall.SIGHUP)
		e2e.Eventually(s.t, "the reload", func() bool {
			return strings.Contains(n.Must(http.MethodGet, "/api/v1/status", ""), `"extra"`) == (config != s.configs[i])
		})
	}
}

// freeze stops a node for a moment, as a paused virtual machine is.
func (s *soak) freeze() {
	n := oneOf(s.random, s.nodes[:]...)
	start := time.Now()
	n.Signal(syscall.SIGSTOP)
	s.linger(300 * time.Millisecond)
	n.Signal(syscall.SIGCONT)
	s.t.Logf("%s was frozen for %v", n.Host.Name, time.Since(start).Round(time.Millisecond))
}

func (s *soak) other(i int) (sender, receiver *e2e.Endpoint) {
	return s.nodes[0].Sender(fmt.Sprint("other", i)), s.nodes[1].Receiver(fmt.Sprint("other", i))
}

// patchOthers sends good and bad requests to the endpoints that are not checked. A link may
// be gone or an activation pending, so any answer will do.
func (s *soak) patchOthers() {
	for range 5 {
		sender, _ := s.other(s.random.IntN(soakOthers))
		_, receiver := s.other(s.random.IntN(soakOthers))
		leg := fmt.Sprintf(`{"destination_ip":"239.7.7.%d","fec_enabled":%v,"fec_block_width":%d,"rtcp_enabled":%v}`,
			1+s.random.IntN(9), oneOf(s.random, true, false), 4+s.random.IntN(7), oneOf(s.random, true, false))
		later := fmt.Sprintf(`{"master_enable":true,"activation":{"mode":"activate_scheduled_relative","requested_time":"0:%d"}}`, s.random.IntN(300e6))
		either := []string{later, `{"activation":{"mode":null}}`, `{"master_enable":false,` + e2e.Immediately + `}`, `{"transport_params":[{"destination_port":-1}]`}
		sender.Node.Request(http.MethodPatch, sender.Path+"/staged", oneOf(s.random, e2e.EnableBody(leg, leg), oneOf(s.random, either...)))
		_, sdp := sender.Node.Request(http.MethodGet, sender.Path+"/transportfile", "")
		receiver.Node.Request(http.MethodPatch, receiver.Path+"/staged", oneOf(s.random, e2e.ConnectBody(sender.ID, sdp), oneOf(s.random, either...)))
		s.patches += 2
	}
}

func (s *soak) resetOthers() {
	for i := range soakOthers {
		sender, receiver := s.other(i)
		for _, e := range []*e2e.Endpoint{sender, receiver} {
			e.Patch(`{"activation":{"mode":null}}`)
			e.Disable()
			s.patches += 2
		}
	}
}

// nodeUsage is what a node holds, by its own metrics.
type nodeUsage struct{ resident, heap, goroutines, descriptors int }

// measureUsage takes the least of a few readings, since work that is just ending still holds things.
func measureUsage(t *testing.T, read func() string) (least nodeUsage) {
	t.Helper()
	for range 3 {
		time.Sleep(30 * time.Millisecond)
		metrics := read()
		for name, into := range map[string]*int{
			"process_resident_memory_bytes": &least.resident, "go_memstats_next_gc_bytes": &least.heap,
			"go_goroutines": &least.goroutines, "process_open_fds": &least.descriptors,
		} {
			m := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindStringSubmatch(metrics)
			if m == nil {
				t.Fatalf("there is no metric %s", name)
			}
			if v, _ := strconv.ParseFloat(m[1], 64); *into == 0 || int(v) < *into {
				*into = int(v)
			}
		}
	}
	return least
}

// requireFlat compares the last third of the rounds with the first. A leak raises them all.
func requireFlat(t *testing.T, host string, usage []nodeUsage) {
	t.Helper()
	third, residentSlack := len(usage)/3, soakMemorySlack>>10
	if third < soakWarmRounds {
		residentSlack = soakColdSlack >> 10
	}
	for _, c := range []struct {
		name  string
		of    func(nodeUsage) int
		slack int
	}{
		{"resident KiB", func(u nodeUsage) int { return u.resident >> 10 }, residentSlack},
		{"heap goal in KiB", func(u nodeUsage) int { return u.heap >> 10 }, soakMemorySlack >> 10},
		{"goroutines", func(u nodeUsage) int { return u.goroutines }, soakGoroutineSlack},
		{"descriptors", func(u nodeUsage) int { return u.descriptors }, 0},
	} {
		var values []int
		for _, u := range usage {
			values = append(values, c.of(u))
		}
		first, last := values[:third], values[len(values)-max(2, third):]
		t.Logf("%s, %s: %d to %d at first, %d to %d at last", host, c.name, slices.Min(first), slices.Max(first), slices.Min(last), slices.Max(last))
		if slices.Min(last) > slices.Max(first)+c.slack {
			t.Errorf("%s grew on %s: %v", c.name, host, values)
		}
	}
}
