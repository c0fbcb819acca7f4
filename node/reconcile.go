package node

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/cycle"
	"github.com/nmosnode/nmosnode/node/internal/need"
	"github.com/nmosnode/nmosnode/node/internal/ptp"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/transport"
)

// How often the node looks at what it needs: while all is well, and while it waits for something.
const (
	usualInterval   = need.MetInterval
	waitingInterval = need.MissingInterval
)

// errShown is the reason of a need whose own status says what is missing.
var errShown = errors.New("something is missing")

// Keep has the node look after something that a program needs beside it, such as a listener.
//
// acquire must mend what it finds amiss, leave alone what works, and return why something is still missing.
// That reason is logged once, and is among the node's problems for as long as it stands. acquire is called before
// Keep returns, and then, one call at a time, whenever a link or an address of the host changes, five
// times a second while it fails, and otherwise once a second. stop and Close end the calls.
func (n *Node) Keep(acquire func() error) (stop func()) { return n.keep(acquire).Stop }

func (n *Node) keep(acquire func() error) *need.Need {
	var logged string
	return n.needs.Keep(func(context.Context) error {
		err := acquire()
		switch {
		case err != nil && err.Error() != logged:
			logged = err.Error()
			n.log.Warn("waiting", "reason", logged)
		case err == nil && logged != "":
			n.log.Info("no longer waiting", "reason", logged)
			logged = ""
		}
		return err
	})
}

// missing says what the node itself lacks.
func (n *Node) missing() []string {
	reasons := append([]string{}, n.network.Load().Absences()...)
	for _, err := range n.needs.Missing() {
		if !errors.Is(err, errShown) {
			reasons = append(reasons, err.Error())
		}
	}
	return reasons
}

// linkPoll is how long the node may go without reading the interfaces. Linux has events for their addresses.
func linkPoll() time.Duration {
	if runtime.GOOS == "linux" {
		return 10 * time.Second
	}
	return 0
}

// onLinkEvent has every need looked at.
func (n *Node) onLinkEvent() {
	n.linksChanged.Store(true)
	n.needs.Wake()
}

// keepRoutes follows the interfaces and the kernel's TAI offset, and resumes suspended endpoints.
func (n *Node) keepRoutes(context.Context) error {
	n.clock.Refresh()
	// Where the kernel tells of changes, reading the interfaces at each tick would be most of an idle node's work.
	var changed bool
	if n.linksChanged.Swap(false) || time.Since(n.linksRead) >= n.linkPoll {
		changed = n.refreshNetwork()
		n.breakLoops()
		n.sap.linksRead.Store(true)
	}
	if n.retry.Swap(false) || changed {
		n.resume(n.table.Load().all)
	}
	if changed {
		n.watchers.notify(Event{Type: InterfacesChanged})
		n.needs.Wake()
		n.reconsider()
	}
	if n.retry.Load() || len(n.network.Load().Absences()) > 0 {
		return errShown
	}
	return nil
}

// resume puts each endpoint's last activation into effect, if it is suspended or now resolves otherwise.
func (n *Node) resume(endpoints []*Endpoint) {
	stale := func(e *Endpoint) bool {
		s := e.Snapshot()
		if s.suspended {
			return true
		}
		p, err := e.setup.Resolve(s.requested, n.network.Load())
		return err == nil && !s.shows(p)
	}
	endpoints = slices.DeleteFunc(slices.Clone(endpoints), func(e *Endpoint) bool { return !stale(e) })
	var activations, partial []*activation
	var failed []Event
	fail := func(e *Endpoint, err error) {
		if e.suspend(err) {
			failed = append(failed, Event{Type: Failed, Endpoint: e, Error: err.Error()})
		}
	}
	unlock := lockAll(endpoints)
	for _, e := range endpoints {
		if e.closed || !stale(e) {
			continue
		}
		if e.pending != nil {
			e.pending.discard()
		}
		var a *activation
		p, err := e.setup.Resolve(e.Snapshot().requested, n.network.Load())
		if err == nil {
			p.Sender.Ended = e.played != "" && e.played == e.playing(p.Requested)
			a, err = e.prepare(p, true)
		}
		if err == nil {
			activations = append(activations, a)
			continue
		}
		// A leg that is on air alone already, and is to stay as it is, needs nothing.
		if s := e.Snapshot(); p != nil && (s.obstacle == nil || !s.Active.MasterEnable || !s.shows(p)) {
			if a := e.prepareOneLeg(p); a != nil {
				partial = append(partial, a)
			}
		}
		fail(e, err)
	}
	activations = n.admit(activations, fail)
	activations = append(activations, n.admit(partial, func(*Endpoint, error) {})...) // They have their reason.
	n.commit(activations)
	unlock()
	n.finish(activations)
	for _, event := range failed {
		event.Endpoint.sample() // It tells of the problem.
	}
	n.watchers.notify(failed...)
}

// suspend notes that an endpoint could not resume, and has keepRoutes try again.
// It reports whether the cause is new. The caller holds e.mu.
func (e *Endpoint) suspend(cause error) bool {
	n := e.node
	n.retry.Store(true)
	if s := e.Snapshot(); s.obstacle != nil && s.obstacle.Error == cause.Error() {
		return false
	}
	e.update(func(s *Snapshot) {
		s.suspended, s.obstacle, s.loops = true, &Failure{Time: n.Now(), Error: cause.Error()}, errors.Is(cause, cycle.ErrLoop)
	})
	n.needs.Wake()
	return true
}

