package merge

import "time"

// SetBehind names the legs whose packets wait unread in their sockets. Repair does not wait for those.
func (m *Merger) SetBehind(legs [2]bool) { m.behind = legs }

// Suffices reports whether a leg, read up to the given time, carries the stream on without the other:
// it is delivering, and has left no gap that its parity might not fill.
func (m *Merger) Suffices(leg int, readUntil time.Duration) bool {
	if state := &m.legs[leg]; m.window == nil || m.starting || m.queued > 0 || !state.placed || readUntil-state.heard > time.Millisecond {
		return false
	}
	if m.next > m.high || m.slot(m.next).buf != 0 {
		return true
	}
	return m.cfg.FEC && m.repair.columns > 0 && m.high-m.next <= 2*m.span()
}
