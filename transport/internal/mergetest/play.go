package mergetest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"
)

// departure is a packet of the output. Its time is that up to which every socket had been read.
type departure struct {
	at    time.Duration
	run   *run
	index int
	ssrc  uint32
}

// playback is a scenario in progress.
type playback struct {
	*Scenario
	receiver Receiver
	read     time.Duration
	deadline time.Duration
	out      []departure
	bytes    uint64
	err      error
	scratch  []byte
}

// Judge plays the scenario to a new receiver, and returns the first promise that it broke.
func (s *Scenario) Judge(newReceiver func(settings Settings, emit func(packet []byte)) Receiver) error {
	p := &playback{Scenario: s, deadline: never}
	p.receiver = newReceiver(s.Settings, p.emit)
	for rest := s.arrivals; len(rest) > 0 && p.err == nil; {
		p.wait(rest[0].at)
		now, n := s.host.wakes(rest[0].at+s.host.Batch), 0
		for n < len(rest) && rest[n].at <= now {
			n++
		}
		p.readSockets(rest[:n], now)
		rest = rest[n:]
	}
	if p.wait(never); p.err != nil || s.ambiguous {
		return p.err
	}
	return p.verdict()
}

// emit makes the first check: nothing comes out that was not sent.
func (p *playback) emit(data []byte) {
	p.bytes += uint64(len(data))
	if len(data) >= 16 && int(data[12]) <= len(p.runs) {
		r, index, ssrc := p.run(data[12]), int(binary.BigEndian.Uint32(data[12:])&0xffffff), binary.BigEndian.Uint32(data[8:])
		if r != nil && index < len(r.packets) && (ssrc == r.ssrc[0] || ssrc == r.ssrc[1]) {
			if sent := r.packets[index].data; bytes.Equal(data[:8], sent[:8]) && bytes.Equal(data[12:], sent[12:]) {
				p.out = append(p.out, departure{p.read, r, index, ssrc})
				return
			}
		}
	}
	p.fail("never sent: %x, at %v", data, p.read)
}

func (p *playback) fail(format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf(format, args...)
	}
}

// wait honours the receiver's deadlines before a time.
func (p *playback) wait(until time.Duration) {
	for p.deadline < until && p.err == nil {
		now := p.host.wakes(p.deadline)
		if now >= until {
			return
		}
		p.advance(now)
	}
}

func (p *playback) advance(now time.Duration) {
	p.read = now
	if p.deadline = p.receiver.Advance(now); p.deadline <= now {
		p.fail("stuck: at %v it asks to be called at %v", now, p.deadline)
	}
}

// readSockets hands over what has gathered by now. The legs take turns at random, each with a batch of
// media and then the parity up to the same time, so one may be read far ahead of the other.
func (p *playback) readSockets(gathered []arrival, now time.Duration) {
	var next [2]int
	unread := func(leg int) time.Duration {
		for ; next[leg] < len(gathered); next[leg]++ {
			if a := &gathered[next[leg]]; p.socket(a) == leg {
				return a.at
			}
		}
		return now + 1
	}
	for read := min(unread(0), unread(1)) - 1; read < now; p.advance(read) {
		leg := p.random.IntN(2)
		if unread(leg) > now {
			leg = 1 - leg
		}
		from := next[leg]
		to := min(from+pick(p.Scenario, 16, 128, 4096), len(gathered))
		for _, media := range [...]bool{true, false} {
			for i := from; i < to; i++ {
				if a := &gathered[i]; p.socket(a) == leg && media == (a.port == Media) {
					p.take(a)
				}
			}
		}
		next[leg] = to
		read = max(p.read, min(unread(0), unread(1))-1)
	}
}

// socket is the leg on whose sockets a datagram arrives.
func (p *playback) socket(a *arrival) int {
	if p.OnePath {
		return 0
	}
	return int(a.leg)
}

func (p *playback) take(a *arrival) {
	r := p.run(a.run)
	if a.port == Media {
		p.scratch = append(p.scratch[:0], r.packets[a.index].data...)
		binary.BigEndian.PutUint32(p.scratch[8:], r.ssrc[a.leg])
	} else {
		p.scratch = append(p.scratch[:0], r.groups[a.index].data...)
	}
	p.receiver.Take(a.at, p.socket(a), a.port, r.source(int(a.leg), a.port), p.scratch)
}
