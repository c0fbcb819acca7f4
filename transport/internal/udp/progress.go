package udp

import (
	"sync/atomic"
	"time"
)

// progress is how far a port has been read.
type progress struct {
	// leftAt is the latest round of the reading loop that may have left datagrams unread,
	// and leftFrom the earliest that they can have arrived.
	leftAt, leftFrom time.Duration

	// These two are for mailboxes. inTransit is set from before a read until its datagrams have been
	// delivered, and delivered is the arrival of the last of them.
	inTransit atomic.Bool
	delivered atomic.Int64
}

// leave notes that this round leaves a backlog.
func (p *port) leave(from time.Duration) { p.leftAt, p.leftFrom = p.reader.Now(), from }

// readUntil is Socket.ReadUntil for the reading loop.
func (p *port) readUntil() time.Duration {
	polled := p.reader.Polled()
	if p.leftAt >= polled {
		return p.leftFrom
	}
	return polled
}

// idle reports whether all that has arrived has been delivered. Any goroutine may call it.
func (p *port) idle() bool {
	// In this order: a datagram that has left the kernel is in transit, or has been delivered.
	return p.conn.empty() && !p.inTransit.Load()
}

// deliveredUntil is the time, up to now, before which all arrivals are in the mailboxes. Any goroutine may call it.
func (p *port) deliveredUntil(now time.Duration) time.Duration {
	if p.idle() {
		return now
	}
	return min(now, time.Duration(p.delivered.Load()))
}

// skipsRound reports whether the port has listeners, and all of them would leave it unread in this round.
func (p *port) skipsRound() (all bool) {
	for _, s := range *p.sockets.Load() {
		if s.listening.Load() {
			all = s.mailbox == nil && s.skipsRound()
			if !all {
				break
			}
		}
	}
	return all
}

// ReadUntil is the time up to which all that has arrived has been handed to the listener, or abandoned.
// A Socket that does not listen holds nothing back.
func (s *Socket) ReadUntil() time.Duration {
	switch {
	case s.handler == nil:
		return s.worker.Now()
	case s.mailbox != nil:
		return max(s.abandoned, s.mailbox.readUntil())
	}
	return max(s.abandoned, s.port.readUntil())
}

// Backlog describes the datagrams that wait for a Socket's loop.
type Backlog struct {
	// Waiting says that there may be some, and From is the earliest that they can have arrived.
	Waiting bool
	From    time.Duration
	// Overflows is 1 once a read has passed a place where some were dropped, and more if that has
	// happened again. It starts afresh when none wait.
	Overflows int
}

// Backlog knows only of what a read has left.
func (s *Socket) Backlog() Backlog {
	b := s.backlog()
	if p := s.port; s.mailbox == nil && b.Overflows == 1 && p.conn.drops() != p.overruns.seen.Load() {
		b.Overflows++ // without waiting to read that far
	}
	return b
}

// backlog is Backlog without a system call.
func (s *Socket) backlog() Backlog {
	if s.mailbox != nil {
		return s.mailbox.backlog()
	}
	if p := s.port; p.leftAt >= s.worker.Polled() {
		return Backlog{Waiting: true, From: p.leftFrom, Overflows: p.overruns.places}
	}
	return Backlog{}
}

// Follow keeps s from being read far ahead of leader while that has a backlog. Otherwise each
// gets the same share of a round, and sparse parity would outrun its media by thousands of packets.
func (s *Socket) Follow(leader *Socket) { s.leader = leader }

// SkipRound passes over the Socket's next turn to be read, unless another listener wants the port.
func (s *Socket) SkipRound() { s.skip = true }

// Abandon gives up what arrived before a time and has not been read. It will count as overruns.
func (s *Socket) Abandon(before time.Duration) { s.abandoned = max(s.abandoned, before) }

// skipsRound reports whether the Socket passes over this turn.
func (s *Socket) skipsRound() bool {
	if s.skip {
		s.skip = false
		return true
	}
	if s.leader == nil {
		return false
	}
	leader := s.leader.backlog()
	if !leader.Waiting {
		return false
	}
	if own := s.backlog(); own.Waiting {
		return own.From > leader.From
	}
	return time.Duration(s.port.delivered.Load()) > leader.From
}

// take hands datagrams to the listener, on its loop.
func (s *Socket) take(datagrams []Datagram) {
	n := 0
	for n < len(datagrams) && datagrams[n].At < s.abandoned {
		n++
	}
	if n > 0 {
		s.overruns.Add(uint64(n))
	}
	if n < len(datagrams) && s.handler != nil {
		s.handler(datagrams[n:])
	}
}