// acquire calls open, and again until it succeeds if something is missing for it. It returns any other error of the first call.
func (n *Node) acquire(open func() error) error {
	err := open()
	if !isAbsence(err) {
		return err
	}
	n.Keep(func() error {
		if err != nil {
			if err = open(); err == nil {
				n.needs.Wake() // Others may wait for it.
			}
		}
		return err
	})
	return nil
}

// keepTargets opens the Feedback Targets, now or once their keys, ports and addresses are there.
func (n *Node) keepTargets(configs []FeedbackTargetConfig) error {
	n.targets = make([]atomic.Pointer[transport.FeedbackTarget], len(configs))
	for i, c := range configs {
		err := n.acquire(func() error {
			var target *transport.FeedbackTarget
			resolved, err := resolve.FeedbackTarget(c)
			if err == nil {
				resolved.CNAME = n.deriveID("feedback target", c.Label)
				target, err = n.engine.NewFeedbackTarget(resolved)
			}
			if err != nil {
				return fmt.Errorf("feedback target %q: %w", c.Label, err)
			}
			n.targets[i].Store(target)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// followPTP gives the node its reference clock: that of ptp4l from now on, or else the configured one.
func (n *Node) followPTP(c PTPConfig) {
	if c.Socket == "" {
		n.ptp.Store(&ptp.State{Clock: ptp.Clock{Grandmaster: ptp.ParseIdentity(c.Grandmaster), Domain: c.Domain, Traceable: c.Traceable, Locked: true}})
		return
	}
	n.ptp.Store(new(ptp.State))
	tracker, domain := ptp.Tracker{Socket: c.Socket}, c.Domain
	n.Keep(func() error {
		reading, err := n.readPTP(c.Socket, domain)
		if err == nil {
			domain = reading.Domain
			n.ptpOffset.Store(int64(reading.Offset))
		}
		state := tracker.Update(n.wallClock(), n.clock.Offset(), reading, err)
		if old := n.ptp.Swap(&state); *old != state {
			if old.Grandmaster != state.Grandmaster {
				n.log.Info("reference clock changed", "grandmaster", state.Grandmaster.String(), "domain", state.Domain)
			}
			n.showClock()
			n.reconsider()
		}
		if state.Fault != "" {
			return errors.New(state.Fault)
		}
		return nil
	})
}

// A sender whose file has ended stays silent through a restart or a reload, until it is activated anew.
// That is in the node's record, since only a request replaces an endpoint's.

// playing names the playing of a file that an activation starts. It is empty if there is none that can end.
func (e *Endpoint) playing(requested Params) string {
	s := e.setup.Sender
	if s == nil || !requested.MasterEnable || !s.Input.Ends() {
		return ""
	}
	return fmt.Sprint(requested.Activation.Time, " ", s.Config.Input)
}

// keepPlayed stores which files have ended.
func (n *Node) keepPlayed(context.Context) error {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if !n.stopped() {
		n.notePlayed()
	}
	return nil
}

// notePlayed needs n.reloading.
func (n *Node) notePlayed() {
	played := map[string]string{}
	for id, playing := range n.played {
		if _, known := n.slots[id]; known && n.table.Load().byID[id] == nil {
			played[id] = playing // It may return.
		}
	}
	for _, e := range n.table.Load().all {
		if playing := e.notePlayed(); playing != "" {
			played[e.ID()] = playing
		}
	}
	if !maps.Equal(played, n.played) {
		n.played = played
		n.saveNode()
	}
}

// notePlayed returns the present playing if it has ended, or "".
func (e *Endpoint) notePlayed() string {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch playing, s := e.playing(e.Snapshot().requested), e.stream.Load(); {
	case playing == e.played:
	case playing != "" && s != nil && e.Snapshot().Active.MasterEnable && s.sender.Stats().Input.Ended:
		e.played = playing
	default:
		e.played = ""
	}
	return e.played
}

// refreshNetwork reports whether the interfaces have changed.
func (n *Node) refreshNetwork() (changed bool) {
	old := n.network.Load()
	next, err := old.Refreshed()
	if err != nil {
		n.linksChanged.Store(true)
		return false // Out of descriptors, most likely. What we knew stands until the next try.
	}
	n.linksRead = time.Now()
	for i, m := range next.Matches {
		if m.Equal(old.Matches[i]) {
			continue
		}
		changed = true
		switch was := old.Matches[i]; {
		case m.Present && (!was.Present || !slices.Equal(m.Addrs, was.Addrs)):
			n.log.Info("interface found", "interface", m.Name, "addresses", m.Addrs)
		case !m.Present && was.Present:
			n.log.Warn("interface lost; its legs resume when it returns", "interface", m.Name)
		case m.Present && m.Down && !was.Down:
			n.log.Warn("link is down; its legs resume when it returns", "interface", m.Name)
		case m.Present && !m.Down && was.Down:
			n.log.Info("link is up", "interface", m.Name)
		}
	}
	if changed || !slices.Equal(next.Absences(), old.Absences()) {
		n.network.Store(next)
	}
	return changed
}

// Interfaces returns the interface of leg 1 and, if it is another, that of leg 2.
func (n *Node) Interfaces() []Interface { return n.network.Load().Interfaces() }
