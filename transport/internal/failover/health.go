package failover

import (
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/tr02"
)

// SamplePeriod is how often Health wants a sample.
const SamplePeriod = 100 * time.Millisecond

const (
	// stopTime is the least silence after which a stream has stopped.
	stopTime = 500 * time.Millisecond
	// An alarm rises after raiseWindows windows in a row that call for it, and falls after
	// clearWindows that do not (the note in section 7.2.3).
	alarmWindow  = time.Second
	raiseWindows = 3
	clearWindows = 5
	// majorShare makes one fault in so many packets a major alarm.
	majorShare = 100
)

// Sample is the state of a stream. Its counters only rise.
type Sample struct {
	Packets, Faults uint64
	// Level is an alarm that the state itself calls for, such as running on one leg.
	Level tr02.Alarm
}

// Health turns samples of a stream into a steady state and alarm.
type Health struct {
	up, everUp bool
	packets    uint64
	// moved is when packets were last seen to have come; pauses holds the last two waits for that.
	moved  time.Duration
	pauses [2]time.Duration

	alarm  tr02.Alarm
	opened time.Duration
	base   Sample
	// windows holds the levels of the last windows, newest first.
	windows [clearWindows]tr02.Alarm
}

// NewHealth starts from the stream's counters. It is down until packets come.
func NewHealth(now time.Duration, s Sample) Health {
	return Health{packets: s.Packets, moved: now, opened: now, base: s}
}

// Up reports whether the stream runs.
func (h *Health) Up() bool { return h.up }

// Alarm is critical while the stream is down, major for one fault in a hundred packets, and minor
// for any fault.
func (h *Health) Alarm() tr02.Alarm {
	if !h.up {
		return tr02.AlarmCritical
	}
	return h.alarm
}

// Update takes a sample.
func (h *Health) Update(now time.Duration, s Sample) {
	// A slow stream is allowed three of its usual pauses.
	limit := max(stopTime, min(3*min(h.pauses[0], h.pauses[1]), maxSilence))
	pause := now - h.moved
	if s.Packets == h.packets {
		h.up = h.up && pause < limit
	} else {
		// After a stop, one stray packet is not yet a stream.
		if !h.up && (!h.everUp || pause < limit) {
			h.up, h.everUp = true, true
			h.alarm, h.opened, h.base, h.windows = tr02.AlarmNone, now, s, [clearWindows]tr02.Alarm{}
		}
		h.packets, h.moved, h.pauses = s.Packets, now, [2]time.Duration{pause, h.pauses[0]}
	}
	if now-h.opened < alarmWindow {
		return
	}
	level := s.Level
	if faults := s.Faults - h.base.Faults; faults > 0 && faults*majorShare >= s.Packets-h.base.Packets {
		level = max(level, tr02.AlarmMajor)
	} else if faults > 0 {
		level = max(level, tr02.AlarmMinor)
	}
	copy(h.windows[1:], h.windows[:])
	h.windows[0], h.opened, h.base = level, now, s
	h.alarm = max(min(h.alarm, slices.Max(h.windows[:])), slices.Min(h.windows[:raiseWindows]))
}
