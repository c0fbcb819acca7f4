package h701

// coverage checks that a dimension protects each media packet once, which is to say that L columns are
// sent for every L x D packets, however they are staggered. Only while the FEC packets' own sequence
// numbers run unbroken does a missing one count against the sender.
type coverage struct {
	begun bool
	// previous is the latest FEC packet in sequence, and its group.
	previous struct {
		place
		group
		// arrived is the count of media packets before it.
		arrived int
	}
	// Media packets before cursor have been judged or excused.
	cursor int64
	// shuffled says that groups do not come in the order of their first packets.
	shuffled bool
	// before counts the media packets that came before any FEC packet.
	before int
}

// cover takes the next FEC packet, whose group is g unless it is astray.
func (t *track) cover(p *parity, g group, astray bool) {
	if astray || g.span() == 0 || g.span() > maxSpan {
		return
	}
	c := &t.coverage
	step, advance := distance(c.previous.seq, p.seq), g.base-c.previous.base
	continues := c.begun && g.shape == c.previous.shape
	if c.begun {
		t.checkSequence(p, g, step, advance)
	} else {
		c.begun, c.before, c.cursor = true, p.arrived, g.base
	}
	if continues && step == 1 && abs(int(advance)) < len(t.window.entries)/2 {
		c.shuffled = c.shuffled || advance < 0
		t.sweep(g.base-int64(g.span()), g.shape)
	} else {
		c.cursor = max(c.cursor, g.base+int64(g.span()))
	}
	c.previous.place, c.previous.group, c.previous.arrived = p.place, g, p.arrived

	twice := false
	for i := range g.na {
		if e := t.window.find(g.member(i)); e != nil {
			twice = twice || e.covered[t.dimension] && e.number >= c.cursor
			e.covered[t.dimension] = true
		}
	}
	if twice {
		t.fail(parityCount, p.place, "it covers media that another %v already covers", t.dimension)
	}
}

// checkSequence tells a fault in the FEC packets' numbers from a gap in the capture, by their groups.
func (t *track) checkSequence(p *parity, g group, step int, advance int64) {
	previous := &t.previous
	adjacent := advance == 1 && g.offset > 1 || advance == int64(g.na) && g.offset == 1
	switch {
	case t.holds(paritySequence, step == 1) || abs(int(advance)) > len(t.window.entries):
	case step > 1 && (!adjacent || g.shape != previous.shape):
	case step < 0 && advance < 0:
		t.report(t.strict(), paritySequence, p.place, reordered, previous.seq)
	default:
		t.fail(paritySequence, p.place, "the %v before it has number %d", t.dimension, previous.seq)
	}
}

// sweep judges the media packets before end, whose parity is overdue. One is excused if any packet
// that might share its group is missing, since the sender may never have had that.
func (t *track) sweep(end int64, s shape) {
	for ; t.cursor < end; t.cursor++ {
		e := t.window.find(t.cursor)
		if e == nil || t.holds(parityCount, e.covered[t.dimension]) {
			continue
		}
		around := group{e.number - int64(s.span()-s.offset), shape{s.offset, 2*s.na - 1}}
		if _, complete := t.window.fields(around); complete {
			t.fail(parityCount, place{e.frame, e.packet.seq()}, "no %v FEC packet was sent for this media packet", t.dimension)
		}
	}
}

func (t *track) finishCoverage() {
	if !t.begun {
		return
	}
	if !t.shuffled {
		t.sweep(t.previous.base, t.previous.shape)
	}
	// FEC may have been switched on or off during the capture, so its absence at either end is no failure.
	usual := 3*t.span + maxMisorder
	if t.before > usual {
		t.warn(parityCount, t.flow.first, "%v FEC starts only after %d media packets", t.dimension, t.before)
	}
	if after := t.order.packets - t.previous.arrived; after > usual {
		t.warn(parityCount, t.previous.place, "%v FEC stops here, but %d more media packets follow", t.dimension, after)
	}
}
