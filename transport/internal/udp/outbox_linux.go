package udp

import "golang.org/x/sys/unix"

// outbox gathers a round's messages, on any sockets, for one system call. For a stream of
// small packets, entering the kernel can cost more than the send itself.
type outbox struct {
	ring *ring
	sendScratch
	count   int
	conns   [messages]*batchConn
	pending [messages]unsent
	errnos  [messages]unix.Errno
}

func (s *scratch) openOutbox() error {
	r, err := newRing(messages)
	if err == nil {
		s.outbox = &outbox{ring: r}
	}
	return err
}

func (o *outbox) add(c *batchConn, message *unsent) (full bool) {
	n := o.count
	o.conns[n], o.pending[n] = c, *message
	o.describe(n, message, message.first, message.end)
	o.ring.sendmsg(n, c.fd, &o.msgs[n].hdr)
	o.count++
	return o.count == messages
}

func (s *scratch) flush() {
	o := s.outbox
	if o == nil || o.count == 0 {
		return
	}
	o.ring.submit(o.errnos[:o.count])
	for i, errno := range o.errnos[:o.count] {
		switch p := &o.pending[i]; {
		case errno == 0:
			p.advance(p.end - p.first)
		case errno == notSubmitted || errno == unix.EMSGSIZE || refusesRun(errno, p.end-p.first):
			// If the path has narrowed in mid-stream, this comes out of order, once. That is better than loss.
			o.conns[i].sendNow(&s.out, p)
		default:
			p.drop(errno)
		}
	}
	clear(o.conns[:o.count])
	clear(o.pending[:o.count])
	o.count = 0
}
