package node

import (
	"context"
	"errors"

	"github.com/nmosnode/nmosnode/node/internal/need"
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
func (n *Node) Keep(acquire func() error) (stop func()) {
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
	}).Stop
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

// keepRoutes follows the interfaces and the kernel's TAI offset, and resumes suspended endpoints.
func (n *Node) keepRoutes(context.Context) error {
	n.clock.Refresh()
	changed := n.refreshNetwork()
	if n.retry.Swap(false) || changed {
		n.resume(n.table.Load().all)
	}
	if changed {
		n.watchers.notify(Event{Type: InterfacesChanged})
		n.needs.Wake()
	}
	if n.retry.Load() || len(n.network.Load().Absences()) > 0 {
		return errShown
	}
	return nil
}

// refreshNetwork reports whether the interfaces have changed.
func (n *Node) refreshNetwork() (changed bool) {
	old := n.network.Load()
	next, err := old.Refreshed()
	if err != nil {
		return false // Out of descriptors, most likely. What we knew stands.
	}
	for i, m := range next.Matches {
		if m.Equal(old.Matches[i]) {
			continue
		}
		changed = true
		if m.Present {
			n.log.Info("interface found", "interface", m.Name, "addresses", m.Addrs)
		} else if old.Matches[i].Present {
			n.log.Warn("interface lost; its legs resume when it returns", "interface", m.Name)
		}
	}
	n.network.Store(next)
	return changed
}

// Interfaces returns the interface of leg 1 and, if it is another, that of leg 2.
func (n *Node) Interfaces() []Interface { return n.network.Load().Interfaces() }
