// Package node is the control plane of an NMOS node: its configuration, its senders and receivers
// with their staged and active parameters (AMWA IS-05), and the state that outlives a restart.
package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/store"
	"github.com/nmosnode/nmosnode/node/internal/tai"
	"github.com/nmosnode/nmosnode/transport"
)

// Options is what a node needs beside its configuration. The zero value is ready for use.
type Options struct {
	// Logger takes one line for each event. Nil discards them.
	Logger *slog.Logger
	// Version names the program's build in the status.
	Version string
}

// system is what tests replace.
type system struct {
	newEngine func(transport.Options) (engine, error)
	host      hostLinks
	wallClock func() time.Time
}

// Node is a running node. Its methods are safe for concurrent use.
type Node struct {
	system
	log     *slog.Logger
	version string
	started time.Time
	id      uuid.UUID
	clock   *tai.Clock
	engine  engine
	access  *access
	// store is nil without a state directory.
	store   *store.Store
	targets []feedbackTarget

	config   atomic.Pointer[Config]
	network  atomic.Pointer[network]
	table    atomic.Pointer[table]
	watchers watchers
	// published is nil until Publish.
	published atomic.Pointer[publication]

	// A scheduled activation waits in one timetable, then in the other.
	toPrepare, toSwitch *timetable
	// retry is set while an endpoint may be suspended.
	retry atomic.Bool

	// admin is held to change the table or the network, and guards what follows. Requests never take it.
	admin  sync.Mutex
	slots  map[string]slot
	opened uint64
	closed bool

	stop    chan struct{}
	workers sync.WaitGroup
}

// table lists the endpoints. A reload replaces it whole.
type table struct {
	// all holds the receivers, then the senders, each in the order of the configuration.
	all  []*Endpoint
	byID map[string]*Endpoint
}

func newTable(endpoints []*Endpoint) *table {
	t := &table{all: endpoints, byID: make(map[string]*Endpoint, len(endpoints))}
	for _, e := range endpoints {
		t.byID[e.id] = e
	}
	return t
}

var socketModes = map[string]transport.SocketMode{
	"offload": transport.SocketsOffload, "batch": transport.SocketsBatch, "plain": transport.SocketsPlain,
}

// New starts a node. Its streams are on air when it returns, as stored or as configured.
// It waits, until ctx ends, only where the node's id needs an interface that is missing.
func New(ctx context.Context, cfg Config, options Options) (*Node, error) {
	return newNode(ctx, cfg, options, system{newRealEngine, netif.Host, time.Now})
}

func newNode(ctx context.Context, cfg Config, options Options, sys system) (*Node, error) {
	b, err := compile(cfg, sys.host)
	if err != nil {
		return nil, err
	}
	n := &Node{
		system: sys, log: cmp.Or(options.Logger, slog.New(slog.DiscardHandler)), version: options.Version, started: time.Now(),
		clock:     tai.NewClock(time.Duration(*b.config.TAIOffset) * time.Second),
		toPrepare: newTimetable(), toSwitch: newTimetable(), stop: make(chan struct{}),
	}
	if n.access, err = loadAccess(b.config, n.log); err != nil {
		return nil, err
	}
	n.config.Store(&b.config)
	n.network.Store(b.network)
	n.table.Store(newTable(nil))
	if err := n.start(ctx, b); err != nil {
		_ = n.Close() // The first error is the one to report.
		return nil, err
	}
	n.startScheduler()
	n.startAccess()
	n.workers.Go(n.monitor)
	return n, nil
}

func (n *Node) start(ctx context.Context, b *blueprint) error {
	cfg := b.config
	own, records, err := n.openStore(cfg.StateDir)
	if err != nil {
		return err
	}
	if n.id, err = n.identify(ctx, own.ID); err != nil {
		return err
	}
	n.refreshNetwork()
	engine, err := n.newEngine(transport.Options{
		Logger: n.log, Workers: cfg.Workers, BatchTime: cfg.BatchTime, Sockets: socketModes[cfg.Sockets],
		TAIOffset: n.clock.Offset, AllowDestinations: cfg.AllowDestinations,
	})
	if err != nil {
		return err
	}
	n.engine = engine
	if err := n.openFeedbackTargets(); err != nil {
		return err
	}
	n.slots = n.enrol(b.endpoints, own.Slots)
	if err := n.openAll(b.endpoints); err != nil {
		return err
	}
	for _, e := range b.endpoints {
		if e.restore(records[e.id]) {
			delete(records, e.id)
		}
	}
	n.table.Store(newTable(b.endpoints))
	if len(records) > 0 || own.ID != n.ID() || !maps.Equal(own.Slots, n.slots) {
		n.saveNode(slices.Collect(maps.Keys(records)))
	}
	n.schedule(b.endpoints)
	// What fell due while the node was down goes first, so that the route it ends never returns to air.
	if overdue, _ := n.toPrepare.take(n.moment(), noLead); len(overdue) > 0 {
		n.switchOver(overdue)
	}
	n.resume(b.endpoints)
	return nil
}

// Config returns the configuration in force, with its defaults. Its slices must not be changed.
func (n *Node) Config() Config { return *n.config.Load() }

// Endpoints returns the senders or the receivers, in the order of the configuration.
func (n *Node) Endpoints(kind Kind) []*Endpoint {
	return slices.DeleteFunc(slices.Clone(n.table.Load().all), func(e *Endpoint) bool { return e.kind != kind })
}

// Endpoint returns the sender or the receiver that has an id, or nil.
func (n *Node) Endpoint(kind Kind, id string) *Endpoint {
	if e := n.table.Load().byID[id]; e != nil && e.kind == kind {
		return e
	}
	return nil
}

// Close stops the streams, with their RTCP BYE and their files flushed, and releases the state
// directory. The stored state stays as it is, so that the next start resumes it.
func (n *Node) Close() error {
	n.admin.Lock()
	again := n.closed
	n.closed = true
	n.admin.Unlock()
	if again {
		return nil
	}
	close(n.stop)
	n.workers.Wait()
	err := closeAll(n.table.Load().all)
	if n.engine != nil {
		err = errors.Join(err, n.engine.Close())
	}
	if n.store != nil {
		err = errors.Join(err, n.store.Close())
	}
	return err
}

// Now returns the system clock's time as TAI.
func (n *Node) Now() Time {
	return Time(n.wallClock().UnixNano()) + Time(n.clock.Offset())
}
