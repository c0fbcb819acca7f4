// Package node runs an NMOS node: its senders and receivers with their staged and active parameters
// (AMWA IS-05), its presence in IS-04, and the state that outlives a restart.
//
// Its types come from the packages is05, config and status, and have aliases here.
package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/node/internal/access"
	"github.com/nmosnode/nmosnode/node/internal/cycle"
	"github.com/nmosnode/nmosnode/node/internal/health"
	"github.com/nmosnode/nmosnode/node/internal/labels"
	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/need"
	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/ptp"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/internal/sap"
	"github.com/nmosnode/nmosnode/node/internal/schedule"
	"github.com/nmosnode/nmosnode/node/internal/store"
	"github.com/nmosnode/nmosnode/node/internal/tai"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
)

// Options is what a node needs beside its configuration. The zero value is ready for use.
type Options struct {
	// Logger takes one line for each event, and must not block. Nil discards them.
	Logger *slog.Logger
	// Version names the program's build in the status.
	Version string
	// App, if set, supplies the inputs and outputs that the configuration names as app:NAME.
	App *App
	// TuneProcess lets the node change the process for closer timing. It then lowers the timer slack of
	// the threads that move packets, and forces a garbage collection ahead of a large scheduled salvo.
	TuneProcess bool
	// StartAgain, if set, is closed if the state directory arrives late with another id than the node had to make up
	// without it, and no request has changed an endpoint yet. A new node would have the stored ids and routes.
	StartAgain chan<- struct{}
}

// App holds, by name, the inputs and outputs of a program that embeds a node. The node closes none of them,
// and has one goroutine at a time in each, even across a reload.
type App struct {
	// Sources feed senders with RTP packets. The configuration describes their media as it does that of rtp://.
	// What a Source returns while its sender is disabled, as it is for a moment in New and in a reload, is discarded.
	Sources map[string]transport.Source
	// Sinks take the RTP packets of receivers.
	Sinks map[string]transport.Sink
}

// lookupIP is the signature of net.Resolver's LookupNetIP.
type lookupIP = func(ctx context.Context, network, host string) ([]netip.Addr, error)

// env returns what inputs and outputs may refer to outside the configuration. a may be nil.
func (a *App) env(lookup lookupIP) media.Env {
	a = cmp.Or(a, &App{})
	return media.Env{App: media.NewApp(a.Sources, a.Sinks), LookupIP: lookup}
}

// system is what tests replace.
type system struct {
	newEngine func(transport.Options) (engine, error)
	host      resolve.HostLinks
	addresses func() ([]net.Addr, error)
	lookup    lookupIP
	wallClock func() time.Time
	sleep     func(time.Duration)
	linkPoll  time.Duration
	readPTP   func(socket string, domain uint8) (ptp.Reading, error)
	sapSender sap.Sender
}

// Node is a running node. Its methods are safe for concurrent use.
type Node struct {
	system
	log       *slog.Logger
	version   string
	env       media.Env
	started   time.Time
	id        uuid.UUID
	clock     *tai.Clock
	engine    engine
	access    atomic.Pointer[access.Access]
	scheduler *schedule.Scheduler[*pending]
	loops     cycle.Guard
	// store is nil without a state directory.
	store  *store.Store
	labels labels.Table
	// targets follows the configuration's FeedbackTargets. The engine closes them.
	targets []atomic.Pointer[transport.FeedbackTarget]

	config  atomic.Pointer[Config]
	network atomic.Pointer[resolve.Network]
	table   atomic.Pointer[table]
	// ptp is the reference clock, and ptpOffset ptp4l's last offset from it in nanoseconds.
	ptp         atomic.Pointer[ptp.State]
	ptpOffset   atomic.Int64
	watchers    watchers
	publication publication
	sap         sapState
	needs       need.Keeper
	history     health.History
	// surroundings counts the changes that may alter any endpoint's health: see reconsider.
	surroundings atomic.Uint64
	// sampleSoon has the sampler run at its next tick, and sampleNow at once.
	sampleSoon, sampleNow chan struct{}
	filters               netif.Filters
	queues                netif.Queues
	// linksChanged is set by the kernel's events. linksRead is when the interfaces were last read, and belongs to keepRoutes.
	linksChanged atomic.Bool
	linksRead    time.Time
	// startAgain is Options.StartAgain while the id is a made-up one. It belongs to keepState.
	startAgain chan<- struct{}
	// retry is set while an endpoint may be suspended.
	retry atomic.Bool

	// reloads numbers the calls of Reload.
	reloads atomic.Uint64
	// reloading makes reloads take turns, and guards what follows. No request waits for it.
	reloading sync.Mutex
	// applied is the number of the reload in force.
	applied uint64
	slots   map[string]resolve.Slot
	// played holds each Endpoint.played that is set, by id. It is replaced whole.
	played map[string]string
	// saved is the node's record as it was last stored.
	saved nodeRecord
	// parked holds, by id, the records of endpoints that the configuration does not name at present.
	parked store.Records
	// leaving holds the endpoints that may still be closing.
	leaving []*Endpoint
	// opened counts the endpoints that were ever made, for Endpoint.order.
	opened uint64

	// closing is held to close stop, and to start a worker unless it is closed.
	closing sync.Mutex
	stop    chan struct{}
	workers sync.WaitGroup
}

// table lists the endpoints. A reload replaces it whole.
type table struct {
	// all holds the receivers, then the senders, each in the order of the configuration.
	all  []*Endpoint
	byID map[string]*Endpoint
	// relays holds the relays of each receiver.
	relays map[*Endpoint][]*Endpoint
}

