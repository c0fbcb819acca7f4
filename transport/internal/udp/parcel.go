package udp

import "net/netip"

// Tally counts what became of the datagrams of a flow.
type Tally struct {
	Packets, Bytes, Dropped uint64
	// Err is why the latest did not leave.
	Err error
}

// parcel is the datagrams of a batch, from first up to end, that have yet to leave.
type parcel struct {
	batch      *Batch
	first, end int
	to         netip.AddrPort
	index      int // of the interface
	gso        bool
	tally      *Tally
}

// advance counts the first n as sent.
func (p *parcel) advance(n int) {
	t := p.tally
	t.Packets += uint64(n)
	t.Bytes += uint64(p.batch.Size(p.first+n) - p.batch.Size(p.first))
	t.Err = nil
	p.first += n
}

// drop gives up the rest.
func (p *parcel) drop(cause error) {
	p.tally.Dropped += uint64(p.end - p.first)
	p.tally.Err = cause
	p.first = p.end
}
