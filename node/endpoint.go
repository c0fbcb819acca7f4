package node

import (
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// Endpoint is a sender or a receiver. Its methods are safe for concurrent use,
// and those that read never wait for those that write.
type Endpoint struct {
	node  *Node
	setup *resolve.Endpoint
	// stream is nil until it can be opened, and lack then says why.
	stream atomic.Pointer[stream]
	lack   atomic.Pointer[string]
	// queued is true while an endpoint that this one cannot run beside has yet to close. gone is closed once this one has.
	queued atomic.Bool
	gone   chan struct{}
	// monitor follows its health.
	monitor monitor
	// relayed is the receiver whose output is this sender's input, or nil.
	relayed *Endpoint
	// describer is nil for a receiver.
	describer *resolve.Describer
	// firstPlan is what the configuration stages, resolved when the endpoint was opened.
	firstPlan *resolve.Plan
	// order ranks the endpoints, for taking several locks.
	order uint64

	snapshot atomic.Pointer[Snapshot]

	// mu lets one change happen at a time, and guards what follows.
	mu      sync.Mutex
	pending *pending
	closed  bool
	// inherited is the record that the endpoint started with, whether or not that fits it. It stands until changed is set.
	inherited json.RawMessage
	changed   bool
	// played is the playing of a file that has ended.
	played string
}

// Snapshot is an endpoint's state at one moment. It is shared, and must not be changed.
type Snapshot struct {
	Staged, Active Params
	// Version rises with each activation, and whenever else Active changes.
	Version Time
	// Bindings names the interface of each leg.
	Bindings []string

	// requested is what was staged at the last activation.
	requested Params
	paths     []resolve.Path
	// fileVersion is the Version at which a sender's SDP last changed.
	fileVersion Time
	// suspended is true while requested cannot be put into effect, and is tried again and again. obstacle says why.
	suspended bool
	obstacle  *Failure
	// loops is true if the obstacle is that the route would make a loop.
	loops bool
	// failure is why the last activation failed, where no response could say so.
	failure  *Failure
	override Override
}

// ID returns the endpoint's UUID, which derives from the node's and from the label.
func (e *Endpoint) ID() string { return e.setup.ID }

// Kind returns Sender or Receiver.
func (e *Endpoint) Kind() Kind { return e.setup.Kind }

// Label returns the label.
func (e *Endpoint) Label() string { return e.setup.Config.Label }

// Format returns the kind of media that the endpoint carries.
func (e *Endpoint) Format() Format {
	if d := e.description(); d != nil {
		return d.Format
	}
	return e.setup.Config.Format
}

// Snapshot returns the present state.
func (e *Endpoint) Snapshot() *Snapshot { return e.snapshot.Load() }

// SenderConfig returns a sender's configuration with its defaults, or the zero value for a receiver.
func (e *Endpoint) SenderConfig() SenderConfig {
	if s := e.setup.Sender; s != nil {
		return s.Config
	}
	return SenderConfig{}
}

// ReceiverConfig returns a receiver's configuration with its defaults, or the zero value for a sender.
func (e *Endpoint) ReceiverConfig() ReceiverConfig {
	if r := e.setup.Receiver; r != nil {
		return r.Config
	}
	return ReceiverConfig{}
}

// Media describes what a sender carries, or what a receiver's active SDP says.
// It is the zero value for a receiver without one.
func (e *Endpoint) Media() sdp.Media {
	if d := e.description(); d != nil {
		return d.Media
	}
	if d := e.Snapshot().Active.Description(); d != nil {
		return d.Media
	}
	return sdp.Media{}
}

// Constraints returns the constraints of each leg, as a version of IS-05 shows them.
func (e *Endpoint) Constraints(version APIVersion) []Constraints {
	return e.setup.Constraints(version, e.node.network.Load())
}

// TransportFile returns a sender's SDP, which describes its active parameters even while it is disabled.
func (e *Endpoint) TransportFile() ([]byte, error) { return e.transportFile(e.Snapshot()) }

func (e *Endpoint) transportFile(s *Snapshot) ([]byte, error) {
	if e.Kind() != Sender {
		return nil, refusef(http.StatusNotFound, "a receiver has no transport file of its own")
	}
	if e.setup.Sender.Input.Guessed {
		return nil, refusef(http.StatusNotFound, "the media of %s is not known yet: %s", e.name(), *e.lack.Load())
	}
	d := e.description()
	if d.Unknown && e.relayed == nil {
		return nil, refusef(http.StatusNotFound, "the media of %s is not known yet: its input has brought no Y4M header that can be sent", e.name())
	} else if d.Unknown {
		return nil, refusef(http.StatusNotFound, "the media of %s is not known yet: %s has no active SDP with an encoding", e.name(), e.relayed.name())
	}
	return e.setup.Sender.Describe(s.Active.Legs, s.paths, s.fileVersion, d).Marshal()
}

// OutputSDP describes a receiver's rtp:// output as it is now, for a player.
func (e *Endpoint) OutputSDP() ([]byte, error) {
	if e.Kind() != Receiver {
		return nil, refusef(http.StatusNotFound, "a sender has no output")
	}
	var stats transport.ReceiverStats
	if s := e.stream.Load(); s != nil {
		stats = s.receiver.Stats()
	}
	state := e.Snapshot()
	d, err := e.setup.Receiver.DescribeOutput(state.Active.Description(), state.Version, &stats)
	if err != nil {
		return nil, refusef(http.StatusNotFound, "the output of %s has no SDP: %s", e.name(), err)
	}
	return d.Marshal()
}

// description returns what a sender says of its stream now, or nil for a receiver.
func (e *Endpoint) description() *resolve.Description {
	if e.describer == nil {
		return nil
	}
	return e.describer.Description()
}

func (e *Endpoint) descriptionContext() resolve.Context {
	c := resolve.Context{Clock: e.node.ptp.Load().Clock}
	c.Clock.Traceable = c.Clock.Traceable && e.node.config.Load().PTP.Traceable
	c.Header = e.setup.Sender.Input.Y4M.Params()
	if e.relayed != nil && e.relayed.Snapshot() != nil {
		c.Upstream = e.relayed.Snapshot().Active.Description()
	}
	return c
}

// name identifies the endpoint to people.
func (e *Endpoint) name() string { return fmt.Sprintf("%s %q", e.Kind(), e.Label()) }

// lockAll locks endpoints in an order that rules out deadlock, and returns the function that unlocks them.
func lockAll(endpoints []*Endpoint) (unlock func()) {
	slices.SortFunc(endpoints, func(a, b *Endpoint) int { return cmp.Compare(a.order, b.order) })
	endpoints = slices.Compact(endpoints)
	for _, e := range endpoints {
		e.mu.Lock()
	}
	return func() {
		for _, e := range endpoints {
			e.mu.Unlock()
		}
	}
}

// update publishes a changed copy of the snapshot. The caller holds e.mu.
func (e *Endpoint) update(change func(*Snapshot)) {
	next := *e.Snapshot()
	change(&next)
	e.snapshot.Store(&next)
	signal(e.node.sampleSoon)
}

// ParseOverride reads the body of a request. A field that is absent, null or "auto" is not overridden.
func ParseOverride(body []byte) (Override, error) {
	var fields map[string]*string
	if err := json.Unmarshal(body, &fields); err != nil || fields == nil {
		return Override{}, refusef(http.StatusBadRequest, `the body must be a JSON object of words, such as {"alarm": "major"}`)
	}
	var o Override
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		var err error
		switch key {
		case "activity":
			o.Activity, err = overrideWord[tr02.Activity](fields[key])
		case "availability":
			o.Availability, err = overrideWord[tr02.Availability](fields[key])
		case "alarm":
			o.Alarm, err = overrideWord[tr02.Alarm](fields[key])
		default:
			return Override{}, refusef(http.StatusBadRequest, "%.60q is not one of the keys activity, availability and alarm", key)
		}
		if err != nil {
			return Override{}, refusef(http.StatusBadRequest, "%s: %.200s, auto", key, err)
		}
	}
	return o, nil
}

