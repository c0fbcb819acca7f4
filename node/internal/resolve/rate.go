package resolve

import "time"

const (
	// rateWindow is the time over which a rate is averaged. It spans several groups of pictures.
	rateWindow = 10 * time.Second
	// lowWindows is how many windows running a variable rate must be low, before that is taken for more than a quiet scene.
	lowWindows = 30
)

// rateMeter turns samples of a bit rate into a figure that seldom changes, since each change is a new version in IS-04.
type rateMeter struct {
	published int
	// replace is set once another stream has begun, until it has given a sample.
	replace bool

	// The present window.
	start      time.Time
	sum, count int64
	variable   bool
	// low counts the windows running whose mean was under half of published, and highest is the highest of those.
	low, highest int
}

// restart says that the next sample is of another stream.
func (m *rateMeter) restart() { *m = rateMeter{published: m.published, replace: true} }

// observe takes a rate, or zero while there is none, and reports whether the figure has changed.
func (m *rateMeter) observe(now time.Time, rate int, constant bool) bool {
	if rate <= 0 {
		return false
	}
	if m.published == 0 || m.replace {
		return m.publish(rate)
	}
	if m.count == 0 {
		m.start = now
	}
	m.sum, m.count, m.variable = m.sum+int64(rate), m.count+1, m.variable || !constant
	if now.Sub(m.start) < rateWindow {
		return false
	}
	mean, variable := int(m.sum/m.count), m.variable
	m.sum, m.count, m.variable = 0, 0, false
	withHeadroom := func(rate int) int { return rate + rate/10 }
	switch {
	case !variable:
		return m.publish(mean)
	case mean > withHeadroom(m.published):
		return m.publish(withHeadroom(mean))
	case mean >= m.published/2:
		m.low, m.highest = 0, 0
		return false
	}
	m.low, m.highest = m.low+1, max(m.highest, mean)
	return m.low >= lowWindows && m.publish(withHeadroom(m.highest))
}

// publish takes a new figure, unless it is within 2 % of the old.
func (m *rateMeter) publish(rate int) (changed bool) {
	if changed = max(rate-m.published, m.published-rate) > m.published/50; !changed {
		rate = m.published
	}
	*m = rateMeter{published: rate}
	return changed
}
