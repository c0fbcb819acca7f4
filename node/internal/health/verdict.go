package health

import (
	"time"

	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// internalSource is the synchronisation source of an endpoint that follows no external clock (BCP-008-01).
const internalSource = "internal"

// Verdict is an endpoint's health at one sample.
type Verdict struct {
	Health   status.Health
	Domains  status.Domains
	Problems []status.Problem
	// Alarm is the least that TR-02 should announce.
	Alarm tr02.Alarm
}

var states = [...]status.DomainState{
	advice: status.DomainHealthy, partial: status.DomainPartiallyHealthy, unhealthy: status.DomainUnhealthy, stopped: status.DomainUnhealthy,
}

// verdict derives everything from the problems.
func (j *judgement) verdict() Verdict {
	v := Verdict{Problems: make([]status.Problem, len(j.findings))}
	for i, f := range j.findings {
		v.Problems[i] = j.problem(f)
	}
	link, _ := j.domain(status.DomainLink)
	connection, connectionGrade := j.domain(status.DomainConnection)
	synchronization, synchronizationGrade := j.domain(status.DomainSynchronization)
	stream, streamGrade := j.domain(status.DomainStream)
	if connectionGrade == stopped && j.now.Receiver != nil && streamGrade < stopped {
		stream = connection // There is nothing to decode.
	}
	inactive := status.DomainStatus{State: status.DomainInactive}
	if j.source == internalSource && synchronizationGrade == advice {
		synchronization = inactive
	}
	switch worst := max(connectionGrade, synchronizationGrade, streamGrade); {
	case !j.now.Active():
		v.Health, connection, stream = status.HealthDisabled, inactive, inactive
	case worst == stopped:
		v.Health = status.HealthDown
	case worst > advice:
		v.Health = status.HealthDegraded
	default:
		v.Health = status.HealthOK
	}
	v.Domains = status.Domains{Link: link, Connection: connection, Synchronization: synchronization, Stream: stream, SynchronizationSource: j.source}
	v.Alarm = j.alarm()
	return v
}

func (j *judgement) problem(f finding) status.Problem {
	p := status.Problem{Code: f.code, Domain: codes[f.code].domain, Severity: status.SeverityWarning, Message: f.message, Since: f.since}
	if j.now.Active() && f.grade > advice {
		p.Severity = status.SeverityError
	}
	return p
}

// domain returns a domain's status by its worst problem. What is wrong with a link is wrong with the connection over it too.
func (j *judgement) domain(d status.Domain) (status.DomainStatus, grade) {
	counts := func(f finding) bool {
		of := codes[f.code].domain
		return of == d || of == status.DomainLink && d == status.DomainConnection
	}
	// best is how the better of the legs is.
	best := stopped
	for i, leg := range j.now.Legs {
		worst := partial
		for _, f := range j.findings {
			if counts(f) && f.leg == i+1 {
				worst = max(worst, f.grade)
			}
		}
		if leg.Enabled {
			best = min(best, worst)
		}
	}
	worst, message := advice, ""
	for _, f := range j.findings {
		g := f.grade
		if f.leg != 0 {
			g = min(g, best)
		}
		if counts(f) && g > worst {
			worst, message = g, f.message
		}
	}
	return status.DomainStatus{State: states[worst], Message: message}, worst
}

// alarmMemory is how long something that happened counts towards the alarm. The engine steadies the alarm itself.
const alarmMemory = time.Second

// alarm is major for a standing problem that damages the media, and minor for any other that is more than advice.
// The engine makes it major for one lost packet in a hundred, and critical when the stream stops.
// A sender's flows are alternatives to each other, so only what is wrong with them all counts.
func (j *judgement) alarm() tr02.Alarm {
	alarm := tr02.AlarmNone
	for _, f := range j.findings {
		switch g := f.grade; {
		case g == advice, j.now.Time.Sub(f.last) >= alarmMemory, f.leg != 0 && j.now.Sender != nil, f.leg == 0 && g == stopped:
		case g == unhealthy && !f.held && f.leg == 0:
			alarm = tr02.AlarmMajor
		default:
			alarm = max(alarm, tr02.AlarmMinor)
		}
	}
	return alarm
}
