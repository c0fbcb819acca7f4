package udp

import (
	"slices"
	"time"
)

// messages is how many one system call moves.
const messages = 64

// Batch is a run of datagrams laid end to end, as GSO wants them.
type Batch struct {
	buf  []byte
	ends []int
	// queued says that the worker's next Flush sends from it, and returned that PutBatch has had it since.
	queued, returned bool
}

// Len is the number of datagrams.
func (b *Batch) Len() int { return len(b.ends) }

// Size is the number of bytes in the first n datagrams.
func (b *Batch) Size(n int) int {
	if n == 0 {
		return 0
	}
	return b.ends[n-1]
}

// At returns datagram i.
func (b *Batch) At(i int) []byte { return b.buf[b.Size(i):b.ends[i]] }

// Reserve returns room for a datagram of up to n bytes, to be built in place and then added.
func (b *Batch) Reserve(n int) []byte {
	b.buf = slices.Grow(b.buf, n)
	return b.buf[len(b.buf) : len(b.buf)+n]
}

// Add adds the first n bytes of the room reserved, and returns them.
func (b *Batch) Add(n int) []byte {
	start := len(b.buf)
	b.buf = b.buf[:start+n]
	b.ends = append(b.ends, len(b.buf))
	return b.buf[start:]
}

// Append adds a copy of data, and returns it.
func (b *Batch) Append(data []byte) []byte { return b.Add(copy(b.Reserve(len(data)), data)) }

// Reset empties the batch.
func (b *Batch) Reset() { b.buf, b.ends = b.buf[:0], b.ends[:0] }

const (
	gsoWindow = 100 * time.Millisecond
	gsoCount  = 800
)

// GSOGate admits only fast streams to GSO: those of 8,000 packets a second and more. A capture
// or a firewall on the sending host sees a GSO run as one large datagram, and a slow stream
// saves too little to be worth that.
type GSOGate struct {
	since time.Duration
	count int
	open  bool
}

// Open counts n packets sent at now, and reports whether they should use GSO.
func (g *GSOGate) Open(now time.Duration, n int) bool {
	if elapsed := now - g.since; elapsed >= gsoWindow {
		g.open = int64(g.count)*int64(gsoWindow) >= gsoCount*int64(elapsed)
		g.since, g.count = now, 0
	}
	g.count += n
	return g.open || g.count >= gsoCount
}
