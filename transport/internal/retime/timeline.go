package retime

import (
	"math"
	"time"
)

const (
	// minHeadroom is how far a source may run ahead of a short delay.
	minHeadroom = time.Second
	// maxSlip is how far the sender may fall behind the clock, and still catch up.
	maxSlip = time.Second
	// maxFill is how long silence or the last frame stands in for a source. After that nothing is sent,
	// so that receivers see the fault too.
	maxFill = time.Second
	// owedLimit is how much of a unit is owed when one is corrected. Over a half, it cannot be owed back at once.
	owedLimit = 0.6
)

// store holds the media of a timeline, by place.
type store interface {
	// start moves the output to the first packet or frame due at or after t, and returns when that is.
	start(t time.Duration) time.Duration
	// discard removes what it has of a range of places, and returns how much that was.
	discard(from, to int64) int64
	// partlySent reports whether a unit has begun to leave, and not ended.
	partlySent() bool
}

// timeline decides when each unit of media, a sample or a frame, is played. Units have places,
// which are played one after another whether or not they have been filled.
type timeline struct {
	Stats
	store store
	rate  float64 // in units a second
	// capacity is how many places the store has.
	capacity int64
	delay    time.Duration

	playing bool
	// read is the next place to be played, which is due at readAt, and head the one after the newest media.
	read, head int64
	readAt     time.Duration
	drift      drift
	// owed is how many units the correction of drift has yet to leave out or, if negative, to repeat.
	owed  float64
	pause pause
	// Until trimUntil the input may bring a backlog, which is cut to the delay.
	trimUntil time.Duration
	latency   average
}

// pause is how a source was moved when it came back too late for its place.
type pause struct {
	// resume is its new place, and moved how far that is from the old.
	resume, moved int64
	// drift is what was known of it before.
	drift drift
}

func newTimeline(rate float64, delay time.Duration) *timeline {
	l := &timeline{rate: rate, delay: delay, drift: drift{delay: delay}}
	l.capacity = l.units(delay + l.headroom() + maxSlip)
	return l
}

func (l *timeline) headroom() time.Duration { return max(minHeadroom, l.delay) }

// units returns how many it takes to fill d.
func (l *timeline) units(d time.Duration) int64 { return int64(math.Ceil(d.Seconds() * l.rate)) }

func (l *timeline) duration(units float64) time.Duration {
	return time.Duration(units / l.rate * float64(time.Second))
}

// lead returns how long after now a place is due.
func (l *timeline) lead(now time.Duration, place int64) time.Duration {
	return l.readAt - now + l.duration(float64(place-l.read))
}

// place returns where n units go, whose timestamp puts them gap units after the newest. The caller must fill those places.
func (l *timeline) place(now time.Duration, gap, n int64) int64 {
	if !l.playing {
		l.playing, l.readAt, gap = true, l.store.start(now+l.delay), 0
	}
	place := l.head + gap
	switch {
	case gap < 0 || gap > 0 && l.lead(now, place) > l.drift.peak()+l.delay:
		// The timestamps have jumped, so they say nothing of the time.
		if place = l.head; place < l.read || l.lead(now, place) < l.delay/2 {
			place, l.pause = l.resume(now), pause{}
			l.drift.forget()
		}
	case place < l.read:
		resume := l.resume(now)
		place, l.pause = resume, pause{resume, resume - place, l.drift}
		l.drift.upset()
	case l.read < l.pause.resume && l.lead(now, place-l.pause.moved) >= l.pause.drift.peak()-l.delay/2:
		// The source was only held up, and has made up the time. It gets its old latency back.
		l.skip(min(l.pause.moved, place-l.read))
		l.drift, l.pause = l.pause.drift, pause{}
	}
	l.trim(now, place, n)
	l.head = place + n
	lead := l.lead(now, place)
	l.drift.observe(now, lead-l.duration(l.owed))
	l.latency.add(now, lead)
	return place
}

// resume returns the place that gives a source its whole delay again.
func (l *timeline) resume(now time.Duration) int64 {
	return max(l.head, l.read+max(0, l.units(now+l.delay-l.readAt)))
}

// trim drops the oldest media if there is too much before n units at a place.
func (l *timeline) trim(now time.Duration, place, n int64) {
	ahead, excess := l.lead(now, place)-l.delay, place+n-l.read-l.capacity
	if ahead > l.headroom() || excess > 0 {
		l.trimUntil = now + l.delay
	}
	cut := l.units(l.drift.backlog(now)) - 1
	switch {
	case now < l.trimUntil:
		cut = max(l.units(ahead)-1, excess, 0)
	case cut <= 0:
		return
	}
	l.skip(min(cut, place-l.read))
	l.drift.upset()
	l.pause = pause{}
}

func (l *timeline) skip(n int64) {
	l.Dropped += uint64(l.store.discard(l.read, min(l.read+n, l.head)))
	l.read += n
}

// checkSlip starts anew after a long stall of the sender, or a step of the clock.
func (l *timeline) checkSlip(now time.Duration) {
	if ahead := l.readAt - now; l.playing && (ahead < -maxSlip || ahead > l.delay+l.duration(1)+maxSlip) {
		if l.store.partlySent() {
			l.Dropped++
		}
		l.Dropped += uint64(l.stop())
		l.trimUntil = now + l.delay
	}
}

// stop ends the output, and returns how much media waited.
func (l *timeline) stop() (waited int64) {
	waited = l.store.discard(l.read, l.head)
	l.playing, l.read, l.owed, l.pause, l.trimUntil, l.latency = false, l.head, 0, pause{}, 0, average{}
	l.drift.forget()
	return waited
}

// take returns the places that make the next n units of the output: one more or one fewer where drift
// is corrected. The units that follow are due at next.
func (l *timeline) take(n int64, next time.Duration) (first, count int64) {
	first, count = l.read, n
	if l.read >= l.pause.resume && l.read+n < l.head {
		switch l.owed += l.drift.correction * float64(n); {
		case l.owed > owedLimit:
			l.owed, count = l.owed-1, n+1
			l.DriftDropped++
		case l.owed < -owedLimit:
			l.owed, count = l.owed+1, n-1
			l.DriftInserted++
		}
	}
	l.read, l.readAt = l.read+count, next
	return first, count
}

// stopIfDry ends the output once it has been without media for maxFill. It is called between packets or frames.
func (l *timeline) stopIfDry() {
	if l.read > l.head && l.read-l.head >= l.units(maxFill) {
		l.stop()
	}
}

// average is the mean of the values of the last whole second, or of those so far in the first.
type average struct {
	mean, sum, ends time.Duration
	count           int
	settled         bool
}

func (a *average) add(now, value time.Duration) {
	if a.count > 0 && now >= a.ends {
		*a = average{mean: a.sum / time.Duration(a.count), settled: true}
	}
	if a.count == 0 {
		a.ends = now + time.Second
	}
	a.sum, a.count = a.sum+value, a.count+1
	if !a.settled {
		a.mean = a.sum / time.Duration(a.count)
	}
}
