// Package failover makes the decisions of VSF TR-02: which of two flows a receiver uses, how the
// chosen packets become one stream, and what health a device reports. The same Splicer joins a receiver's routes.
//
// Times are durations on any monotonic clock. The package owns no socket, goroutine or clock,
// and nothing in it is safe for concurrent use.
package failover

import (
	"cmp"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// None stands for neither leg.
const None = -1

const (
	defaultHoldOff = time.Second
	// maxDoublings bounds the hold-off of a flow that keeps failing; failureResetTime is how long it
	// must run to start again from the least.
	maxDoublings     = 5
	failureResetTime = time.Minute
	// statusWait covers one reporting interval of a sender that was already running.
	statusWait = 6500 * time.Millisecond
	// firstPacketWait covers the pause between two frames of a 24 Hz source that sends each in a burst.
	firstPacketWait = 70 * time.Millisecond
	// returnWait lets the chosen flow come back from an outage that both flows shared.
	returnWait = 50 * time.Millisecond
	// alarmSwitchWindow is the time in which alarms can cause two switches. The TR allows 2 s for each.
	alarmSwitchWindow = 1500 * time.Millisecond
)

// Reason says why a flow is chosen.
type Reason string

// The reasons.
const (
	ReasonNone      Reason = "none"      // neither flow may be used
	ReasonPreferred Reason = "preferred" // Table 1, rows 1 and 2
	ReasonOptional  Reason = "optional"  // Table 1, row 3
	ReasonDefault   Reason = "default"   // Table 1, row 4
	ReasonAlarm     Reason = "alarm"     // Table 5
	ReasonOnlyFlow  Reason = "only-flow" // the other has no media, is Inactive or is held off
)

// Config holds a receiver's settings. Legs count from 0.
type Config struct {
	AlarmSwitch tr02.AlarmSwitch
	Revert      tr02.Revert
	Default     int
	// HoldOff is how long a flow that failed must run before it displaces a working one.
	// Zero means 1 s.
	HoldOff time.Duration
	// MediaTimeout is the least silence after which a flow has stopped. Zero means 400 ms,
	// or 70 ms while the flow is steady.
	MediaTimeout time.Duration
}

// rank orders flows by Table 1.
type rank uint8

const (
	rankInactive rank = iota // never selected (section 7.2.3)
	rankOther
	rankOptional
	rankPreferred
)

type flow struct {
	presence
	// joined is when listening began; awaited is until when its first status is waited for.
	joined, awaited time.Duration
	// status is zero, which ranks as "any other condition", while none is known.
	status tr02.PartA
	// role is the last that it has announced, if any. It outlasts the status.
	role      tr02.Redundancy
	announced bool
	// failures counts the recent times that it was left because its media stopped.
	failures int
	// awaitsPacket says that the choice waits for its next packet.
	awaitsPacket bool
}

func (f *flow) rank() rank {
	switch {
	case f.status.Activity == tr02.Inactive:
		return rankInactive
	case f.status.Activity != tr02.Active:
		return rankOther
	case f.status.Redundancy == tr02.Preferred:
		return rankPreferred
	case f.status.Redundancy == tr02.Optional:
		return rankOptional
	}
	return rankOther
}

func (f *flow) usable() bool { return f.present && f.rank() != rankInactive }

// Selector chooses one of two flows.
type Selector struct {
	cfg   Config
	flows [2]flow

	current  int
	reason   Reason
	since    time.Duration
	last     int // the leg that was last chosen, even if none is now
	switches uint64

	// diverted says that an alarm keeps the receiver off the Preferred flow, so Table 6 applies.
	// revertible is whether Table 6's condition held when last looked at.
	diverted, revertible bool
	// revertPrevails says that Table 6 has overruled Table 5, until an alarm next changes.
	revertPrevails bool
	// alarmSwitches holds the times of the last two, newest first.
	alarmSwitches [2]time.Duration
	deadline      time.Duration
}

// NewSelector returns a Selector that listens to neither leg yet.
func NewSelector(cfg Config) *Selector {
	cfg.HoldOff = cmp.Or(cfg.HoldOff, defaultHoldOff)
	s := &Selector{cfg: cfg, current: None, last: None, reason: ReasonNone, alarmSwitches: [2]time.Duration{mono.LongAgo, mono.LongAgo}}
	s.Leave(0)
	s.Leave(1)
	return s
}

// Join starts a leg afresh on a flow. withStatus says that its RTCP is listened to.
func (s *Selector) Join(now time.Duration, leg int, withStatus bool) {
	s.Leave(leg)
	s.flows[leg].joined = now
	if withStatus {
		s.flows[leg].awaited = now + statusWait
	}
}

// Leave forgets a leg's flow.
func (s *Selector) Leave(leg int) {
	s.flows[leg] = flow{presence: presence{timeout: s.cfg.MediaTimeout}, joined: mono.LongAgo, awaited: mono.LongAgo}
	s.diverted, s.revertPrevails = false, false
	if s.current == leg {
		s.current, s.reason = None, ReasonNone
	}
}

// Media notes a packet on a leg. If it reports true, call Advance before using the packet.
func (s *Selector) Media(now time.Duration, leg int) bool {
	f := &s.flows[leg]
	return f.packet(now) || f.awaitsPacket
}

// SetStatus takes a sender's status, or the zero value when none holds. Call Advance afterwards.
func (s *Selector) SetStatus(leg int, status tr02.PartA) {
	f := &s.flows[leg]
	if status == f.status {
		return
	}
	if status != (tr02.PartA{}) {
		if f.announced {
			s.flows[1-leg].awaited = mono.LongAgo // a change is due within 2 s
		}
		if !f.announced || status.Redundancy != f.role {
			// A new role is an operator's decision, so it clears the hold-offs and any diversion.
			s.diverted, s.flows[0].failures, s.flows[1].failures = false, 0, 0
		}
		f.role, f.announced = status.Redundancy, true
	}
	f.status, f.awaited, s.revertPrevails = status, mono.LongAgo, false
}

// Leg returns the chosen leg, or None.
func (s *Selector) Leg() int { return s.current }

// Present reports whether a leg has media.
func (s *Selector) Present(leg int) bool { return s.flows[leg].present }

// Usable reports whether a leg has media and is not Inactive.
func (s *Selector) Usable(leg int) bool { return s.flows[leg].usable() }

// Advance makes the choice, and returns when it must be called again.
func (s *Selector) Advance(now time.Duration) time.Duration {
	s.deadline = mono.Never
	for i := range s.flows {
		f := &s.flows[i]
		lost, deadline := f.advance(now)
		s.deadline = min(s.deadline, deadline)
		f.awaitsPacket = false
		if lost && f.last-f.since > failureResetTime {
			f.failures = 0
		}
	}
	leg, reason := s.choose(now)
	if leg != s.current {
		if leg != None && s.last != None && leg != s.last {
			s.switches++
		}
		s.current, s.since = leg, now
		if leg != None {
			s.last = leg
		}
	}
	s.reason = reason
	return s.deadline
}

// waits reports whether a time is still to come, and asks to be called then.
func (s *Selector) waits(now, until time.Duration) bool {
	if now < until {
		s.deadline = min(s.deadline, until)
	}
	return now < until
}

func (s *Selector) choose(now time.Duration) (int, Reason) {
	leg := s.current
	if leg == None {
		leg = s.cfg.Default
	}
	ours, other := &s.flows[leg], &s.flows[1-leg]
	switch {
	case ours.usable() && other.usable():
		return s.compare(now, leg)
	case ours.usable():
		s.diverted = s.diverted && ours.rank() != rankPreferred
		return leg, s.reasonFor(leg, ReasonOnlyFlow)
	case !other.usable():
		if s.current == None || ours.rank() == rankInactive {
			return None, ReasonNone
		}
		return leg, s.reason // staying lets its packets out the moment that they return
	case ours.rank() == rankInactive:
	case s.current == None && s.waits(now, ours.joined+firstPacketWait):
		return None, ReasonNone // the default flow's first packet may be on its way
	case s.current == None || !ours.seen:
	case other.last < ours.silenceNoticed:
		other.awaitsPacket = true // it may have stopped too, without that being noticed yet
		return leg, s.reason
	case other.resumed > ours.last && s.waits(now, other.resumed+returnWait):
		return leg, s.reason
	default:
		ours.failures++
	}
	return 1 - leg, s.reasonFor(1-leg, ReasonOnlyFlow)
}

// reasonFor names the row of Table 1 that picks a leg, or gives the fallback where none does.
func (s *Selector) reasonFor(leg int, fallback Reason) Reason {
	switch ours, other := s.flows[leg].rank(), s.flows[1-leg].rank(); {
	case ours == rankPreferred:
		return ReasonPreferred
	case ours == rankOptional && other != rankPreferred:
		return ReasonOptional
	case ours == rankOther && other <= rankOther && leg == s.cfg.Default:
		return ReasonDefault
	}
	return fallback
}

// compare chooses between two usable flows, of which leg is the one in use.
func (s *Selector) compare(now time.Duration, leg int) (int, Reason) {
	ours, other := &s.flows[leg], &s.flows[1-leg]
	inUse := s.current != None
	if inUse && other.failures > 0 && s.waits(now, other.since+s.holdOff(ours, other)) {
		return leg, s.reasonFor(leg, ReasonOnlyFlow)
	}
	if min(ours.rank(), other.rank()) == rankOther {
		// Alarms are weighed only between flows that have a role (section 7.2.3).
		better := other.rank() > ours.rank() || other.rank() == ours.rank() && leg != s.cfg.Default
		if better && (other.rank() != rankOptional || !s.waits(now, ours.awaited)) {
			leg = 1 - leg
		}
		return leg, s.reasonFor(leg, ReasonDefault)
	}

	move, byAlarm := s.applyAlarmTables(ours, other)
	if move && byAlarm && inUse {
		if s.waits(now, s.alarmSwitches[1]+alarmSwitchWindow) {
			return leg, s.reason
		}
		s.alarmSwitches = [2]time.Duration{now, s.alarmSwitches[0]}
	}
	if move {
		leg, ours, other = 1-leg, other, ours
		s.revertPrevails = s.diverted && ours.rank() > other.rank()
	}
	s.diverted = ours.rank() < other.rank()
	s.revertible = s.mayRevert(other.status.Alarm, ours.status.Alarm)
	if s.diverted || ours.rank() == other.rank() && s.leaves(other.status.Alarm, ours.status.Alarm) {
		return leg, ReasonAlarm
	}
	return leg, s.reasonFor(leg, ReasonAlarm)
}

// holdOff is how long a flow that has failed must run before it displaces ours. Where alarms call
// for it, that is within the 2 s of section 7.2.3.
func (s *Selector) holdOff(ours, other *flow) time.Duration {
	wait := s.cfg.HoldOff << min(other.failures-1, maxDoublings)
	if s.diverted || s.leaves(ours.status.Alarm, other.status.Alarm) {
		return min(wait, alarmSwitchWindow)
	}
	return wait
}

// applyAlarmTables applies Tables 1, 5 and 6 to two flows that have a role.
func (s *Selector) applyAlarmTables(ours, other *flow) (move, byAlarm bool) {
	here, there := ours.status.Alarm, other.status.Alarm
	switch {
	case s.leaves(here, there) && !s.revertPrevails:
		return true, other.rank() <= ours.rank() || s.diverted
	case other.rank() <= ours.rank():
		return false, false
	case !s.diverted:
		return !s.leaves(there, here), false
	}
	// Tables 5 and 6 can disagree: "lowest" leaves a major alarm that "not critical" returns to.
	// Then the return is made only at the moment that its condition comes true.
	return s.mayRevert(there, here) && (!s.leaves(there, here) || !s.revertible), true
}

// leaves is Table 5: whether a flow with one alarm is left for a flow with another.
func (s *Selector) leaves(from, to tr02.Alarm) bool {
	return to < from && (s.cfg.AlarmSwitch == tr02.SwitchLowest || s.cfg.AlarmSwitch == tr02.SwitchCritical && from == tr02.AlarmCritical)
}

// mayRevert is Table 6.
func (s *Selector) mayRevert(preferred, current tr02.Alarm) bool {
	switch s.cfg.Revert {
	case tr02.RevertNoAlarm:
		return preferred == tr02.AlarmNone
	case tr02.RevertEqual:
		return preferred <= current
	case tr02.RevertNotCritical:
		return preferred != tr02.AlarmCritical
	}
	return false
}

// Stats returns the reason for the choice, when it was made, and the number of switches.
func (s *Selector) Stats() (reason Reason, since time.Duration, switches uint64) {
	return s.reason, s.since, s.switches
}
