package merge

// handle names a buffer of a pool. Zero names none. Slots hold handles, not slices, so that
// the garbage collector need not scan a window of a million of them.
type handle int32

// pool recycles packet buffers, last freed first, while they are still in the cache.
type pool struct {
	bufs  [][]byte
	spare []handle
	used  int // bytes of the buffers in use
}

const bufferGrain = 128

// put stores a copy of p.
func (p *pool) put(data []byte) handle {
	var h handle
	if n := len(p.spare); n > 0 {
		h, p.spare = p.spare[n-1], p.spare[:n-1]
	} else {
		p.bufs = append(p.bufs, nil)
		h = handle(len(p.bufs))
	}
	buf := p.bufs[h-1]
	// A buffer left from a jumbo datagram is not kept for small ones.
	if cap(buf) < len(data) || cap(buf) > len(data)+2048 {
		buf = make([]byte, 0, (len(data)/bufferGrain+1)*bufferGrain)
	}
	p.bufs[h-1] = append(buf[:0], data...)
	p.used += cap(buf)
	return h
}

func (p *pool) get(h handle) []byte { return p.bufs[h-1] }

func (p *pool) free(h handle) {
	p.used -= cap(p.bufs[h-1])
	p.spare = append(p.spare, h)
}
