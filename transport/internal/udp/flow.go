package udp

import "net/netip"

// Counters counts what became of the datagrams of a flow.
type Counters struct {
	Packets, Bytes, Dropped uint64
	// Err is why the latest did not leave.
	Err error
}

// Flow is a series of batches whose order matters. The zero value is ready for use.
type Flow struct {
	Counters
	path path
	// The largest datagram that has left on the path alone, and in a GSO run.
	largestSent, largestSentInRun int
	// untriedQueued says that a larger one waits for a Flush.
	untriedQueued bool
}

// path is what decides the MTU and the offloads that a datagram meets.
type path struct {
	port  *port
	to    netip.AddrPort
	index int // of the interface
}

// unsent is the datagrams of a batch, from first up to end, that have yet to leave.
type unsent struct {
	batch      *Batch
	first, end int
	gso        bool
	flow       *Flow
}

// advance counts the first n as sent.
func (p *unsent) advance(n int) {
	f := p.flow
	f.Packets += uint64(n)
	f.Bytes += uint64(p.batch.Size(p.first+n) - p.batch.Size(p.first))
	f.Err, f.untriedQueued = nil, false
	p.first += n
}

// drop gives up the rest.
func (p *unsent) drop(cause error) {
	p.flow.Dropped += uint64(p.end - p.first)
	p.flow.Err, p.flow.untriedQueued = cause, false
	p.first = p.end
}
