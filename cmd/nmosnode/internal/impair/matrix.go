package impair

// matrix is where a stream's columns lie, learnt from its parity. Each column is placed by itself,
// so a sender that staggers them is followed too.
type matrix struct {
	columns, rows int64
	// tops maps a packet's number modulo L to that of the first packet in its column, modulo L x D.
	tops map[int64]int64
}

func mod(n, m int64) int64 { return (n%m + m) % m }

func (m *matrix) size() int64 { return m.columns * m.rows }

func (m *matrix) known() bool { return m.columns > 0 && int64(len(m.tops)) == m.columns }

// observe takes a column, and reports whether it contradicts those before, which are then forgotten.
func (m *matrix) observe(base int64, offset, na int) (changed bool) {
	l, d := int64(offset), int64(na)
	top, placed := m.tops[mod(base, l)]
	changed = l != m.columns || d != m.rows || placed && top != mod(base, l*d)
	if changed {
		*m = matrix{columns: l, rows: d, tops: map[int64]int64{}}
	}
	m.tops[mod(base, l)] = mod(base, l*d)
	return changed
}

// top returns the first packet of the column that holds n.
func (m *matrix) top(n int64) int64 {
	return n - mod(n-m.tops[mod(n, m.columns)], m.size())
}

// next returns the first packet at or after from that lies index packets into a matrix.
func (m *matrix) next(from, index int64) int64 {
	// A matrix starts at the column whose top does not follow that of the one before.
	origin := m.tops[0]
	for c := range m.columns {
		if top := m.tops[c]; m.top(top-1) != top-1 {
			origin = top
			break
		}
	}
	return from + mod(origin+index-from, m.size())
}

// neighbour returns the next packet after n in its column, going round to the top and passing over
// the packet spare. The result is empty if the column is too short to have one.
func (m *matrix) neighbour(n, spare int64) []int64 {
	top := m.top(n)
	for i := int64(1); i < m.rows; i++ {
		if other := top + mod(n-top+i*m.columns, m.size()); other != spare {
			return []int64{other}
		}
	}
	return nil
}
