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
	// datagramOverhead is what a datagram takes beyond its data.
	datagramOverhead = 80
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
	filling datagramQueue

	// On the loop.
	reading   datagramQueue
	next      int           // in reading
	overflows int           // see Backlog
	until     time.Duration // the latest answer of readUntil
}

type datagramQueue struct {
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
	queue := &m.filling
	for i, d := range datagrams {
		if len(queue.data.buf)+datagramOverhead*len(queue.datagrams) > mailboxBytes {
			m.socket.overruns.Add(uint64(len(datagrams) - i))
			queue.overflowed = true
			break
		}
		queue.data.Append(d.Data)
		queue.datagrams = append(queue.datagrams, Datagram{From: d.From, At: d.At})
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

// refill exchanges the datagrams that have been read for those that have come since.
func (m *mailbox) refill() {
	queue := &m.reading
	queue.data.Reset()
	queue.datagrams, queue.overflowed, m.next = queue.datagrams[:0], false, 0
	if cap(queue.data.buf) > mailboxKeep {
		*queue = datagramQueue{}
	}
	m.mu.Lock()
	m.filling, m.reading = m.reading, m.filling
	m.mu.Unlock()
	if queue.overflowed {
		m.overflows++
	} else if len(queue.datagrams) <= mailboxBatch {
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
	if m.backlog().Waiting && !m.socket.skipsRound() {
		m.handOver(mailboxBatch)
	}
	if m.backlog().Waiting {
		m.signal.Raise()
	}
}

// drain hands over all that has been put so far.
func (m *mailbox) drain() {
	m.handOver(math.MaxInt32) // those being read
	m.handOver(math.MaxInt32) // and those that came meanwhile
}

// handOver gives the listener up to n datagrams.
func (m *mailbox) handOver(n int) {
	if !m.backlog().Waiting {
		return
	}
	queue := &m.reading
	batch := queue.datagrams[m.next:][:min(n, len(queue.datagrams)-m.next)]
	for i := range batch {
		// A datagram is stamped a little before it can be read, and must not undo what readUntil has said.
		batch[i].Data, batch[i].At = queue.data.At(m.next+i), max(batch[i].At, m.until)
	}
	m.socket.take(batch)
	m.next += len(batch) // only now, or the listener's own calls could reuse the queue
}
