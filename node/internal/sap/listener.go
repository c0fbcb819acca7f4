package sap

import (
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node/status"
)

const (
	// maxDatagram is beyond what parsePacket takes, so that a datagram which is cut short is refused.
	maxDatagram = 2 * maxPayload
	// logInterval is the least time between two lines about what others send.
	logInterval = 10 * time.Minute
	// retryInterval is how long an interface that cannot be listened on is left alone.
	retryInterval = 5 * time.Second
)

// Listener hears the sessions that are announced on some interfaces.
type Listener struct {
	log     *slog.Logger
	readers sync.WaitGroup

	// mu guards what follows.
	mu     sync.Mutex
	links  map[string]*link
	table  table
	logged map[string]time.Time
	closed bool
}

// link is an interface, with its socket or else the last failure to open one.
type link struct {
	inlet   *inlet
	failure string
	retry   time.Time
}

// NewListener returns a listener without interfaces.
func NewListener(log *slog.Logger) *Listener {
	return &Listener{log: log, links: map[string]*link{}, table: table{}, logged: map[string]time.Time{}}
}

// Follow listens on the named interfaces. It is to be called again and again, with changed set
// if the host's interfaces may have changed: one that was removed has left its groups.
// A failure is only logged, since no stream depends on SAP.
func (l *Listener) Follow(names []string, changed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return
	}
	next := make(map[string]*link, len(names))
	for _, name := range names {
		if next[name] != nil {
			continue
		}
		if next[name] = l.links[name]; next[name] == nil {
			next[name] = new(link)
		}
		delete(l.links, name)
		if k := next[name]; changed || k.inlet == nil && !time.Now().Before(k.retry) {
			l.renew(name, k)
		}
	}
	for _, k := range l.links {
		k.close()
	}
	l.links = next
}

// renew gives a link a new socket, unless its own still serves.
func (l *Listener) renew(name string, k *link) {
	ifi, err := net.InterfaceByName(name)
	if err == nil && k.inlet != nil && k.inlet.serves(ifi) {
		return
	}
	k.close() // Closed later, it would take the groups from an interface that has come back with its old index.
	var in *inlet
	if err == nil {
		in, err = openInlet(ifi)
	}
	if err != nil {
		if err.Error() != k.failure {
			l.log.Warn("SAP cannot be heard; trying again", "interface", name, "error", err)
		}
		k.failure, k.retry = err.Error(), time.Now().Add(retryInterval)
		return
	}
	k.inlet, k.failure = in, ""
	l.readers.Go(func() { l.read(in) })
}

func (k *link) close() {
	if k.inlet != nil {
		_ = k.inlet.conn.Close()
		k.inlet = nil
	}
}

func (l *Listener) read(in *inlet) {
	buf := make([]byte, maxDatagram)
	for {
		n, from, err := in.read(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(10 * time.Millisecond) // An error that lasts must not spin.
			continue
		}
		l.mu.Lock()
		switch crowded, err := l.table.hear(time.Now(), from, buf[:n]); {
		case err != nil:
			l.tell("a SAP announcement was passed over", "from", from, "error", err)
		case crowded:
			l.tell("SAP announces more sessions than the node holds, so some are not listed", "from", from)
		}
		l.mu.Unlock()
	}
}

// tell logs a message, unless it has lately. The caller holds l.mu.
func (l *Listener) tell(message string, args ...any) {
	if now := time.Now(); now.Sub(l.logged[message]) >= logInterval {
		l.logged[message] = now
		l.log.Info(message, args...)
	}
}

// Sessions returns the sessions that have been neither withdrawn nor silent for too long.
func (l *Listener) Sessions() []status.Announcement {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.table.list(time.Now())
}

// Close closes the sockets, and waits for their readers.
func (l *Listener) Close() {
	l.mu.Lock()
	l.closed = true
	for _, k := range l.links {
		k.close()
	}
	l.mu.Unlock()
	l.readers.Wait()
}
