package srtp

// windowSize is how far a packet may trail the newest: as far as a 16-bit sequence can tell.
const windowSize = 1 << 15

// window remembers which recent indexes have been used (RFC 3711 3.3.2). The zero value is empty.
// It is a ring, since pion's detector shifts all its bits for each packet.
type window struct {
	next int64 // one more than the highest used
	used *[windowSize / 64]uint64
}

func (w *window) empty() bool { return w.used == nil }

// fresh reports whether index is sure not to have been used.
func (w *window) fresh(index int64) bool {
	if w.empty() || index >= w.next {
		return true
	}
	return index >= w.next-windowSize && w.used[index%windowSize/64]&(1<<(index%64)) == 0
}

// use takes a fresh index, which is never negative.
func (w *window) use(index int64) {
	if w.empty() || index-w.next >= windowSize {
		w.used, w.next = new([windowSize / 64]uint64), index
	}
	for ; w.next <= index; w.next++ {
		w.used[w.next%windowSize/64] &^= 1 << (w.next % 64)
	}
	w.used[index%windowSize/64] |= 1 << (index % 64)
}
