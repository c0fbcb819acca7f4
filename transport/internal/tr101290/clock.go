package tr101290

import "time"

// The limits on what must recur.
const (
	tableLimit = 500 * time.Millisecond
	ptsLimit   = 700 * time.Millisecond
	// absenceLimit is the period that 1.6 leaves to the user, at the most that it allows for video and audio.
	// It also serves for a missing PCR and CAT.
	absenceLimit = 5 * time.Second
)

const (
	// tickPeriod is the least time between two looks at what is overdue.
	tickPeriod = 10 * time.Millisecond
	// unclockedStep is that of a clock which goes by arrival times. One that has had PCRs first waits for absenceLimit,
	// since a slow stream may have one only with each frame.
	unclockedStep = time.Second
	// maxArrivalStep is the most that one silence adds to either. A stream that does not flow has no time.
	maxArrivalStep = 100 * time.Millisecond
	// pauseLimit is the silence after which another stream may follow unannounced, as when an encoder is restarted.
	pauseLimit = 500 * time.Millisecond
	// rateWindow is the least time over which rates are measured.
	rateWindow = time.Second
)

// clock is the stream's own time. It follows the PCRs of one PID, and arrival times while there are none.
type clock struct {
	now, ticked time.Duration
	arrival     time.Duration // of the latest payload
	unclocked   time.Duration // since the last PCR that was followed
	following   bool
	pid         uint16

	window  window
	bitRate int64
	// rateLife is the silence after which the rates no longer hold.
	rateLife time.Duration
}

// window is where the present measurement of the rates began.
type window struct {
	now, arrival time.Duration
	packets      uint64
	// exact is true while only PCRs have moved the clock.
	exact bool
}

func startClock(arrival time.Duration, packets uint64) clock {
	return clock{arrival: arrival, window: window{arrival: arrival, packets: packets}}
}

// watch follows something that must recur. The clock moves in steps, so it counts from the first tick after the last
// sight: an absence is an error only once the stream's clock has proved it. Thus a slow stream that sends its tables
// with every frame has none.
type watch struct {
	since         time.Duration
	waiting, late bool
}

func (w *watch) see() { w.waiting, w.late = false, false }

// becomesLate is called at each tick, and returns true once for each absence.
func (w *watch) becomesLate(now, limit time.Duration) bool {
	if !w.waiting {
		w.since, w.waiting = now, true
	}
	was := w.late
	w.late = now-w.since > limit
	return w.late && !was
}

// arrive notes the time of a payload.
func (c *Checker) arrive(now time.Duration) {
	k := &c.clock
	silence := max(0, now-k.arrival)
	k.arrival = now
	if len(c.pids) == 0 {
		k.window.arrival = now
	} else if silence > pauseLimit {
		c.resumed = true
	}
	if k.unclocked += min(silence, maxArrivalStep); k.unclocked > absenceLimit || k.unclocked >= unclockedStep && !k.following {
		k.following, k.window.exact = false, false
		c.advance(k.unclocked)
	}
}

// follow offers the clock a PCR. step is the time since the last on its PID, if that is known.
func (c *Checker) follow(id uint16, step time.Duration, known bool) {
	k := &c.clock
	switch {
	case k.following && id != k.pid:
	case k.following && known:
		c.advance(step)
	default:
		// A time base begins. The stream's first also begins the rates, so that they are exact from the start.
		first := !k.following && k.now == 0
		k.following, k.pid, k.window.exact = true, id, false
		if first {
			c.startWindow()
		}
		// Arrival times bridge the gap, so that the clock runs even if every PCR is a jump.
		c.advance(k.unclocked)
	}
}

// advance moves the clock on, and looks for what is overdue.
func (c *Checker) advance(step time.Duration) {
	k := &c.clock
	k.now, k.unclocked = k.now+step, 0
	if c.doubted.errors > 0 {
		c.found[continuityError] = tally{c.found[continuityError].errors + c.doubted.errors, c.doubted.pid}
	}
	c.resumed, c.doubted = false, tally{}
	if k.now-k.ticked >= tickPeriod && !c.syncLost {
		k.ticked = k.now
		c.tick(k.now)
	}
	elapsed := k.arrival - k.window.arrival
	if k.window.exact {
		elapsed = k.now - k.window.now
	}
	if elapsed >= rateWindow {
		c.measureRates(elapsed)
		c.startWindow()
	}
}

func (c *Checker) tick(now time.Duration) {
	note := func(w *watch, limit time.Duration, what check, id uint16) {
		if w.becomesLate(now, limit) {
			c.found[what].add(id)
		}
	}
	t := &c.tables
	note(&t.pat, tableLimit, patError, patPID)
	for i := range t.programmes {
		note(&t.programmes[i].pmt, tableLimit, pmtError, t.programmes[i].pmtPID)
	}
	if !t.scrambled || t.hasCAT {
		t.cat.see()
	}
	note(&t.cat, absenceLimit, catError, t.scrambledPID)
	for _, id := range t.listed {
		p := c.pid(id)
		if p.role&carriesPCR != 0 {
			note(&p.pcrs, absenceLimit, pcrRepetition, id)
		}
		if p.role&continuous == 0 {
			continue
		}
		if !p.payloads.waiting { // A PID that sends nothing owes no PTS.
			note(&p.stamps, ptsLimit, ptsError, id)
		}
		note(&p.payloads, absenceLimit, pidError, id)
	}
}

func (c *Checker) measureRates(elapsed time.Duration) {
	k := &c.clock
	perPacket := float64(8*c.size) / elapsed.Seconds()
	k.bitRate, k.rateLife = int64(float64(c.packets-k.window.packets)*perPacket+0.5), 2*elapsed
	c.tables.scrambled = false
	for i := range c.pids {
		p := &c.pids[i]
		p.bitRate = int64(float64(p.packets)*perPacket + 0.5)
		if p.packets > 0 {
			c.tables.scrambled = c.tables.scrambled || p.scrambled
		}
	}
}

func (c *Checker) startWindow() {
	k := &c.clock
	k.window = window{now: k.now, arrival: k.arrival, packets: c.packets, exact: k.following}
	for i := range c.pids {
		if p := &c.pids[i]; p.packets > 0 {
			p.packets, p.heard, p.heardAt = 0, true, k.now
		}
	}
}
