package impair

// grid is where a stream's columns lie, learnt from its parity. Each column is placed by itself,
// so a sender that staggers them is followed too.
type grid struct {
	columns, rows int64
	// tops maps a packet's number modulo L to that of the first packet in its column, modulo L x D.
	tops map[int64]int64
}

func mod(n, m int64) int64 { return (n%m + m) % m }

func (g *grid) size() int64 { return g.columns * g.rows }

func (g *grid) known() bool { return g.columns > 0 && int64(len(g.tops)) == g.columns }

// observe takes a column, and reports whether it contradicts those before, which are then forgotten.
func (g *grid) observe(base int64, offset, na int) (changed bool) {
	l, d := int64(offset), int64(na)
	top, placed := g.tops[mod(base, l)]
	if changed = l != g.columns || d != g.rows || placed && top != mod(base, l*d); changed {
		*g = grid{columns: l, rows: d, tops: map[int64]int64{}}
	}
	g.tops[mod(base, l)] = mod(base, l*d)
	return changed
}

// top returns the first packet of the column that holds n.
func (g *grid) top(n int64) int64 {
	return n - mod(n-g.tops[mod(n, g.columns)], g.size())
}

// next returns the first packet at or after from that lies index packets into a matrix.
func (g *grid) next(from, index int64) int64 {
	// A matrix starts at the column whose top does not follow that of the one before.
	origin := g.tops[0]
	for c := range g.columns {
		if top := g.tops[c]; g.top(top-1) != top-1 {
			origin = top
			break
		}
	}
	return from + mod(origin+index-from, g.size())
}

// neighbour returns the next packet after n in its column, going round to the top and passing over
// the packet spare. The result is empty if the column is too short to have one.
func (g *grid) neighbour(n, spare int64) []int64 {
	top := g.top(n)
	for i := int64(1); i < g.rows; i++ {
		if other := top + mod(n-top+i*g.columns, g.size()); other != spare {
			return []int64{other}
		}
	}
	return nil
}
