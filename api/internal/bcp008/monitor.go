// Package bcp008 turns what is true of a sender or a receiver into what AMWA BCP-008-01 and -02 have its monitor report.
// It owns no clock: every call takes the time.
package bcp008

import "time"

// DefaultDelay is the statusReportingDelay of a new monitor.
const DefaultDelay = 3 * time.Second

// Status has the values that all of BCP-008's status enums share.
type Status uint8

// The statuses, of which the higher is the worse.
const (
	Inactive Status = iota // or NotUsed
	Healthy
	PartiallyHealthy
	Unhealthy
)

// The domains, causes before their effects.
const (
	Link = iota
	Connection
	Synchronization
	Stream
	domains
)

// Condition is a status and its cause.
type Condition struct {
	Status  Status
	Message string
}

// Facts is what is true now. Connection is Inactive only while the endpoint is disabled.
type Facts struct {
	Domains [domains]Condition
	// Source is the synchronization source, or "" if none is found.
	Source string
}

// Report is what a monitor shows. An empty string stands for null.
type Report struct {
	Overall     Condition
	Domains     [domains]Condition
	Transitions [domains]uint64
	Source      string
	Delay       time.Duration
	AutoReset   bool
}

// Monitor reports, for each domain, the worst that was true within the delay. So a fault shows at once,
// and a recovery once it has lasted.
type Monitor struct {
	report  Report
	history [domains]history
	// overall is to the overall status what told is to a domain.
	overall Condition
	// activated and cleared are the times of the last activation and the last reset.
	activated, cleared time.Time
}

// history is a domain's recent past.
type history struct {
	truth Status
	// faults holds, by status, its last cause and when it ceased to be true.
	faults [Unhealthy + 1]struct {
		cause string
		ended time.Time
	}
	// told is the fault that the report last took in.
	told Condition
}

// New returns the monitor of an endpoint that nothing is known of yet.
func New() Monitor { return Monitor{report: Report{Delay: DefaultDelay, AutoReset: true}} }

// Report returns what the monitor shows, as of the last call that took a time.
func (m *Monitor) Report() Report { return m.report }

// Observe takes new facts. activated says that they follow an activation, which a first enabling implies.
// It returns whether that has reset the counters.
func (m *Monitor) Observe(now time.Time, facts Facts, activated bool) (reset bool) {
	m.Advance(now)
	enabled := facts.Domains[Connection].Status != Inactive
	if enabled && (activated || m.history[Connection].truth == Inactive) {
		m.activated = now
		for _, d := range []int{Connection, Stream} {
			m.history[d] = history{truth: Healthy}
		}
		m.Advance(now)
		if reset = m.report.AutoReset; reset {
			m.Reset(now)
		}
	}
	if old := m.report.Source; old != facts.Source && old != "" && facts.Source != "" && facts.Domains[Synchronization].Status == Healthy {
		m.take(now, Synchronization, Condition{PartiallyHealthy, "the synchronisation source changed from " + old + " to " + facts.Source})
		m.Advance(now)
	}
	m.report.Source = facts.Source
	for d, c := range facts.Domains {
		if d == Stream && enabled {
			c.Status = max(c.Status, Healthy) // Only a disabled endpoint's may be Inactive.
		}
		m.take(now, d, c)
	}
	m.Advance(now)
	return reset
}

func (m *Monitor) take(now time.Time, domain int, c Condition) {
	h := &m.history[domain]
	if !m.settling(now, domain) {
		h.faults[h.truth].ended = now
	}
	if c.Status == Inactive {
		*h = history{}
	}
	h.truth, h.faults[c.Status].cause = c.Status, c.Message
}

// settling reports whether a domain's faults are passed over, because the endpoint was just activated.
func (m *Monitor) settling(now time.Time, domain int) bool {
	return (domain == Connection || domain == Stream) && m.within(now, m.activated)
}

func (m *Monitor) within(now, start time.Time) bool { return now.Before(start.Add(m.report.Delay)) }

// Advance brings the report up to a time.
func (m *Monitor) Advance(now time.Time) {
	var worst Condition
	for d := range domains {
		c, shown := m.due(now, d), &m.report.Domains[d]
		if shown.Status != Inactive && c.Status > shown.Status {
			m.report.Transitions[d]++
		}
		m.show(now, shown, &m.history[d].told, c)
		if c.Status > worst.Status {
			worst = c
		}
	}
	if m.history[Connection].truth == Inactive {
		worst = Condition{}
	}
	m.show(now, &m.report.Overall, &m.overall, worst)
}

// due returns the condition that a domain should show.
func (m *Monitor) due(now time.Time, domain int) Condition {
	h := &m.history[domain]
	if m.settling(now, domain) {
		return Condition{Status: min(h.truth, Healthy)}
	}
	for s := Unhealthy; s > Healthy; s-- {
		if h.truth == s || m.within(now, h.faults[s].ended) {
			return Condition{s, h.faults[s].cause}
		}
	}
	return Condition{Status: h.truth}
}

// show keeps the cause of a fault that has ended. That of one which outlasts a reset returns after the delay.
func (m *Monitor) show(now time.Time, shown, told *Condition, c Condition) {
	switch {
	case c.Status > Healthy && (c != *told || !m.within(now, m.cleared)):
		shown.Message = c.Message
	case c.Status <= Healthy && shown.Status > Healthy && shown.Message != "":
		shown.Message = "Previously: " + shown.Message
	}
	shown.Status, *told = c.Status, c
}

// Next returns when Advance may next change the report, if it can without new facts.
func (m *Monitor) Next(now time.Time) (next time.Time, ok bool) {
	consider := func(start time.Time) {
		if end := start.Add(m.report.Delay); end.After(now) && (!ok || end.Before(next)) {
			next, ok = end, true
		}
	}
	for d := range domains {
		h, shown := &m.history[d], m.report.Domains[d].Status
		if shown < h.truth {
			consider(m.activated)
		}
		if shown > h.truth {
			consider(h.faults[shown].ended)
		}
		if shown > Healthy {
			consider(m.cleared)
		}
	}
	return next, ok
}

// Reset clears the transition counters and the messages.
func (m *Monitor) Reset(now time.Time) {
	m.Advance(now)
	m.cleared, m.report.Transitions, m.report.Overall.Message = now, [domains]uint64{}, ""
	for d := range domains {
		m.report.Domains[d].Message = ""
	}
}

// SetDelay changes the reporting delay. What is being delayed follows the new one, and what is over stays over.
func (m *Monitor) SetDelay(now time.Time, delay time.Duration) {
	m.Advance(now)
	forget := func(start *time.Time) {
		if !m.within(now, *start) {
			*start = time.Time{}
		}
	}
	forget(&m.activated)
	forget(&m.cleared)
	for d := range domains {
		for s := range m.history[d].faults {
			forget(&m.history[d].faults[s].ended)
		}
	}
	m.report.Delay = delay
	m.Advance(now)
}

// SetAutoReset says whether an activation resets the counters and the messages.
func (m *Monitor) SetAutoReset(on bool) { m.report.AutoReset = on }