func overrideWord[T any, P interface {
	*T
	encoding.TextUnmarshaler
}](word *string) (*T, error) {
	if word == nil || strings.EqualFold(*word, "auto") {
		return nil, nil
	}
	value := new(T)
	return value, P(value).UnmarshalText([]byte(*word))
}

// Override returns the override in force. Its fields must not be changed.
func (e *Endpoint) Override() Override { return e.Snapshot().override }

// SetOverride replaces the override, and stores it. The zero value ends it.
func (e *Endpoint) SetOverride(o Override) (Storage, error) {
	e.mu.Lock()
	if err := e.applyOverride(o); err != nil {
		e.mu.Unlock()
		return Storage{}, badRequest(err)
	}
	e.update(func(s *Snapshot) { s.override = o })
	wait := e.node.save([]*Endpoint{e})
	e.mu.Unlock()
	text, _ := json.Marshal(o) // Plain data.
	e.node.log.Info("TR-02 override set", string(e.Kind()), e.Label(), "override", string(text))
	return wait(), nil
}

func (e *Endpoint) applyOverride(o Override) error {
	isSender, stream := e.Kind() == Sender, e.stream.Load()
	switch {
	case e.closed:
		return refusef(http.StatusNotFound, "%s has been removed", e.name())
	case isSender && o.Availability != nil:
		return fault.Field("availability", "is for receivers; a sender has activity")
	case !isSender && o.Activity != nil:
		return fault.Field("activity", "is for senders; a receiver has availability")
	case stream == nil:
		return nil
	case isSender:
		return stream.sender.Override(transport.SenderOverride{Activity: o.Activity, Alarm: o.Alarm})
	}
	return stream.receiver.Override(transport.ReceiverOverride{Availability: o.Availability, Alarm: o.Alarm})
}

// restoreOverride puts a stored override back before the endpoint goes on air, so that a restart
// cannot return to service what an operator took out of it.
func (e *Endpoint) restoreOverride(state *Snapshot) {
	if state.override == (Override{}) {
		return
	}
	if err := e.applyOverride(state.override); err != nil {
		e.node.log.Warn("stored TR-02 override dropped", string(e.Kind()), e.Label(), "error", err)
		state.override = Override{}
	}
}
