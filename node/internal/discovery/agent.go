// Package discovery makes a node known: it finds a registry and keeps the node's resources there
// (IS-04), reads the System API (IS-09), and advertises the node by mDNS.
//
// It follows an is04.Store from goroutines of its own, so no registry can delay a change.
package discovery

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/dnssd"
	"github.com/nmosnode/nmosnode/node/internal/is04"
)

// Options configures an Agent.
type Options struct {
	// Store must hold the node by the time of Start.
	Store  *is04.Store
	NodeID string
	Access is04.Access
	Network
	// Register turns registration on. Registry is then the one to use, or zero for DNS-SD to find one.
	Register bool
	Registry API
	// Heartbeat is the interval until a System API gives one. Zero means DefaultHeartbeat.
	Heartbeat time.Duration

	// Advertise turns the node's mDNS advertisement on. Bound and Port are where the Node API listens at
	// first, and Hostname the name that clients must use for it, if they must.
	Advertise bool
	Label     string
	Bound     []netip.Addr
	Port      uint16
	Hostname  string

	// Configure sets up the transport of all outgoing requests, with TLS for example. Authorize wraps
	// it for those to the registry alone, which are the only ones to carry credentials. Either may be nil.
	Configure func(*http.Transport)
	Authorize func(http.RoundTripper) http.RoundTripper
	Logger    *slog.Logger
}

// Agent runs discovery for one node.
type Agent struct {
	transport  *http.Transport
	report     *reporter
	interval   *interval
	registries *directory // nil without registration
	advert     *advert    // nil without an advertisement
	host       string     // the name in the advertisement
	responder  *dnssd.Responder
	multicast  *dnssd.Multicast // nil without mDNS

	// mDNS stops after the tasks, so that it can carry their goodbye.
	tasks, mdns group
}

// group is a set of goroutines that stop together.
type group struct {
	runs []func(context.Context)
	stop context.CancelFunc
	wg   sync.WaitGroup
}

func (g *group) add(runs ...func(context.Context)) { g.runs = append(g.runs, runs...) }

func (g *group) start() {
	ctx, stop := context.WithCancel(context.Background())
	g.stop = stop
	for _, run := range g.runs {
		g.wg.Go(func() { run(ctx) })
	}
}

func (g *group) close() {
	g.stop()
	g.wg.Wait()
}

// Start starts discovery. It waits for nothing on the network.
func Start(o Options) *Agent {
	a := &Agent{
		interval: newInterval(cmp.Or(o.Heartbeat, DefaultHeartbeat)),
		report:   newReporter(o.Logger, StateOff, "the configuration turns the registry off"),
	}
	multicast := o.multicast()
	a.multicast = multicast
	if multicast != nil && (o.Register || o.Advertise) {
		a.mdns.add(multicast.Run)
	}
	var finders []finder
	watch := func(services ...string) finder {
		w := dnssd.NewWatch(o.Unicast, multicast, services...)
		a.tasks.add(w.Run)
		finders = append(finders, w)
		return w
	}
	var systems directory
	if o.Register {
		a.report = newReporter(o.Logger, StateSearching, "looking for a registry")
		a.registries = &directory{fixed: o.Registry, need: need{versions: newestFirst, access: o.Access}}
		if o.Registry.URL == "" {
			a.registries.finder = watch(registerService, legacyRegisterService)
		}
		systems = directory{
			finder: watch(systemService),
			need:   need{versions: []is04.APIVersion{systemVersion}, access: o.Access, anyAuth: true},
		}
	}
	a.transport = newTransport(finders, multicast)
	if o.Configure != nil {
		o.Configure(a.transport)
	}
	if o.Register {
		a.addRegistration(o, systems)
	}
	if o.Advertise && multicast != nil {
		a.addAdvert(o, multicast)
	}
	a.mdns.start()
	a.tasks.start()
	return a
}

func (a *Agent) addRegistration(o Options, systems directory) {
	r := &registrar{
		store: o.Store, nodeID: o.NodeID, transport: a.transport,
		registries: *a.registries, interval: a.interval, report: a.report,
	}
	if o.Authorize != nil {
		r.transport = o.Authorize(a.transport)
	}
	s := &systemReader{transport: a.transport, systems: systems, interval: a.interval, report: a.report}
	a.tasks.add(r.run, s.run)
}

func (a *Agent) addAdvert(o Options, multicast *dnssd.Multicast) {
	a.advert = newAdvert(o.Store, o.Access)
	name := instanceName(o.Label, o.NodeID, o.Port)
	a.host = cmp.Or(o.Hostname, name+".local")
	a.responder = dnssd.NewResponder(multicast, dnssd.Advert{
		Instance: name, Service: nodeService, Host: a.host, Addrs: o.Bound, Port: o.Port, Text: a.advert.text,
	})
	a.tasks.add(a.responder.Run, func(ctx context.Context) { a.advert.follow(ctx, a.report, o.Logger, a.responder.Announce) })
}

var notInName = regexp.MustCompile(`[^a-z0-9]+`)

// instanceName returns a DNS label that people can tell the node by, and that no other node has.
func instanceName(label, nodeID string, port uint16) string {
	label = notInName.ReplaceAllString(strings.ToLower(label), "-")
	label = strings.Trim(label[:min(len(label), 40)], "-")
	return fmt.Sprintf("%s-%.8s-%d", cmp.Or(label, "nmosnode"), nodeID, port)
}

// Follow has mDNS look at the interfaces again, and advertise the addresses to which the Node API is bound now.
func (a *Agent) Follow(bound []netip.Addr) {
	if a.multicast != nil {
		a.multicast.Check()
	}
	if a.responder != nil {
		a.responder.Move(bound)
	}
}

// Advertises reports whether the advertisement gives name as the node's host.
func (a *Agent) Advertises(name string) bool {
	return a.advert != nil && strings.EqualFold(a.host, name)
}

// Transport returns the transport for other outgoing requests. It carries no credentials.
func (a *Agent) Transport() http.RoundTripper { return a.transport }

// Status says what the Agent is doing.
func (a *Agent) Status() Status {
	status := a.report.snapshot()
	status.HeartbeatSeconds, status.Registries = a.interval.get().Seconds(), []API{}
	if a.registries != nil {
		status.Search = a.registries.describe()
		status.Registries = append(status.Registries, a.registries.list()...)
	}
	status.PeerToPeer = a.advert != nil && a.advert.isPeerToPeer()
	if status.PeerToPeer {
		status.Message += "; it advertises itself peer to peer"
	}
	return status
}

// Close deregisters the node and withdraws its advertisement. It takes two seconds at most.
func (a *Agent) Close() {
	a.tasks.close()
	a.mdns.close()
	a.transport.CloseIdleConnections()
}
