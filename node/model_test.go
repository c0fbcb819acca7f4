package node

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/ptp"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/mpegts"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// model stands in for the engine, the host's interfaces and the system clock. It opens no socket.
type model struct {
	sap   sapRecorder
	mu    sync.Mutex
	links []netif.Link
	step  time.Duration
	// busy holds the names of the endpoints whose sockets cannot be opened, or "leg 1" for that leg of each,
	// taken those whose input cannot, broken those that the engine refuses, and unfit those that fail Check.
	busy, taken, broken, unfit map[string]bool
	// silent holds the receivers at which nothing arrives.
	silent     map[string]bool
	streams    map[string]*modelStream
	commits    []modelCommit
	unreleased int
	log        bytes.Buffer
	options    transport.Options
	// ptp4l and ptpError are what reading ptp.socket gives.
	ptp4l    ptp.Reading
	ptpError error
	// hooks are run once, at "lookup HOST" or "close NAME". They may block.
	hooks map[string]func()
}

type modelCommit struct {
	at      time.Time
	changes int
}

type modelStream struct {
	model *model
	name  string
	// config and params are a sender's or a receiver's.
	config, params any
	prepared       time.Time
	swaps          int
	closed, ended  bool
	alarm          tr02.Alarm
	// measured and ts are what its packets have been.
	measured transport.StreamStats
	ts       *mpegts.Report
	// stopReading is set for a sender that has a Source.
	stopReading func()
}

type modelChange struct {
	stream *modelStream
	params any
}

type (
	modelSender struct {
		senderStream
		*modelStream
	}
	modelReceiver struct {
		receiverStream
		*modelStream
	}
)

func link(name string, mac byte, addrs ...string) netif.Link {
	l := netif.Link{Name: name, MAC: net.HardwareAddr{2, 0, 0, 0, 0, mac}}
	for _, addr := range addrs {
		ip := netip.MustParseAddr(addr)
		l.Addrs, l.Subnets = append(l.Addrs, ip), append(l.Subnets, netip.PrefixFrom(ip, min(ip.BitLen()-8, 64)))
	}
	return l
}

var (
	redLink  = link("red", 0xa, "198.51.100.1", "2001:db8:a::1")
	blueLink = link("blue", 0xb, "203.0.113.1", "2001:db8:b::1")
)

func newModel() *model {
	return &model{
		links: []netif.Link{redLink, blueLink}, streams: map[string]*modelStream{},
		busy: map[string]bool{}, taken: map[string]bool{}, broken: map[string]bool{}, unfit: map[string]bool{}, hooks: map[string]func(){},
		silent: map[string]bool{},
	}
}