func newTable(endpoints []*Endpoint) *table {
	t := &table{all: endpoints, byID: make(map[string]*Endpoint, len(endpoints)), relays: map[*Endpoint][]*Endpoint{}}
	for _, e := range endpoints {
		t.byID[e.ID()] = e
		if e.relayed != nil {
			t.relays[e.relayed] = append(t.relays[e.relayed], e)
		}
	}
	return t
}

var socketModes = map[string]transport.SocketMode{
	"offload": transport.SocketsOffload, "batch": transport.SocketsBatch, "plain": transport.SocketsPlain,
}

// New starts a node. Its streams are on air when it returns, as stored or as configured, but for those
// that lack something. It waits, until ctx ends, only if it has no id and none of its interfaces.
func New(ctx context.Context, cfg Config, options Options) (*Node, error) {
	return newNode(ctx, cfg, options, system{newRealEngine, netif.Host, net.InterfaceAddrs, net.DefaultResolver.LookupNetIP, time.Now, schedule.Sleep, linkPoll(), ptp.Read, new(sap.UDP)})
}

func newNode(ctx context.Context, cfg Config, options Options, sys system) (*Node, error) {
	n := &Node{
		system: sys, log: cmp.Or(options.Logger, slog.New(slog.DiscardHandler)), version: options.Version, env: options.App.env(sys.lookup),
		started: time.Now(), stop: make(chan struct{}),
	}
	n.sampleSoon, n.sampleNow = make(chan struct{}, 1), make(chan struct{}, 1)
	n.Subscribe(rememberEvent, Failed, Added, Removed)
	n.sap.announcer.Sender, n.sap.listener = sys.sapSender, sap.NewListener(n.log)
	n.loops.Addresses = sys.addresses
	setup, err := resolve.NewSetup(cfg, sys.host, n.env)
	if err != nil {
		return nil, err
	}
	n.clock = tai.NewClock(time.Duration(*setup.Config.TAIOffset) * time.Second)
	n.scheduler = n.newScheduler(options.TuneProcess)
	n.history.Add(status.Event{Type: status.EventStarted, Message: "the node has started"}, n.Now())
	n.config.Store(&setup.Config)
	n.network.Store(setup.Network)
	n.table.Store(new(table))
	n.followPTP(setup.Config.PTP)
	if err := n.start(ctx, setup, options); err != nil {
		_ = n.Close() // The first error is the one to report.
		return nil, err
	}
	n.workers.Go(func() { n.scheduler.Run(n.stop) })
	n.needs.Keep(n.keepRoutes)
	n.needs.Keep(n.keepState)
	n.needs.Keep(n.keepPlayed)
	n.announceSAP()
	n.workers.Go(n.runSampler)
	return n, nil
}

func (n *Node) start(ctx context.Context, setup *resolve.Setup, options Options) error {
	cfg := setup.Config
	n.access.Store(access.Await(cfg))
	if err := n.acquire(n.loadAccess); err != nil {
		return err
	}
	own, records, err := n.openStore(cfg.StateDir)
	if err != nil {
		return err
	}
	if n.id, err = n.identify(ctx, own.ID); err != nil {
		return err
	}
	if cfg.ID == "" && own.ID == "" {
		n.startAgain = options.StartAgain
	}
	engine, err := n.newEngine(transport.Options{
		Logger: n.log, Workers: cfg.Workers, BatchTime: cfg.BatchTime, Sockets: socketModes[cfg.Sockets],
		TAIOffset: n.clock.Offset, AllowDestinations: cfg.AllowDestinations, PreciseTimers: options.TuneProcess,
		LinksChanged: n.onLinkEvent,
	})
	if err != nil {
		return err
	}
	n.engine = engine
	n.refreshNetwork() // After the engine has begun to hear events, so that no change falls in between.
	if err := n.keepTargets(cfg.FeedbackTargets); err != nil {
		return err
	}
	n.reloading.Lock()
	defer n.reloading.Unlock()
	n.saved, n.slots, n.parked = own, own.Slots, store.Records{}
	n.played = own.Played
	maps.Copy(n.parked, records)
	_, err = n.apply(setup.Endpoints, cfg)
	return err
}

// Now returns the system clock's time as TAI.
func (n *Node) Now() Time {
	return Time(n.wallClock().UnixNano()) + Time(n.clock.Offset())
}

// Config returns the configuration in force, with its defaults. Its slices must not be changed.
func (n *Node) Config() Config { return *n.config.Load() }

// Endpoints returns the senders or the receivers, in the order of the configuration.
func (n *Node) Endpoints(kind Kind) []*Endpoint {
	return slices.DeleteFunc(slices.Clone(n.table.Load().all), func(e *Endpoint) bool { return e.Kind() != kind })
}

// Endpoint returns the sender or the receiver that has an id, or nil.
func (n *Node) Endpoint(kind Kind, id string) *Endpoint {
	if e := n.table.Load().byID[id]; e != nil && e.Kind() == kind {
		return e
	}
	return nil
}

func (n *Node) stopped() bool { return isClosed(n.stop) }

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// Close stops the streams, with their RTCP BYE and their files flushed, and releases the state
// directory. The stored state stays as it is, so that the next start resumes it.
func (n *Node) Close() error {
	n.closing.Lock()
	if n.stopped() {
		n.closing.Unlock()
		return nil
	}
	close(n.stop)
	n.closing.Unlock()
	n.needs.Close()
	n.sap.announcer.Close()
	n.sap.listener.Close()
	n.reloading.Lock()
	defer n.reloading.Unlock()
	n.notePlayed()
	// An endpoint that a reload is still closing delays no other.
	err := closeAll(n.table.Load().all)
	n.workers.Wait()
	if n.engine != nil {
		err = errors.Join(err, n.engine.Close())
	}
	if n.store != nil {
		err = errors.Join(err, n.store.Close())
	}
	return err
}
