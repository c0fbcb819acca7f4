package udp

import (
	"sync"

	"github.com/nmosnode/nmosnode/transport/internal/loop"
)

const (
	mailboxBytes     = 16 << 20
	mailboxDatagrams = 1 << 15
	// mailboxKeep is the most buffer that is kept once a backlog has gone.
	mailboxKeep = 1 << 20
)

// mailbox carries datagrams to a Socket from another goroutine: the loop that reads a shared
// port, or the reader of a plain socket. What does not fit is dropped, as by a full socket.
type mailbox struct {
	socket *Socket
	signal *loop.Signal

	mu      sync.Mutex
	filling letters
	dropped uint64

	reading letters
}

type letters struct {
	data      Batch
	datagrams []Datagram
}

func newMailbox(s *Socket) *mailbox {
	m := &mailbox{socket: s}
	m.signal = s.worker.NewSignal(m.empty)
	return m
}

func (m *mailbox) put(datagrams []Datagram) {
	m.mu.Lock()
	box := &m.filling
	for _, d := range datagrams {
		if len(box.data.buf) > mailboxBytes || len(box.datagrams) >= mailboxDatagrams {
			m.dropped++
			continue
		}
		box.data.Append(d.Data)
		box.datagrams = append(box.datagrams, Datagram{From: d.From, At: d.At})
	}
	m.mu.Unlock()
	m.signal.Raise()
}

func (m *mailbox) empty() {
	m.mu.Lock()
	m.filling, m.reading = m.reading, m.filling
	m.mu.Unlock()

	box := &m.reading
	for i := range box.datagrams {
		box.datagrams[i].Data = box.data.At(i)
	}
	if h := m.socket.handler; h != nil && len(box.datagrams) > 0 {
		h(box.datagrams)
	}
	box.data.Reset()
	box.datagrams = box.datagrams[:0]
	if cap(box.data.buf) > mailboxKeep {
		*box = letters{}
	}
}

func (m *mailbox) overruns() uint64 {
	if m == nil {
		return 0
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.dropped
}
