package spool

import (
	"slices"
	"time"
	"unsafe"

	"github.com/nmosnode/nmosnode/transport/internal/record"
)

const (
	// endSize and runSize are what the backlog spends on each payload and each run beside their bytes.
	endSize = 4
	runSize = int(unsafe.Sizeof(runStart{}))
	// keepBacklog is the most buffer that is kept once a backlog has gone.
	keepBacklog = 4 << 20
)

// run is payloads of one format with no gap between them, or one frame.
type run struct {
	format Format
	span   record.Span
	data   []byte
	// ends has the offset in data at which each payload ends. A frame has none.
	ends []int32
	// packets is how many it came in.
	packets int
}

// whole returns how many packets lie whole in the first n bytes, and how many bytes are left over.
func (r run) whole(n int) (packets, excess int) {
	if n == len(r.data) {
		return r.packets, 0
	}
	if packets, _ = slices.BinarySearch(r.ends, int32(n)+1); packets == 0 {
		return 0, n
	}
	return packets, n - int(r.ends[packets-1])
}

// backlog is what waits to be written.
type backlog struct {
	data    []byte
	ends    []int32
	runs    []runStart
	packets int
	// since is when the first run came.
	since time.Time
}

// runStart is where a run begins in a backlog's data and ends. A frame has a buffer of its own.
type runStart struct {
	format     Format
	span       record.Span
	data, ends int
	frame      []byte
	packets    int
}

func (b *backlog) size() int { return len(b.data) + endSize*len(b.ends) + runSize*len(b.runs) }

func (b *backlog) add(payload []byte, f *Format, s record.Span) {
	if n := len(b.runs) - 1; n < 0 || b.runs[n].span.At+b.runs[n].span.Length != s.At || b.runs[n].format != *f {
		b.runs = append(b.runs, runStart{format: *f, span: record.Span{At: s.At, Missing: s.Missing}, data: len(b.data), ends: len(b.ends)})
	}
	last := &b.runs[len(b.runs)-1]
	b.data = append(b.data, payload...)
	b.ends = append(b.ends, int32(len(b.data)-last.data))
	last.span.Length += s.Length
	last.packets++
	b.packets++
}

func (b *backlog) addFrame(frame []byte, packets int, f *Format, s record.Span) {
	b.runs = append(b.runs, runStart{format: *f, span: s, frame: frame, packets: packets})
	b.packets += packets
}

func (b *backlog) run(i int) run {
	start := &b.runs[i]
	r := run{format: start.format, span: start.span, data: start.frame, packets: start.packets}
	if r.data == nil {
		r.ends = b.ends[start.ends:][:start.packets]
		r.data = b.data[start.data:][:r.ends[len(r.ends)-1]]
	}
	return r
}

func (b *backlog) reset() {
	if cap(b.data) > keepBacklog && len(b.data) < keepBacklog/4 {
		*b = backlog{}
	}
	*b = backlog{data: b.data[:0], ends: b.ends[:0], runs: b.runs[:0]}
}
