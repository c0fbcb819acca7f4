package impair

import (
	"bytes"
	"cmp"
	"container/heap"
	"math/rand/v2"
	"slices"
	"sort"
	"time"
)

const (
	// maxHeld bounds the bytes that wait in an emulator, each packet counting heldOverhead more.
	maxHeld      = 256 << 20
	heldOverhead = 64
	// idleRelease is the silence after which packets that wait for later ones are let go.
	idleRelease = time.Second
)

// packet is a datagram on its way through the emulator.
type packet struct {
	stream Stream
	data   []byte
	// owned says that data is a copy, counted in Emulator.held.
	owned bool
}

// streamState is the random state of one stream.
type streamState struct {
	random *rand.Rand
	// burst counts the packets that the current burst has yet to take.
	burst int
	// passed counts the packets that got through. Each of reordered waits until passed reaches its turn.
	passed    uint64
	reordered []reordered
}

type reordered struct {
	packet
	turn uint64
}

// Emulator decides whether and when each packet is delivered. It owns no socket, goroutine or clock,
// and is not safe for concurrent use.
type Emulator struct {
	config    Config
	emit      func(Stream, []byte)
	procedure *procedure
	states    [streams]streamState
	queue     queue
	queued    uint64
	held      int
	stats     Stats
	// started is when the first packet came, and idle when silence will release what is held.
	now, started, idle time.Time
}

// New returns an emulator that delivers packets to emit, each valid only during the call.
func New(c Config, emit func(Stream, []byte)) (*Emulator, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	e := &Emulator{config: c, emit: emit}
	for s := range e.states {
		e.states[s].random = rand.New(rand.NewPCG(c.Seed, uint64(s)))
	}
	if c.Procedure.Clause != "" {
		e.procedure = &procedure{Procedure: c.Procedure, network: e}
	}
	return e, nil
}

// Push takes a packet that arrived at now. It keeps no reference to data.
func (e *Emulator) Push(now time.Time, s Stream, data []byte) {
	e.Advance(now)
	if e.started.IsZero() {
		e.started = now
	}
	if s != RTCP || e.idle.IsZero() {
		e.idle = now.Add(idleRelease)
	}
	e.stats.Streams[s].Received++
	p := packet{stream: s, data: data}
	switch {
	case e.config.Drop != nil && e.config.Drop(s, data):
		e.drop(p)
	case e.procedure != nil && s != RTCP:
		e.procedure.push(p)
	default:
		e.impair(p)
	}
}

// Advance delivers the packets that are due at now.
func (e *Emulator) Advance(now time.Time) {
	e.now = now
	e.deliverDue()
	if !e.idle.IsZero() && !now.Before(e.idle) {
		e.releaseHeld()
	}
}

// Next returns when Advance should next be called, or the zero time if nothing waits.
func (e *Emulator) Next() time.Time {
	if len(e.queue) > 0 && (e.idle.IsZero() || e.queue[0].due.Before(e.idle)) {
		return e.queue[0].due
	}
	return e.idle
}

// Flush delivers everything that is held, at once.
func (e *Emulator) Flush() {
	e.releaseHeld()
	for len(e.queue) > 0 {
		e.deliver(heap.Pop(&e.queue).(timed).packet)
	}
}

// Down reports whether there is an outage at now.
func (e *Emulator) Down(now time.Time) bool {
	return e.config.Outage.covers(now.Sub(e.started))
}

// Stats returns the counters.
func (e *Emulator) Stats() Stats { return e.stats }

// impair applies loss and reordering.
func (e *Emulator) impair(p packet) {
	c, l := &e.config, &e.states[p.stream]
	// Every packet draws the same random numbers, so that one impairment does not shift the choices of another.
	loss, burst, reorder, depth := l.random.Float64(), l.random.Float64(), l.random.Float64(), l.random.Float64()
	jitter := time.Duration(l.random.Float64() * float64(c.Jitter))
	exposed := p.stream == Media || !c.MediaOnly

	if l.burst == 0 && exposed && burst < c.Burst {
		l.burst = c.BurstLength
	}
	lost := l.burst > 0 || exposed && loss < c.Loss || e.Down(e.now)
	l.burst = max(l.burst-1, 0)
	if every := uint64(c.BurstEvery); every > 0 && p.stream == Media {
		lost = lost || (e.stats.Streams[Media].Received-1)%every >= every-uint64(c.BurstLength)
	}
	if lost {
		e.drop(p)
		return
	}
	if exposed && reorder < c.Reorder {
		if e.keep(&p) {
			turn := l.passed + 1 + uint64(depth*float64(c.ReorderDepth))
			i := sort.Search(len(l.reordered), func(i int) bool { return l.reordered[i].turn > turn })
			l.reordered = slices.Insert(l.reordered, i, reordered{p, turn})
			e.stats.Streams[p.stream].Reordered++
		}
		return
	}
	due := e.now.Add(c.Delay + jitter)
	e.schedule(p, due)
	l.passed++
	e.releaseReordered(l, l.passed, due)
}

func (e *Emulator) releaseReordered(l *streamState, turn uint64, due time.Time) {
	for len(l.reordered) > 0 && l.reordered[0].turn <= turn {
		e.schedule(l.reordered[0].packet, due)
		l.reordered = l.reordered[1:]
	}
}

// releaseHeld lets go of the packets that wait for later ones.
func (e *Emulator) releaseHeld() {
	e.idle = time.Time{}
	if e.procedure != nil {
		e.procedure.drain()
	}
	for s := range e.states {
		e.releaseReordered(&e.states[s], ^uint64(0), e.now.Add(e.config.Delay))
	}
}

// schedule delivers p at due.
func (e *Emulator) schedule(p packet, due time.Time) {
	if !due.After(e.now) {
		e.deliver(p)
	} else if e.keep(&p) {
		e.queued++
		heap.Push(&e.queue, timed{p, due, e.queued})
	}
}

func (e *Emulator) deliverDue() {
	for len(e.queue) > 0 && !e.queue[0].due.After(e.now) {
		e.deliver(heap.Pop(&e.queue).(timed).packet)
	}
}

// keep makes p safe to hold. Without room for it, it counts the loss and returns false.
func (e *Emulator) keep(p *packet) bool {
	if p.owned {
		return true
	}
	if e.held+len(p.data)+heldOverhead > maxHeld {
		e.stats.Streams[p.stream].Overflow++
		return false
	}
	e.held += len(p.data) + heldOverhead
	p.data, p.owned = bytes.Clone(p.data), true
	return true
}

func (e *Emulator) deliver(p packet) {
	e.stats.Streams[p.stream].Forwarded++
	e.forget(p)
	e.emit(p.stream, p.data)
}

func (e *Emulator) drop(p packet) {
	e.stats.Streams[p.stream].Dropped++
	e.forget(p)
}

func (e *Emulator) forget(p packet) {
	if p.owned {
		e.held -= len(p.data) + heldOverhead
	}
}

// timed is a packet in the queue. Those due together leave in the order they came.
type timed struct {
	packet
	due   time.Time
	order uint64
}

// queue is a heap with the earliest packet on top.
type queue []timed

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(x any)   { *q = append(*q, x.(timed)) }

func (q queue) Less(i, j int) bool {
	return cmp.Or(q[i].due.Compare(q[j].due), cmp.Compare(q[i].order, q[j].order)) < 0
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	t := (*q)[last]
	(*q)[last] = timed{}
	*q = (*q)[:last]
	return t
}
