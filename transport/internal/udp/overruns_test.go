package udp

import (
	"testing"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// numberedRun is RTP packets from a sequence number on.
func numberedRun(ssrc uint32, first, count int) []Datagram {
	run := make([]Datagram, count)
	for i := range run {
		p := make(rtp.Packet, 100)
		p.SetHeader(96, false, uint16(first+i), 0, ssrc)
		run[i].Data = p
	}
	return run
}

func TestDroppedBuffersAreCountedInDatagrams(t *testing.T) {
	notRTP := func(int, int) []Datagram { return make([]Datagram, 40) }
	stream := func(first, count int) []Datagram { return numberedRun(7, first, count) }
	for name, c := range map[string]struct {
		size    int // of each buffer before the drop
		step    int // in sequence from one to the next
		run     func(first, count int) []Datagram
		buffers uint32
		missing int
		ssrc    uint32 // after the drop
		want    uint64
	}{
		"without GRO, loss on the wire is left out": {1, 1, stream, 500, 700, 7, 500},
		"buffers of other sizes":                    {40, 40, stream, 100, 1234, 7, 1234},
		"more than a turn of the sequence":          {40, 40, stream, 5000, 190001, 7, 190001},
		"a gap that the buffers cannot have held":   {40, 40, stream, 2, 9000, 7, 80},
		"another sender after the drop":             {40, 40, stream, 100, 1234, 8, 4000},
		"each packet twice":                         {40, 20, stream, 100, 2000, 7, 4000},
		"not RTP":                                   {40, 40, notRTP, 100, 1234, 7, 4000},
	} {
		var o overruns
		const before = 0xfffffff0 // the kernel's count wraps
		o.begin(before)
		for i := range 10 {
			o.note(before, c.run(i*c.step, c.size))
		}
		next := 9*c.step + c.size + c.missing
		o.note(before+c.buffers, numberedRun(c.ssrc, next, c.size))
		o.note(before+c.buffers-1, numberedRun(c.ssrc, next+c.size, c.size))
		if got := o.confirmed.Load(); got != c.want || o.places != 1 {
			t.Errorf("%s: counted %d in %d places, want %d", name, got, o.places, c.want)
		}
	}
}
