// Package health works out what is wrong with an endpoint, in the four domains of AMWA BCP-008.
//
// Each domain is a function that looks at the facts of now and of the sample before, and raises problems.
// The endpoint's health, the states of its domains and its TR-02 alarm all follow from those problems.
// The package owns no clock, socket or goroutine.
package health

import (
	"fmt"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
)

// HoldTime is how long something that happened, such as a lost packet, remains a problem.
const HoldTime = 5 * time.Second

// checks are run in this order. Of equally bad problems, the first speaks for its domain.
var checks = []func(*judgement){
	link,
	connection,
	srt,
	synchronization,
	stream,
	retime,
	transportStream,
}

// key identifies a problem from one sample to the next.
type key struct {
	code status.ProblemCode
	// leg is 1 or 2, or 0 for the endpoint as a whole.
	leg int
}

// finding is a problem with its history.
type finding struct {
	key
	message string
	grade   grade
	since   is05.Time
	// first and last are when it was observed.
	first, last time.Time
	// held means that it stands for HoldTime after it was last observed.
	held bool
	// over means that it is an outage which has ended, and stands because it flaps.
	over bool
	// quietUntil is when it becomes news for the log and the events.
	quietUntil time.Time
}

// Monitor follows one endpoint. The zero value is ready for use.
type Monitor struct {
	before   *Facts
	findings []finding
	// activated is the first sample of the present activation.
	activated time.Time
	// onsets holds when each condition that lasted was asked about became true.
	onsets  map[status.ProblemCode]time.Time
	flows   flows
	outages []outage
	teller  teller
}

// judgement is one sample, as the domains see it.
type judgement struct {
	// now and before are never nil. They are the same at the first sample of an activation, so nothing has risen then.
	now, before *Facts
	// age is the time since the last activation.
	age time.Duration
	// source is the synchronisation domain's to set. See status.Domains.
	source string
	flows  *flows

	previous, findings     []finding
	previousOnsets, onsets map[status.ProblemCode]time.Time
}

// Judge takes the next sample, which it keeps. It returns the endpoint's health, and the events that are due.
func (m *Monitor) Judge(facts *Facts) (Verdict, []status.Event) {
	if m.before == nil || m.before.Activation != facts.Activation || m.before.Enabled != facts.Enabled {
		// What happened on the last route says nothing of this one.
		m.before, m.activated, m.onsets, m.flows, m.outages = facts, facts.Time, nil, flows{}, nil
		m.teller.forgive()
		m.findings = slices.DeleteFunc(m.findings, func(f finding) bool { return f.held })
	}
	j := judgement{now: facts, before: m.before, age: facts.Time.Sub(m.activated), previous: m.findings, previousOnsets: m.onsets, flows: &m.flows}
	for _, check := range checks {
		check(&j)
	}
	m.outages = recurring(&j, m.outages)
	for _, f := range m.findings {
		if f.held && facts.Time.Sub(f.last) < HoldTime && find(j.findings, f.key) == nil {
			j.findings = append(j.findings, f)
		}
	}
	// The older first, so that a domain's message does not change with what happened to be observed in this sample.
	slices.SortStableFunc(j.findings, func(a, b finding) int { return a.first.Compare(b.first) })
	m.before, m.findings, m.onsets = facts, j.findings, j.onsets
	verdict := j.verdict()
	return verdict, m.teller.tell(&j, verdict)
}

func find(findings []finding, k key) *finding {
	for i := range findings {
		if findings[i].key == k {
			return &findings[i]
		}
	}
	return nil
}

// raise reports a problem that stands now. Only the first message for a code counts.
// A message names the cause and what to try. It holds no running count, since each change of it is sent to controllers.
func (j *judgement) raise(code status.ProblemCode, format string, args ...any) {
	j.add(key{code, 0}, false, format, args...)
}

// hold reports something that has happened since the sample before, such as a rise of a counter.
func (j *judgement) hold(code status.ProblemCode, format string, args ...any) {
	j.add(key{code, 0}, true, format, args...)
}

// raiseLeg is raise for the leg of index i.
func (j *judgement) raiseLeg(i int, code status.ProblemCode, format string, args ...any) {
	j.add(key{code, i + 1}, false, format, args...)
}

// holdLeg is hold for the leg of index i.
func (j *judgement) holdLeg(i int, code status.ProblemCode, format string, args ...any) {
	j.add(key{code, i + 1}, true, format, args...)
}

func (j *judgement) add(k key, held bool, format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	if k.leg != 0 {
		message = fmt.Sprintf("leg %d: %s", k.leg, message)
	}
	j.put(finding{key: k, grade: codes[k.code].grade, message: message, held: held})
}

// put dates a finding and takes it. One that is held keeps its first message, so that a cause which varies does not flap.
func (j *judgement) put(f finding) {
	if find(j.findings, f.key) != nil {
		return
	}
	f.since, f.first, f.last = j.now.TAI, j.now.Time, j.now.Time
	if old := find(j.previous, f.key); old != nil {
		f.since, f.first = old.since, old.first
		if f.held && old.held {
			f.message = old.message
		}
	}
	j.findings = append(j.findings, f)
}

// lasted reports whether a condition has been true at every sample for at least d. The code only names the condition.
func (j *judgement) lasted(code status.ProblemCode, condition bool, d time.Duration) bool {
	if !condition {
		return false
	}
	onset, ok := j.previousOnsets[code]
	if !ok {
		onset = j.now.Time
	}
	if j.onsets == nil {
		j.onsets = map[status.ProblemCode]time.Time{}
	}
	j.onsets[code] = onset
	return j.now.Time.Sub(onset) >= d
}
