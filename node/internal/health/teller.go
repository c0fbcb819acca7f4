package health

import (
	"fmt"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/status"
)

const (
	// A problem that is raised flapCount times, each within calmTime of its last end, flaps.
	// It then counts as standing until it has stayed away for calmTime.
	flapCount = 3
	calmTime  = time.Minute
)

// teller decides which changes become events, and so lines of the log.
type teller struct {
	told   []told
	health status.Health
}

// told is a problem that has been told of lately.
type told struct {
	key
	problem status.Problem
	// standing is true between its two events.
	standing bool
	raises   int
	seen     time.Time
}

func (t *teller) tell(j *judgement, v Verdict) (events []status.Event) {
	// A change of health waits while a problem is no news yet, and a recovery while one that flaps is away.
	now, withheld := j.now.Time, false
	for i, f := range j.findings {
		at := slices.IndexFunc(t.told, func(old told) bool { return old.key == f.key })
		standing := at >= 0 && t.told[at].standing
		if !j.newsworthy(f) {
			withheld = withheld || !standing && j.now.Active()
			continue
		}
		if at < 0 {
			at, t.told = len(t.told), append(t.told, told{key: f.key})
		}
		p := &t.told[at]
		p.seen = now
		// A problem whose cause has changed, or has become known, is worth another line.
		if standing && (p.raises >= flapCount || p.problem.Message == f.message) {
			continue
		}
		p.problem, p.standing = v.Problems[i], true
		event := problemEvent(status.EventProblemRaised, p.problem)
		if p.raises++; p.raises == flapCount {
			event.Message += " (it keeps changing, and is not reported again until it has been gone for a minute)"
		}
		events = append(events, event)
	}
	for i := range t.told {
		p := &t.told[i]
		switch f := find(j.findings, p.key); {
		case !p.standing || f != nil && !f.over:
		case p.raises >= flapCount && now.Sub(p.seen) < calmTime && j.now.Active():
			withheld = withheld || v.Health == status.HealthOK || t.health == status.HealthDown
		case f == nil:
			p.standing = false
			events = append(events, problemEvent(status.EventProblemCleared, p.problem))
		}
	}
	t.told = slices.DeleteFunc(t.told, func(p told) bool { return !p.standing && now.Sub(p.seen) >= calmTime })
	if now, before := j.now.Receiver, j.before.Receiver; now != nil && now.Selection != nil && before.Selection != nil &&
		now.Selection.Switches > before.Selection.Switches && now.Selection.Leg != 0 {
		message := fmt.Sprintf("TR-02 has switched to leg %d (%s)", now.Selection.Leg, now.Selection.Reason)
		events = append(events, status.Event{Type: status.EventSwitched, Message: message})
	}
	if t.health == "" {
		t.health = status.HealthDisabled
	}
	if v.Health != t.health && !withheld {
		t.health = v.Health
		events = append(events, status.Event{Type: status.EventHealthChanged, Health: v.Health, Message: "health is " + string(v.Health)})
	}
	return events
}

// forgive forgets how often each problem has been raised, so that a new route's are told.
func (t *teller) forgive() {
	for i := range t.told {
		t.told[i].raises = 0
	}
}

// newsworthy leaves out the wait for a new route's first packets, and what a disabled endpoint shares with all the others.
func (j *judgement) newsworthy(f finding) bool {
	if domain := codes[f.code].domain; !j.now.Active() {
		return domain != status.DomainLink && domain != status.DomainSynchronization
	}
	return !j.now.Time.Before(f.quietUntil)
}

func problemEvent(t status.EventType, p status.Problem) status.Event {
	return status.Event{Type: t, Message: p.Message, Problem: &p}
}
