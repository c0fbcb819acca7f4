package cycle

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/is05"
)

// ErrLoop is in each error of a Guard.
var ErrLoop = errors.New("the route would make a loop, and feed the stream back into itself")

// Guard holds the routes that are in force or scheduled, and admits no other that would close a loop.
// The zero value is ready for use, and it is safe for concurrent use.
type Guard struct {
	// Addresses stands in for net.InterfaceAddrs, if it is set.
	Addresses func() ([]net.Addr, error)

	mu        sync.Mutex
	endpoints map[uint64]*slots
	// listeners has each route under the key of each flow that it hears. It keeps replaced routes until they are swept.
	listeners map[place][]*Route
	replaced  []*Route
}

// slots holds an endpoint's route in force and its scheduled one. Either may be nil.
type slots struct{ current, scheduled *Route }

// at returns the route that is in force at a time.
func (s *slots) at(t is05.Time) *Route {
	if s.scheduled != nil && s.scheduled.At <= t {
		return s.scheduled
	}
	return s.current
}

// entry is a route that is being admitted.
type entry struct {
	slot   **Route
	before *Route
}

// Admit takes routes that come together, each in place of its endpoint's last. It returns an error for each that
// it refuses, and nil for the others. A scheduled route is judged among those in force at its time. Of the routes
// that make a loop, the last is refused.
func (g *Guard) Admit(routes []*Route) []error {
	g.mu.Lock()
	defer g.mu.Unlock()
	errs, entries, onSchedule := make([]error, len(routes)), make([]entry, len(routes)), false
	for i, r := range routes {
		s := g.slots(r.id)
		slot := &s.current
		if r.At != 0 {
			slot = &s.scheduled
		} else if s.scheduled != nil && s.scheduled.same(r) {
			r, onSchedule = s.scheduled, true
		}
		entries[i] = entry{slot, *slot}
		g.list(r, s)
		g.fill(slot, r)
	}
	isLocal := g.hostAddresses()
	// A refusal brings back an old route, which may close a loop with another of the new.
	for again := true; again; {
		again = false
		for i, e := range slices.Backward(entries) {
			if errs[i] != nil {
				continue
			}
			if errs[i] = g.check(*e.slot, routes[i].At, isLocal); errs[i] != nil {
				g.fill(e.slot, e.before)
				again = true
			}
		}
	}
	// A scheduled salvo must not wait for the tables. Its routes were listed long before, and Unschedule sweeps.
	if !onSchedule {
		g.sweep()
	}
	return errs
}

// check describes the loop that r is part of at a time, or returns nil. r may be nil.
func (g *Guard) check(r *Route, at is05.Time, isLocal func(netip.Addr) bool) error {
	if r == nil {
		return nil
	}
	s := search{guard: g, start: r, at: at, isLocal: isLocal}
	if steps := s.from(r); steps != nil {
		return fmt.Errorf("%w: %s %s", ErrLoop, r.name(), strings.Join(steps, ", which "))
	}
	return nil
}

// Looped returns the endpoints whose routes in force make a loop with the addresses that the host has now.
func (g *Guard) Looped() (ids []uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	isLocal := g.hostAddresses()
	for id, s := range g.endpoints {
		if g.check(s.current, 0, isLocal) != nil {
			ids = append(ids, id)
		}
	}
	return ids
}

// Evict forgets an endpoint's route in force if that is part of a loop, which it then describes.
func (g *Guard) Evict(id uint64) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	s := g.slots(id)
	err := g.check(s.current, 0, g.hostAddresses())
	if err != nil {
		g.fill(&s.current, nil)
		g.sweep()
	}
	return err
}

// Unschedule forgets an endpoint's scheduled route, once that is cancelled or its time has come.
func (g *Guard) Unschedule(id uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.fill(&g.slots(id).scheduled, nil)
	g.sweep()
}

// Remove forgets an endpoint.
func (g *Guard) Remove(id uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	s := g.slots(id)
	g.fill(&s.current, nil)
	g.fill(&s.scheduled, nil)
	delete(g.endpoints, id)
	g.sweep()
}

func (g *Guard) slots(id uint64) *slots {
	if g.endpoints == nil {
		g.endpoints, g.listeners = map[uint64]*slots{}, map[place][]*Route{}
	}
	s := g.endpoints[id]
	if s == nil {
		s = new(slots)
		g.endpoints[id] = s
	}
	return s
}

func (g *Guard) fill(slot **Route, r *Route) {
	if *slot != nil {
		g.replaced = append(g.replaced, *slot)
	}
	*slot = r
}

// list enters a route among the listeners, unless it is there.
func (g *Guard) list(r *Route, s *slots) {
	if r.slots != nil {
		return
	}
	r.slots = s
	for _, f := range r.hears {
		g.listeners[f.key()] = append(g.listeners[f.key()], r)
	}
}

// sweep takes the routes that fill no slot from the listeners.
func (g *Guard) sweep() {
	for _, r := range g.replaced {
		if r.slots == nil || r == r.slots.current || r == r.slots.scheduled {
			continue
		}
		r.slots = nil
		for _, f := range r.hears {
			key := f.key()
			if g.listeners[key] = slices.DeleteFunc(g.listeners[key], func(other *Route) bool { return other == r }); len(g.listeners[key]) == 0 {
				delete(g.listeners, key)
			}
		}
	}
	clear(g.replaced)
	g.replaced = g.replaced[:0]
}

// search follows a stream from one route, to see whether it returns there.
type search struct {
	guard   *Guard
	start   *Route
	at      is05.Time
	isLocal func(netip.Addr) bool
	seen    map[*Route]bool
}

// from returns the steps from r back to the start, or nil.
func (s *search) from(r *Route) []string {
	for i := range r.sends {
		f := &r.sends[i]
		for _, next := range s.guard.listeners[f.key()] {
			reaches := func(heard flow) bool { return f.reaches(&heard, s.isLocal) }
			if s.seen[next] || next.slots.at(s.at) != next || !slices.ContainsFunc(next.hears, reaches) {
				continue
			}
			if next == s.start {
				return []string{f.step(next)}
			}
			if s.seen == nil {
				s.seen = map[*Route]bool{}
			}
			s.seen[next] = true
			if rest := s.from(next); rest != nil {
				return slices.Insert(rest, 0, f.step(next))
			}
		}
	}
	return nil
}

// hostAddresses returns a test for the addresses of this host. It asks the system once, and only if it must.
func (g *Guard) hostAddresses() func(netip.Addr) bool {
	list := net.InterfaceAddrs
	if g.Addresses != nil {
		list = g.Addresses
	}
	list = sync.OnceValues(list)
	return func(addr netip.Addr) bool {
		if addr.IsLoopback() {
			return true
		}
		all, _ := list() // A route is refused only for a loop that is known.
		return slices.ContainsFunc(all, func(a net.Addr) bool {
			subnet, ok := a.(*net.IPNet)
			return ok && subnet.IP.Equal(addr.AsSlice())
		})
	}
}

// Warnings describes the loops among the routes that a configuration starts with.
func Warnings(setup *resolve.Setup) (warnings []string) {
	var routes []*Route
	for i, e := range setup.Endpoints {
		if !e.Initial.MasterEnable {
			continue
		}
		if p, err := e.Resolve(e.Initial, setup.Network); err == nil {
			routes = append(routes, NewRoute(uint64(i), e, p))
		}
	}
	for _, err := range new(Guard).Admit(routes) {
		if err != nil {
			warnings = append(warnings, err.Error())
		}
	}
	return warnings
}
