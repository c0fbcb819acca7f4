package udp

import (
	"math"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/loop"
)

const (
	// mailboxBytes is what a full socket can hold, so that a backlog which fitted there fits here.
	// Linux grants twice what it is asked for.
	mailboxBytes = 2 * wantBuffer
	// letterBytes is what a datagram takes beyond its data.
	letterBytes = 80
	// mailboxBatch is how many datagrams are read in a round: between a socket's share with GRO and without.
	mailboxBatch = 4 * messages
	// mailboxKeep is the most buffer that is kept once a backlog has gone.
	mailboxKeep = 1 << 20
)

// mailbox carries datagrams to a Socket from another goroutine: the loop that reads a shared
// port, or the reader of a plain socket. Like a socket, it is read a batch to a round, and drops what does not fit.
type mailbox struct {
	socket *Socket
	signal *loop.Signal

	mu      sync.Mutex
	filling letters

	// On the loop.
	reading   letters
	next      int           // in reading
	overflows int           // see Backlog
	until     time.Duration // the latest answer of readUntil
}

type letters struct {
	data       Batch
	datagrams  []Datagram
	overflowed bool
}

func newMailbox(s *Socket) *mailbox {
	m := &mailbox{socket: s}
	m.signal = s.worker.NewSignal(m.read)
	return m
}

func (m *mailbox) put(datagrams []Datagram) {
	m.mu.Lock()
	box := &m.filling
	for i, d := range datagrams {
		if len(box.data.buf)+letterBytes*len(box.datagrams) > mailboxBytes {
			m.socket.overruns.Add(uint64(len(datagrams) - i))
			box.overflowed = true
			break
		}
		box.data.Append(d.Data)
		box.datagrams = append(box.datagrams, Datagram{From: d.From, At: d.At})
	}
	m.mu.Unlock()
	m.signal.Raise()
}

func (m *mailbox) backlog() Backlog {
	if m.next == len(m.reading.datagrams) {
		m.refill()
	}
	if len(m.reading.datagrams) == 0 {
		return Backlog{}
	}
	return Backlog{Waiting: true, From: max(m.until, m.reading.datagrams[m.next].At), Overflows: m.overflows}
}

// refill exchanges the letters that have been read for those that have come since.
func (m *mailbox) refill() {
	box := &m.reading
	box.data.Reset()
	box.datagrams, box.overflowed, m.next = box.datagrams[:0], false, 0
	if cap(box.data.buf) > mailboxKeep {
		*box = letters{}
	}
	m.mu.Lock()
	m.filling, m.reading = m.reading, m.filling
	m.mu.Unlock()
	if box.overflowed {
		m.overflows++
	} else if len(box.datagrams) <= mailboxBatch {
		m.overflows = 0
	}
}

func (m *mailbox) readUntil() time.Duration {
	if now := m.socket.worker.Now(); m.until < now {
		until := m.socket.port.deliveredUntil(now)
		if b := m.backlog(); b.Waiting {
			until = min(until, b.From)
		}
		m.until = max(m.until, until)
	}
	return m.until
}

func (m *mailbox) read() {
	if m.backlog().Waiting && !m.socket.resting() {
		m.hand(mailboxBatch)
	}
	if m.backlog().Waiting {
		m.signal.Raise()
	}
}

// drain hands over all that has been put so far.
func (m *mailbox) drain() {
	m.hand(math.MaxInt32) // those being read
	m.hand(math.MaxInt32) // and those that came meanwhile
}

// hand gives the listener up to n datagrams.
func (m *mailbox) hand(n int) {
	if !m.backlog().Waiting {
		return
	}
	box := &m.reading
	batch := box.datagrams[m.next:][:min(n, len(box.datagrams)-m.next)]
	for i := range batch {
		// A datagram is stamped a little before it can be read, and must not undo what readUntil has said.
		batch[i].Data, batch[i].At = box.data.At(m.next+i), max(batch[i].At, m.until)
	}
	m.socket.take(batch)
	m.next += len(batch) // only now, or the listener's own calls could reuse the letters
}
