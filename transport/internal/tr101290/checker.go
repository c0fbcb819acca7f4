// Package tr101290 checks a transport stream (ISO/IEC 13818-1) against priorities 1 and 2 of ETSI TR 101 290.
//
// It owns no goroutine or clock. Intervals are judged by the stream's PCRs, so bursts, jitter and stalls of the host
// make no error. It allocates only when a stream gains a PID or changes a table, and all that it keeps is bounded.
package tr101290

import (
	"encoding/binary"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

const (
	patPID, catPID, nullPID = 0, 1, essence.NullPID

	// Packets in a row that lose and regain sync (clause 5.2.1).
	syncLostAfter, syncRegainedAfter = 2, 5
)

// The bits of a packet's first four bytes, and of its adaptation field's flags.
const (
	transportError, unitStart              = 0x800000, 0x400000
	scrambling                             = 0xC0
	hasAdaptation, hasPayload, counterMask = 0x20, 0x10, 0x0F

	discontinuityIndicator = 0x80
)

// check is an indicator, in the order of checkNames.
type check uint8

const (
	syncLoss check = iota
	syncByte
	patError
	continuityError
	pmtError
	pidError
	transportErrorSet
	crcError
	pcrRepetition
	pcrDiscontinuity
	pcrAccuracy
	ptsError
	catError
	numChecks
)

// tally is the errors of one check, and the PID of the latest.
type tally struct {
	errors uint64
	pid    uint16
}

func (t *tally) add(pid uint16) { t.errors, t.pid = t.errors+1, pid }

// Checker follows one stream after another. The zero value is ready for use.
type Checker struct {
	*stream // nil before the first payload
	packets uint64
	found   [numChecks]tally
}

// stream is all that a Checker forgets when another stream begins.
type stream struct {
	size int // of a packet
	// syncRun counts the packets in a row that speak against the present state of sync.
	syncLost bool
	syncRun  int
	clock    clock
	// resumed is set from a pause until the next tick. Meanwhile it is not known whether the same stream
	// has come back, so its continuity errors wait in doubted.
	resumed bool
	doubted tally

	tables tables
	pids   []pid
	index  [nullPID + 1]uint16 // one more than a PID's place in pids, or zero
}

// pid is the state of one PID.
type pid struct {
	id uint16
	// counter is the last continuity_counter, if counting. repeated says that its packet came twice.
	counter            uint8
	counting, repeated bool
	scrambled          bool
	role               role
	streamType         uint8
	packets            uint64 // in the present window of the rates
	// The payloads, PTSs and PCRs that the PMT promises.
	payloads, stamps, pcrs watch
	section                section

	pcr              pcrTrack
	label            string // what the PMT says that it carries
	bitRate          int64
	heardAt          time.Duration // the end of the last window in which it had packets
	heard            bool
	continuityErrors uint64
}

// Restart says that the next payload is of another stream. The counters run on.
func (c *Checker) Restart() {
	if s := c.stream; s != nil {
		clear(s.pids) // lets go of their sections
		*s = stream{size: s.size, pids: s.pids[:0], clock: startClock(s.clock.arrival, c.packets)}
	}
}

// Payload takes the stream's next RTP payload, which holds whole packets (RFC 2250), and the time of its arrival.
func (c *Checker) Payload(now time.Duration, payload []byte) {
	if c.stream == nil {
		c.stream = &stream{size: essence.TSSize, clock: startClock(now, 0)}
	}
	if now != c.clock.arrival {
		c.arrive(now)
	}
	size := c.size
	if other := essence.TSSize + essence.TSLongSize - size; len(payload) != 7*size && len(payload)%size != 0 && len(payload)%other == 0 {
		size, c.size = other, other
	}
	for ; len(payload) > 0; payload = payload[min(size, len(payload)):] {
		c.packets++
		good := len(payload) >= size && payload[0] == essence.TSSync
		if good && !c.syncLost {
			c.syncRun = 0
			c.packet(payload[:essence.TSSize])
		} else {
			c.seekSync(good)
		}
	}
}

// seekSync takes a packet that is bad, or that comes while sync is lost.
func (c *Checker) seekSync(good bool) {
	switch c.syncRun++; {
	case !c.syncLost:
		c.found[syncByte].add(0)
		if c.syncRun == syncLostAfter {
			c.found[syncLoss].add(0)
			c.syncLost, c.syncRun = true, 0
		}
	case !good:
		c.syncRun = 0
	case c.syncRun == syncRegainedAfter:
		c.Restart() // What passed unchecked has been counted once, as the loss of sync.
	}
}

// pid returns the state of a PID. The pointer is valid until the next call.
func (s *stream) pid(id uint16) *pid {
	at := &s.index[id&nullPID]
	if *at == 0 {
		s.pids = append(s.pids, pid{id: id, role: fixedRole(id)})
		*at = uint16(len(s.pids))
	}
	return &s.pids[*at-1]
}

func (c *Checker) packet(b []byte) {
	header := binary.BigEndian.Uint32(b)
	id := uint16(header>>8) & nullPID
	if header&transportError != 0 {
		// Nothing in the packet can be trusted, and no other error is to follow from it (clause 5.2.2).
		c.found[transportErrorSet].add(id)
		if c.index[id] != 0 {
			c.pid(id).forgetCounter()
		}
		return
	}
	body, flagged := b[4:], false
	if header&hasAdaptation != 0 && id != nullPID {
		body, flagged = b[min(5+int(b[4]), len(b)):], b[4] > 0 && b[5]&discontinuityIndicator != 0
		c.adaptation(id, b, flagged)
	}
	p := c.pid(id)
	p.packets++
	counter := uint8(header & counterMask)
	switch {
	case id == nullPID:
		return
	case flagged:
		p.section.drop()
		if header&hasPayload == 0 {
			p.counter, p.counting, p.repeated = counter, true, false
			return
		}
	case header&hasPayload == 0:
		return
	case !p.counting || counter == (p.counter+1)&counterMask:
	case counter == p.counter && !p.repeated:
		p.repeated = true // A packet may be sent twice (clause 2.4.3.3 of ISO/IEC 13818-1).
		return
	default:
		if c.breakContinuity(p); counter == p.counter {
			return
		}
	}
	p.counter, p.counting, p.repeated = counter, true, false
	p.payloads.see()
	p.scrambled = header&scrambling != 0
	switch {
	case p.scrambled:
		c.scrambledPacket(p)
	case p.role&carriesSections != 0:
		c.sections(p, body, header&unitStart != 0)
	case header&unitStart != 0 && hasPTS(body):
		p.stamps.see()
	}
}

func (p *pid) forgetCounter() {
	p.counting = false
	p.section.drop()
}

func (c *Checker) breakContinuity(p *pid) {
	p.continuityErrors++
	p.section.drop()
	if c.resumed {
		c.doubted.add(p.id)
	} else {
		c.found[continuityError].add(p.id)
	}
}

func (c *Checker) scrambledPacket(p *pid) {
	c.tables.scrambled, c.tables.scrambledPID = true, p.id
	p.stamps.see() // It cannot be read.
	p.section.drop()
	if p.id == patPID {
		c.found[patError].add(p.id)
	} else if p.role&carriesPMT != 0 {
		c.found[pmtError].add(p.id)
	}
}

// hasPTS reports whether the start of a PES packet has a PTS, or ends too soon to tell (clause 2.4.3.6).
func hasPTS(b []byte) bool {
	return len(b) < 8 || b[0] == 0 && b[1] == 0 && b[2] == 1 && b[7]&0x80 != 0
}