// with runs f on the model, whatever the node is doing.
func (m *model) with(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

func (m *model) hook(name string) {
	var f func()
	m.with(func() {
		f = m.hooks[name]
		delete(m.hooks, name)
	})
	if f != nil {
		f()
	}
}

// hold makes a hook block until release is called.
func (m *model) hold(name string) (release func()) {
	released := make(chan struct{})
	m.with(func() { m.hooks[name] = func() { <-released } })
	return sync.OnceFunc(func() { close(released) })
}

func (m *model) Write(p []byte) (n int, err error) {
	m.with(func() { n, err = m.log.Write(p) })
	return n, err
}

func (m *model) logged() (text string) {
	m.with(func() { text = m.log.String() })
	return text
}

func (m *model) system() system {
	return system{
		newEngine: func(options transport.Options) (engine, error) {
			m.options = options
			return m, nil
		},
		host: func([]string) (links []netif.Link, _ error) {
			m.with(func() { links = slices.Clone(m.links) })
			return links, nil
		},
		addresses: func() (all []net.Addr, _ error) {
			m.with(func() {
				for _, l := range m.links {
					for _, addr := range l.Addrs {
						all = append(all, &net.IPNet{IP: addr.AsSlice()})
					}
				}
			})
			return all, nil
		},
		lookup: func(_ context.Context, _, host string) (_ []netip.Addr, err error) {
			m.hook("lookup " + host)
			m.with(func() {
				if m.taken[host] {
					err = &net.DNSError{Name: host, IsTimeout: true}
				}
			})
			return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, err
		},
		readPTP: func(string, uint8) (r ptp.Reading, err error) {
			m.with(func() { r, err = m.ptp4l, m.ptpError })
			return r, err
		},
		sapSender: &m.sap,
		sleep:     time.Sleep,
		wallClock: func() (now time.Time) {
			m.with(func() { now = time.Now().Add(m.step) })
			return now
		},
	}
}

func (m *model) newStream(name string, config, params any) (s *modelStream, err error) {
	m.with(func() {
		if m.broken[name] {
			err = errors.New("input: a pipe cannot loop")
			return
		}
		if m.taken[name] {
			err = fmt.Errorf("input: %w", syscall.EADDRINUSE)
			return
		}
		s = &modelStream{model: m, name: name, config: config, params: params}
		m.streams[name] = s
	})
	return s, err
}

func (m *model) newSender(c transport.SenderConfig, _ receiverStream) (senderStream, error) {
	s, err := m.newStream(c.Name, c, transport.SenderParams{})
	if source := c.Input.Source; err == nil && source != nil {
		// As the engine does, it reads from now until Close.
		ctx, cancel := context.WithCancel(context.Background())
		var reader sync.WaitGroup
		reader.Go(func() {
			for ctx.Err() == nil {
				_, _ = source.ReadPackets(ctx)
			}
		})
		s.stopReading = func() {
			cancel()
			reader.Wait()
		}
	}
	return modelSender{modelStream: s}, err
}

func (m *model) newReceiver(c transport.ReceiverConfig) (receiverStream, error) {
	s, err := m.newStream(c.Name, c, transport.ReceiverParams{})
	return modelReceiver{modelStream: s}, err
}

func (*model) NewFeedbackTarget(transport.FeedbackTargetConfig) (*transport.FeedbackTarget, error) {
	return nil, syscall.EADDRINUSE
}

func (m *model) commit(changes []change) {
	m.with(func() {
		m.commits = append(m.commits, modelCommit{time.Now(), len(changes)})
		for _, c := range changes {
			c := c.(modelChange)
			c.stream.params = c.params
			c.stream.swaps++
		}
	})
}

func (m *model) Close() error { return nil }

func (c modelChange) Release() { c.stream.model.with(func() { c.stream.model.unreleased-- }) }

func (s *modelStream) open(params any, leg1 bool) (c change, err error) {
	s.model.with(func() {
		if s.model.busy[s.name] || leg1 && s.model.busy["leg 1"] {
			err = errors.New("leg 1: address already in use")
			return
		}
		s.model.unreleased++
		c, s.prepared = modelChange{s, params}, time.Now()
	})
	return c, err
}

func (s *modelStream) fits() (err error) {
	s.model.with(func() {
		if s.model.unfit[s.name] {
			err = errors.New("parity is beyond the MTU")
		}
	})
	return err
}

func (s *modelStream) shut() error {
	s.model.hook("close " + s.name)
	if s.stopReading != nil {
		s.stopReading()
	}
	s.model.with(func() { s.closed = true })
	return nil
}

func (s modelSender) Check(transport.SenderParams) error { return s.fits() }
func (s modelSender) Close() error                       { return s.shut() }
func (s modelSender) Stats() transport.SenderStats {
	stats := transport.SenderStats{Input: transport.InputStats{Flowing: true}}
	var params transport.SenderParams
	s.model.with(func() {
		stats.Input.Ended, params = s.ended, s.params.(transport.SenderParams)
		stats.Stream, stats.TS = s.measured, s.ts
	})
	for i, leg := range params.Legs {
		stats.Legs[i].Enabled, stats.Legs[i].Up, stats.Enabled = leg.Enabled, leg.Enabled, stats.Enabled || leg.Enabled
	}
	return stats
}

func (r modelReceiver) Check(transport.ReceiverParams) error { return r.fits() }
func (r modelReceiver) Close() error                         { return r.shut() }
func (r modelReceiver) Stats() (stats transport.ReceiverStats) {
	var silent bool
	var params transport.ReceiverParams
	r.model.with(func() { silent, params = r.model.silent[r.name], r.params.(transport.ReceiverParams) })
	for i, leg := range params.Legs {
		stats.Legs[i].Enabled, stats.Legs[i].Up, stats.Enabled = leg.Enabled, leg.Enabled && !silent, stats.Enabled || leg.Enabled
	}
	stats.Flowing = stats.Enabled && !silent
	return stats
}

func (s modelSender) SetLeastAlarm(alarm tr02.Alarm)   { s.model.with(func() { s.alarm = alarm }) }
func (r modelReceiver) SetLeastAlarm(alarm tr02.Alarm) { r.model.with(func() { r.alarm = alarm }) }

func (s modelSender) prepare(p transport.SenderParams) (change, error) {
	return s.open(p, len(p.Legs) > 0 && p.Legs[0].Enabled)
}

func (r modelReceiver) prepare(p transport.ReceiverParams) (change, error) {
	return r.open(p, len(p.Legs) > 0 && p.Legs[0].Enabled)
}

// stream returns a copy of the state of the latest stream of that name.
func (m *model) stream(name string) (s modelStream) {
	m.with(func() { s = *m.streams[name] })
	return s
}

func (m *model) sending(name string) transport.SenderParams {
	return m.stream(name).params.(transport.SenderParams)
}

func (m *model) receiving(name string) transport.ReceiverParams {
	return m.stream(name).params.(transport.ReceiverParams)
}

// rig is a node on a model.
type rig struct {
	*Node
	m *model
	t *testing.T
}

// basic has one sender and one receiver, on two networks.
const basic = `
interfaces: [red, blue]
senders:
  - {label: tx, input: "udp://127.0.0.1:6000"}
receivers:
  - {label: rx, format: mux}
`

func decodeConfig(t testing.TB, text string) Config {
	t.Helper()
	var cfg Config
	if err := new(settings.Decoder).Text(text, &cfg); err != nil {
		t.Fatal(err)
	}
	return cfg
}

func start(t *testing.T, config string) *rig {
	t.Helper()
	return newModel().start(t, config)
}

func (m *model) start(t *testing.T, config string) *rig {
	t.Helper()
	return m.startWith(t, config, Options{})
}

func (m *model) startWith(t *testing.T, config string, options Options) *rig {
	t.Helper()
	options.Logger = slog.New(slog.NewTextHandler(m, nil))
	n, err := newNode(t.Context(), decodeConfig(t, config), options, m.system())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = n.Close()
		if m.unreleased != 0 {
			t.Errorf("%d prepared changes were never released", m.unreleased)
		}
	})
	return &rig{n, m, t}
}

