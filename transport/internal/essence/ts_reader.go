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
	// maxSparseGap is the same for a stream whose steps are all long, as those of a slide show are.
	maxSparseGap = 300 * PCRHz
	// pcrInterval is those 100 ms.
	pcrInterval = PCRHz / 10
	// minPacketTicks is a packet's time at 10 Gb/s. PCRs that claim more are wrong.
	minPacketTicks = 4
)

var errNoPCR = errors.New("cannot pace the transport stream, so give its bit_rate")

// tsReader gives each packet a time by interpolating between the PCRs on either side of it
// (ISO/IEC 13818-1 clause 2.4.2.2). Where they do not tell, at the ends and across a splice,
// the mean rate so far is used. Its clock never jumps, so RFC 2250's marker is never set.
type tsReader struct {
	source     io.Reader
	scanner    tsScanner
	loop       *tsLoop // nil unless the file repeats
	maxPayload int
	bitRate    uint64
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

	lastStep uint64 // the latest that counted as time passing
	// doubted is a long step, which the next will show to be a splice or the stream's habit.
	doubted pcrStep
	pcrs    int // read so far
}

// pcrStep is the time from one PCR to the next, and the packets in it.
type pcrStep struct {
	ticks, count uint64
	// waiting is how many packets had no time at its end.
	waiting uint64
}

// NewTSReader returns a reader of a transport stream, paced by its PCRs. Without any, it is played at
// bitRate, in bit/s, if that is not 0. With loop, r must be an io.Seeker, and time and continuity run on across each repeat.
func NewTSReader(r io.Reader, loop bool, maxPayload int, bitRate int64) Reader {
	_, isFile := r.(io.Seeker)
	t := &tsReader{source: r, scanner: tsScanner{r: bufio.NewReaderSize(r, 32<<10), live: !isFile}, maxPayload: maxPayload, bitRate: uint64(max(0, bitRate))}
	if loop {
		t.loop = new(tsLoop)
	}
	return t
}

func (t *tsReader) Resume() bool {
	*t = tsReader{source: t.source, scanner: tsScanner{r: t.scanner.r, live: t.scanner.live, y4m: t.scanner.y4m}, loop: t.loop, maxPayload: t.maxPayload, bitRate: t.bitRate}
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
	if (len(t.queue) >= maxLookAhead || t.lacksPCRs()) && !t.giveUp() {
		return t.unpaced(fmt.Sprintf(" in its first %d MiB", maxLookAhead>>20))
	}
	return nil
}

// lacksPCRs reports whether the packets that wait would have had a PCR among them by now, at the given rate.
func (t *tsReader) lacksPCRs() bool {
	if t.bitRate == 0 || t.hasAnchor || t.meanCount > 0 {
		return false
	}
	ticks, count := t.rate()
	return mulDiv(t.waiting(), ticks, count) >= pcrInterval
}

// unpaced says what is wrong with the PCRs that were read.
func (t *tsReader) unpaced(where string) error {
	switch t.pcrs {
	case 0:
		return fmt.Errorf("%w: it has no PCR%s", errNoPCR, where)
	case 1:
		return fmt.Errorf("%w: it has only one PCR%s", errNoPCR, where)
	}
	return fmt.Errorf("%w: its PCRs stand still, jump, or are over %d s apart%s", errNoPCR, maxSparseGap/PCRHz, where)
}

func (t *tsReader) endOfInput(err error) error {
	paced := t.giveUp()
	switch {
	case !errors.Is(err, io.EOF):
		return err
	case !paced:
		return t.unpaced("")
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
	t.pcrs++
	step := pcrStep{p.Since(t.anchor), t.sinceAnchor, t.waiting()}
	switch {
	case !t.hasAnchor:
		t.splice()
	case p.pid != t.anchor.pid:
		// Another programme has another clock. Follow it only once the first has stopped.
		if !t.hasOtherPID {
			t.otherPID, t.hasOtherPID = p, true
		}
		if p.pid != t.otherPID.pid || p.Since(t.otherPID) <= maxPCRGap {
			return
		}
		t.splice()
	case step.ticks == 0 && !p.discontinuity:
		return // a repeated packet
	case p.discontinuity || step.ticks > maxSparseGap || step.ticks < step.count*minPacketTicks:
		t.splice()
	case step.ticks <= max(maxPCRGap, 2*t.lastStep) || t.lastStep > maxPCRGap:
		if doubted := t.doubted.waiting; doubted > 0 && t.meanCount > 0 {
			t.stamp(doubted, t.meanTicks, t.meanCount)
			step.waiting -= doubted
		}
		t.pass(step)
	case t.doubted.count > 0:
		step.waiting -= t.doubted.waiting
		t.pass(t.doubted)
		t.pass(step)
	default:
		t.doubted = step
	}
	t.anchor, t.hasAnchor, t.hasOtherPID, t.sinceAnchor = p, true, false, 0
}

// pass takes a step as time that has passed.
func (t *tsReader) pass(step pcrStep) {
	t.meanTicks += step.ticks
	t.meanCount += step.count
	t.lastStep, t.doubted = step.ticks, pcrStep{}
	t.stamp(step.waiting, step.ticks, step.count)
}

// splice times the waiting packets at the mean rate. Without one they wait for the next step.
func (t *tsReader) splice() {
	if t.doubted = (pcrStep{}); t.meanCount > 0 {
		t.stamp(t.waiting(), t.meanTicks, t.meanCount)
	}
}

// giveUp stops waiting for a PCR, and times the waiting packets if any rate is known.
func (t *tsReader) giveUp() bool {
	if t.meanCount == 0 && t.doubted.count > 0 {
		t.pass(t.doubted)
	}
	t.hasAnchor, t.doubted = false, pcrStep{}
	ticks, count := t.rate()
	if count > 0 {
		t.stamp(t.waiting(), ticks, count)
	}
	return count > 0
}

// rate returns the mean rate so far, or else the given one: count packets take ticks. count is 0 if there is neither.
func (t *tsReader) rate() (ticks, count uint64) {
	if t.meanCount > 0 || t.scanner.size == 0 {
		return t.meanTicks, t.meanCount
	}
	return PCRHz * 8 * uint64(t.scanner.size), t.bitRate
}

// waiting returns how many packets have no time yet.
func (t *tsReader) waiting() uint64 { return uint64(len(t.queue)/t.scanner.size - len(t.times)) }

// stamp times the next n packets at the rate of count packets in ticks.
func (t *tsReader) stamp(n, ticks, count uint64) {
	for i := range n {
		t.times = append(t.times, t.clock+mulDiv(i, ticks, count))
	}
	t.clock += mulDiv(n, ticks, count)
}
