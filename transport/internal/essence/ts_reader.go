package essence

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"time"
)

const (
	// maxLookAhead bounds the bytes held while waiting for a PCR. At the 100 ms that
	// ISO/IEC 13818-1 allows between two, it is enough for 670 Mb/s.
	maxLookAhead = 8 << 20
	// maxPCRGap is the longest step that counts as time passing rather than as a splice.
	// It is generous because multiplexers exceed the 100 ms at low frame rates.
	maxPCRGap = 2 * PCRHz
	// minPacketTicks is a packet's time at 10 Gb/s. PCRs that claim more are wrong.
	minPacketTicks = 4
)

var errNoPCR = errors.New("cannot pace the transport stream: it has no two successive PCRs")

// tsReader gives each packet a time by interpolating between the PCRs on either side of it
// (ISO/IEC 13818-1 clause 2.4.2.2). Where they do not tell, at the ends and across a splice,
// the mean rate so far is used. Its clock never jumps, so RFC 2250's marker is never set.
type tsReader struct {
	source     io.Reader
	scanner    tsScanner
	loop       *tsLoop // nil unless the file repeats
	maxPayload int
	err        error

	queue []byte   // packets read
	times []uint64 // of the packets at the front of queue, at 27 MHz
	sent  int      // packets at the front of queue that have been returned
	clock uint64   // the time of the first packet that has none yet

	anchor, otherPID       PCR // the last PCR followed, and the first on another PID since then
	hasAnchor, hasOtherPID bool
	sinceAnchor            uint64 // packets
	meanTicks, meanCount   uint64 // the mean rate: this many packets took this many ticks
	progressed             bool   // a packet was read since the last rewind
}

// NewTSReader returns a reader of a transport stream of 188- or 204-byte packets, paced by
// its PCRs. With loop, r must be an io.Seeker, and time and continuity run on across each repeat.
func NewTSReader(r io.Reader, loop bool, maxPayload int) Reader {
	_, isFile := r.(io.Seeker)
	t := &tsReader{source: r, scanner: tsScanner{r: bufio.NewReaderSize(r, 32<<10), live: !isFile}, maxPayload: maxPayload}
	if loop {
		t.loop = new(tsLoop)
	}
	return t
}

func (t *tsReader) Resume() bool {
	*t = tsReader{source: t.source, scanner: tsScanner{r: t.scanner.r, live: t.scanner.live}, loop: t.loop, maxPayload: t.maxPayload}
	return true
}

func (t *tsReader) Next(dst []byte) (Packet, error) {
	for t.err == nil && !t.ready() {
		t.compact()
		t.err = t.read()
	}
	if t.sent == len(t.times) {
		return Packet{}, t.err
	}
	size := t.scanner.size
	payload := t.queue[t.sent*size:]
	payload = payload[:min(len(payload), tsPayloadSize(size, t.maxPayload))]
	at := t.times[t.sent]
	t.sent += len(payload) / size
	return Packet{
		Payload: append(dst, payload...),
		At:      time.Duration(mulDiv(at, uint64(time.Second), PCRHz)),
		Ticks:   at / pcrTick,
	}, nil
}

// ready reports whether a full payload has its times.
func (t *tsReader) ready() bool {
	size := t.scanner.size
	return size > 0 && (len(t.times)-t.sent)*size >= tsPayloadSize(size, t.maxPayload)
}

func (t *tsReader) compact() {
	if t.sent > 0 {
		t.queue = t.queue[:copy(t.queue, t.queue[t.sent*t.scanner.size:])]
		t.times = t.times[:copy(t.times, t.times[t.sent:])]
		t.sent = 0
	}
}

// read queues one more packet. When it fails, all that can be timed has been.
func (t *tsReader) read() error {
	packet, err := t.scanner.next()
	if err != nil {
		return t.endOfInput(err)
	}
	if len(packet) > t.maxPayload {
		return fmt.Errorf("a payload of %d bytes cannot hold a %d-byte transport stream packet", t.maxPayload, len(packet))
	}
	if p, ok := ParsePCR(packet); ok {
		t.follow(p)
	}
	t.queue = append(t.queue, packet...)
	if t.loop != nil {
		t.loop.mend(t.queue[len(t.queue)-len(packet):])
	}
	t.sinceAnchor++
	t.progressed = true
	if len(t.queue) >= maxLookAhead && !t.extrapolate() {
		return errNoPCR
	}
	return nil
}

func (t *tsReader) endOfInput(err error) error {
	paced := t.extrapolate()
	switch {
	case !errors.Is(err, io.EOF):
		return err
	case !paced:
		return errNoPCR
	case t.loop == nil || !t.progressed:
		return io.EOF
	}
	if err := rewind(t.source); err != nil {
		return err
	}
	t.loop.repeat()
	t.scanner.r.Reset(t.source)
	t.scanner.locked, t.progressed = false, false
	return nil
}

// follow takes the PCR of the packet that is about to be queued.
func (t *tsReader) follow(p PCR) {
	step := p.Since(t.anchor)
	switch {
	case !t.hasAnchor:
		t.extrapolate()
	case p.pid != t.anchor.pid:
		// Another programme has another clock. Follow it only once the first has stopped.
		if !t.hasOtherPID {
			t.otherPID, t.hasOtherPID = p, true
		}
		if p.pid != t.otherPID.pid || p.Since(t.otherPID) <= maxPCRGap {
			return
		}
		t.extrapolate()
	case step == 0 && !p.discontinuity:
		return // a repeated packet
	case p.discontinuity || step > maxPCRGap || step < t.sinceAnchor*minPacketTicks:
		t.extrapolate()
	default:
		t.meanTicks += step
		t.meanCount += t.sinceAnchor
		t.stamp(step, t.sinceAnchor)
	}
	t.anchor, t.hasAnchor, t.hasOtherPID, t.sinceAnchor = p, true, false, 0
}

// extrapolate stops following the PCR and times the waiting packets at the mean rate, if there is one.
func (t *tsReader) extrapolate() bool {
	t.hasAnchor = false
	if t.meanCount == 0 {
		return false
	}
	t.stamp(t.meanTicks, t.meanCount)
	return true
}

// stamp times the waiting packets at the rate of count packets in ticks.
func (t *tsReader) stamp(ticks, count uint64) {
	waiting := uint64(len(t.queue)/t.scanner.size - len(t.times))
	for i := range waiting {
		t.times = append(t.times, t.clock+mulDiv(i, ticks, count))
	}
	t.clock += mulDiv(waiting, ticks, count)
}
