package node

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/schemas"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// Kind tells senders from receivers.
type Kind string

// The kinds of endpoint.
const (
	Sender   Kind = "sender"
	Receiver Kind = "receiver"
)

// key returns the configuration key of the endpoint at index i.
func (k Kind) key(i int) string { return fmt.Sprintf("%ss[%d]", k, i) }

// Endpoint is a sender or a receiver. Its methods are safe for concurrent use,
// and those that read never wait for those that write.
type Endpoint struct {
	node   *Node
	kind   Kind
	id     string
	config *EndpointConfig
	role   role
	// defaults has every key of each leg. configured has those that the configuration gives.
	defaults, configured []Leg
	// initial is what the configuration stages.
	initial Params
	// firstPlan is initial, resolved when the endpoint was opened.
	firstPlan *plan
	// exclusive names a file or a standard stream that no other endpoint can use at the same time.
	exclusive string
	// srtp is the key that config names, or zero.
	srtp transport.SRTP
	// order ranks the endpoints, for taking several locks.
	order uint64

	snapshot atomic.Pointer[Snapshot]

	// mu lets one change happen at a time, and guards what follows.
	mu      sync.Mutex
	pending *pending
	closed  bool
}

// role is what differs between a sender and a receiver.
type role interface {
	// resolve checks parameters and works out what they mean on the network, as if master_enable were true.
	resolve(Params, *network) (*plan, error)
	// constrain adds to the constraints of one leg.
	constrain(Constraints, []netip.Addr)
	// sameSetup reports whether other has the same configuration, and files with the same content.
	sameSetup(other role) bool
	open(engine) error
	// check asks the engine whether it could carry a plan out.
	check(*plan) error
	// prepare opens a plan's sockets, or prepares to stop if the plan is not enabled.
	prepare(*plan) (change, error)
	close() error
}

// plan is a set of parameters, resolved.
type plan struct {
	// requested keeps "auto", and legs has the values.
	requested Params
	legs      []Leg
	paths     []path
	// One of these is for the engine.
	sender   transport.SenderParams
	receiver transport.ReceiverParams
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
	paths     []path
	// fileVersion is the Version at which a sender's SDP last changed.
	fileVersion Time
	// suspended is true while requested cannot be put into effect, and is tried again and again.
	suspended bool
	// failure is why the last activation failed, where no response could say so.
	failure  *Failure
	override Override
}

// ID returns the endpoint's UUID, which derives from the node's and from the label.
func (e *Endpoint) ID() string { return e.id }

// Kind returns Sender or Receiver.
func (e *Endpoint) Kind() Kind { return e.kind }

// Label returns the label.
func (e *Endpoint) Label() string { return e.config.Label }

// Format returns the kind of media that the endpoint carries.
func (e *Endpoint) Format() Format { return e.config.Format }

// Snapshot returns the present state.
func (e *Endpoint) Snapshot() *Snapshot { return e.snapshot.Load() }

// SenderConfig returns a sender's configuration with its defaults, or the zero value for a receiver.
func (e *Endpoint) SenderConfig() SenderConfig {
	if s, ok := e.role.(*sender); ok {
		return s.config
	}
	return SenderConfig{}
}

// ReceiverConfig returns a receiver's configuration with its defaults, or the zero value for a sender.
func (e *Endpoint) ReceiverConfig() ReceiverConfig {
	if r, ok := e.role.(*receiver); ok {
		return r.config
	}
	return ReceiverConfig{}
}

// Media describes what a sender carries, or what a receiver's active SDP says.
// It is the zero value for a receiver without one.
func (e *Endpoint) Media() sdp.Media {
	if s, ok := e.role.(*sender); ok {
		return s.media
	}
	if d := e.Snapshot().Active.description; d != nil {
		return d.Media
	}
	return sdp.Media{}
}

// name identifies the endpoint to people.
func (e *Endpoint) name() string { return fmt.Sprintf("%s %q", e.kind, e.Label()) }

// configure checks the keys that both kinds have, and works out the first staged parameters.
func (e *Endpoint) configure(defaults Leg, file *transportFile) (err error) {
	c := e.config
	if err := checkLabel(c.Label); err != nil {
		return err
	}
	if e.srtp, err = c.SRTP.load(); err != nil {
		return err
	}
	c.Legs = cmp.Or(c.Legs, maxLegs)
	if len(c.TransportParams) > c.Legs {
		return settings.Errorf("transport_params", "has %d entries, but legs is %d", len(c.TransportParams), c.Legs)
	}
	e.defaults = slices.Repeat([]Leg{defaults}, c.Legs)
	e.configured = make([]Leg, c.Legs)
	if copy(e.configured, c.TransportParams) > 0 {
		// The file is held to the rules of a PATCH.
		body, err := json.Marshal(map[string][]Leg{"transport_params": e.configured})
		if err == nil {
			_, err = e.parsePatch(V11, body)
		}
		if err != nil {
			return asSetting(err)
		}
	}
	first := patch{masterEnable: Value(c.Enabled), file: file, legs: e.configured}
	e.initial = first.applyTo(Params{kind: e.kind, Legs: e.defaults})
	return nil
}

// checkConfig checks the first staged parameters, as far as can be done without the engine.
func (e *Endpoint) checkConfig(net *network) error {
	_, err := e.role.resolve(e.initial, net)
	return asSetting(err)
}

// asSetting turns the fault of a request into that of the configuration key that stands for its field.
func asSetting(err error) error {
	fault, ok := errors.AsType[*schemas.Error](err)
	if !ok {
		return err
	}
	if fault.Field == "transport_file.data" {
		return settings.Errorf("sdp", "%s", fault.Message)
	}
	return settings.Errorf(fault.Field, "%s", fault.Message)
}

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
}
