package merge

import "time"

// Emitted tells of the packet that emit has been given, during that call: when it arrived,
// or was missed if parity rebuilt it, and how many restarts of the sender came before it.
func (m *Merger) Emitted() (at time.Duration, restarts uint64) {
	return m.slot(m.next - 1).at, m.stats.Restarts
}