func (r *rig) endpoint(label string) *Endpoint {
	r.t.Helper()
	for _, e := range r.table.Load().all {
		if e.Label() == label {
			return e
		}
	}
	r.t.Fatalf("no endpoint %q", label)
	return nil
}

// patch sends a body that must be accepted.
func (r *rig) patch(label, body string) Result {
	r.t.Helper()
	result, err := r.endpoint(label).Patch(V11, []byte(body))
	if err != nil {
		r.t.Fatalf("PATCH %s: %v", body, err)
	}
	return result
}

// refused sends a body that must get the code, with the words in its message, and change nothing.
func (r *rig) refused(label, body string, code int, words string) {
	r.t.Helper()
	e := r.endpoint(label)
	before, swaps := e.Snapshot(), r.m.stream(label).swaps
	_, err := e.Patch(V11, []byte(body))
	if refusal, ok := errors.AsType[*Error](err); !ok || refusal.Code != code || !strings.Contains(refusal.Message, words) {
		r.t.Errorf("PATCH %.200s: got %#v, want %d with %q", body, err, code, words)
	}
	if e.Snapshot() != before || r.m.stream(label).swaps != swaps {
		r.t.Errorf("PATCH %.200s was refused, but changed something", body)
	}
}

func (r *rig) staged(label string) Params { return r.endpoint(label).Snapshot().Staged }
func (r *rig) active(label string) Params { return r.endpoint(label).Snapshot().Active }

func (r *rig) transportFile(label string) string {
	r.t.Helper()
	file, err := r.endpoint(label).TransportFile()
	if err != nil {
		r.t.Fatal(err)
	}
	return string(file)
}

const (
	now    = `"activation":{"mode":"activate_immediate"}`
	enable = `"master_enable":true,` + now
	peerID = "5709255c-c0ae-4e1e-99a0-e872e83e48e0"
)

// onLeg1 returns the member of a PATCH that sets parameters on the first of two legs.
func onLeg1(params string) string { return `"transport_params":[{` + params + `},{}]` }

func object(members ...string) string { return "{" + strings.Join(members, ",") + "}" }

func withSDP(text string) string {
	data, _ := json.Marshal(text)
	return fmt.Sprintf(`"transport_file":{"type":"application/sdp","data":%s}`, data)
}

// has requires that value, as JSON, holds all that want does: objects may have further keys.
func has(t *testing.T, value any, want string) {
	t.Helper()
	if params, ok := value.(Params); ok {
		value = json.RawMessage(params.AppendJSON(nil, V11))
	}
	text, err := json.Marshal(value)
	var got, wanted any
	if err = errors.Join(err, json.Unmarshal(text, &got), json.Unmarshal([]byte(want), &wanted)); err != nil {
		t.Fatal(err)
	}
	if !holds(got, wanted) {
		t.Errorf("got  %s\nwant %s", text, want)
	}
}

func holds(got, want any) bool {
	switch want := want.(type) {
	case map[string]any:
		got, ok := got.(map[string]any)
		for key, value := range want {
			if inner, present := got[key]; !present || !holds(inner, value) {
				return false
			}
		}
		return ok
	case []any:
		got, _ := got.([]any)
		return slices.EqualFunc(got, want, holds)
	}
	return got == want
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

func writeFile(t testing.TB, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

var at = netip.MustParseAddrPort
