package health

import "time"

const (
	// stallTime is how long a flow must stay down. A machine that stalls, here or at the far end, is back by then.
	stallTime = 300 * time.Millisecond
	// startTime is how long it is no news that the first packets have yet to come.
	startTime = 2 * time.Second
	// settleTime is how long after an outage a leg's counters may still be catching up with it.
	settleTime = time.Second
	// A flow that brings at most sparsePackets between its pauses is slow, and may pause for up to sparsePause.
	sparsePackets = 50
	sparsePause   = 10 * time.Second
)

// flow follows whether a leg, an input or an output carries packets, from an activation on.
type flow struct {
	// running is false from when it is found stopped until it is up again, and at first.
	running bool
	// upSince and downSince are when that last began. downSince is zero while it is up.
	upSince, downSince time.Time
	// quietUntil is when its silence becomes news.
	quietUntil time.Time
	// base is its count of packets when it last fell silent, or at the activation. spell is how many it had brought by then.
	base, spell uint64
	// pause is the last of a slow flow.
	pause time.Duration
	// faultAt is when a fault was counted that may yet prove to be the start of an outage.
	faultAt time.Time
	// lateAt is when a packet of a receiver's leg last came too late, and refusedAt when the system last refused one of a sender's.
	lateAt, refusedAt time.Time
	// instead says what has arrived in place of its packets since it was last up.
	instead string
}

// await starts afresh, as after an activation or when a link returns.
func (f *flow) await(now time.Time, packets uint64) {
	*f = flow{quietUntil: now.Add(startTime), base: packets}
}

// stopped takes a sample, and reports whether the flow has stopped or has yet to begin.
func (f *flow) stopped(now time.Time, up bool, packets uint64) bool {
	sparse := f.spell > 0 && f.spell <= sparsePackets
	switch {
	case up:
		if pause := now.Sub(f.downSince); sparse && pause <= sparsePause {
			f.pause = pause
		}
		if !f.running {
			f.running, f.upSince = true, now
		}
		f.downSince, f.instead = time.Time{}, ""
	case f.downSince.IsZero():
		f.downSince, f.base, f.spell = now, packets, packets-f.base
		if f.spell > sparsePackets {
			f.pause = 0
		} else if f.running && f.pause == 0 && f.spell > 0 {
			f.quietUntil = now.Add(startTime) // It may prove to be slow.
		}
	case now.Sub(f.downSince) >= stallTime+2*f.pause:
		f.running, f.faultAt = false, time.Time{}
	}
	return !f.running
}

// faulted takes whether a counter of faults has risen, and reports a rise once the flow has outlived it.
// A leg that dies counts faults before it is found stopped, and after it has returned. That is one problem, not three.
func (f *flow) faulted(now time.Time, rose bool) bool {
	if rose && f.faultAt.IsZero() && f.running && now.Sub(f.upSince) >= settleTime {
		f.faultAt = now
	}
	if f.faultAt.IsZero() || now.Sub(f.faultAt) < stallTime || !f.downSince.IsZero() {
		return false
	}
	f.faultAt = time.Time{}
	return true
}
