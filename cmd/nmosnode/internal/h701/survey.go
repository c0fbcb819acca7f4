package h701

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/capture"
)

const (
	// maxFlows bounds the survey's table, and maxSourcePorts each flow's list.
	maxFlows       = 20000
	maxSourcePorts = 64
	// sample is how many of a flow's first packets decide what it carries.
	sample = 256
)

// flowKey leaves out the source port, which a sender may change as it runs.
type flowKey struct {
	source      netip.Addr
	destination netip.AddrPort
}

func keyOf(d *capture.Datagram) flowKey { return flowKey{d.Source.Addr(), d.Destination} }

// flow is what a first reading of a capture shows of the packets between two addresses.
type flow struct {
	flowKey
	first       place
	packets     int
	sourcePorts []uint16
	// shortest and longest are the sizes of its RTP packets.
	shortest, longest int
	// seq is that of the latest packet, and inSequence counts those sampled that came just after the one before.
	seq        uint16
	inSequence int
	// transport counts the packets sampled that were a bare transport stream.
	transport int
	// as holds the evidence for the flow being parity, in each layout.
	as [layouts]evidence
	// parity is decided from the evidence, once the whole capture has been read.
	parity bool
}

// evidence counts, among the packets sampled, those that show each trait of parity.
type evidence struct {
	previous header
	// exact packets have every fixed bit right. Steady ones keep the shape and advance the base.
	exact, steady int
	rowBit, unit  int
	// shifted packets have the header further on than it belongs, as media that parity carries may.
	shifted int
	// follows counts packets whose base lay just behind another flow's sequence number.
	follows map[*flow]int
	// span is the largest offset x NA of any packet.
	span int
}

// survey lists the flows of a capture, in the order of their first packets.
func survey(file io.ReaderAt) ([]*flow, error) {
	var flows []*flow
	index := map[flowKey]*flow{}
	for d, err := range capture.Datagrams(file) {
		if err != nil {
			return nil, err
		}
		if isRTCP(d.Payload) {
			continue
		}
		f := index[keyOf(d)]
		if f == nil {
			if len(flows) == maxFlows {
				return nil, fmt.Errorf("the capture has over %d UDP flows: filter it first", maxFlows)
			}
			f = &flow{flowKey: keyOf(d), first: placeOf(d)}
			index[f.flowKey] = f
			flows = append(flows, f)
		}
		f.observe(d, flows)
	}
	findParity(flows)
	return flows, nil
}

func placeOf(d *capture.Datagram) place {
	if len(d.Payload) < rtpHeader {
		return place{frame: d.Frame}
	}
	return place{d.Frame, rtp(d.Payload).seq()}
}

func (f *flow) observe(d *capture.Datagram, flows []*flow) {
	f.packets++
	if port := d.Source.Port(); len(f.sourcePorts) < maxSourcePorts && !slices.Contains(f.sourcePorts, port) {
		f.sourcePorts = append(f.sourcePorts, port)
	}
	if len(d.Payload) < rtpHeader {
		return
	}
	p, sampled := rtp(d.Payload), f.packets <= sample
	f.shortest, f.longest = min(cmp.Or(f.shortest, len(p)), len(p)), max(f.longest, len(p))
	step := distance(f.seq, p.seq())
	if sampled && isTS(p) {
		f.transport++
	} else if sampled && p.version() == 2 && f.packets > 1 && step >= 0 && step <= maxMisorder {
		f.inSequence++
	}
	f.seq = p.seq()
	if len(p) < rtpHeader+fecHeader || !sampled && !f.hasParityForm() && !f.isSteady() {
		return
	}
	for l := range layouts {
		e, h := &f.as[l], l.read(p)
		if h.span() <= maxSpan {
			e.span = max(e.span, h.span())
		}
		if sampled {
			// A second copy, as a capture on several interfaces holds, counts as the first did.
			e.weigh(l, h, f, flows, step == 0)
		}
	}
}

func (e *evidence) weigh(l layout, h header, f *flow, flows []*flow, repeated bool) {
	exact := l.exact(h.fields)
	advance := distance(e.previous.snBase, h.snBase)
	steady := h.shape == e.previous.shape && advance > 0 && advance <= 2*max(h.span(), maxMisorder)
	steady = steady || repeated && exact && e.steady > 0
	e.previous = header{snBase: h.snBase, shape: h.shape}
	e.exact += count(exact)
	e.steady += count(steady)
	e.shifted += count(h.shift > 0)
	e.rowBit += int(h.rowBit())
	e.unit += count(h.offset == 1)
	if !exact && !steady {
		return
	}
	for _, media := range flows {
		related := media.source == f.source || media.destination.Addr() == f.destination.Addr()
		if behind := distance(h.snBase, media.seq); related && media != f && behind >= -1 && behind <= 3*min(h.span(), maxSpan)+maxMisorder {
			if e.follows == nil {
				e.follows = map[*flow]int{}
			}
			e.follows[media]++
		}
	}
}

func (e *evidence) weight() int { return 2*(e.exact+e.steady) - e.shifted }

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

// mostly reports whether n is more than half of the packets sampled.
func (f *flow) mostly(n int) bool { return 2*n > min(f.packets, sample) }

// layout returns the FEC header that suits the flow better.
func (f *flow) layout() layout {
	if f.as[layout5].weight() > f.as[layout1].weight() {
		return layout5
	}
	return layout1
}

// hasParityForm reports whether the flow's packets have a FEC header. Media can have the few fixed bits
// of ST 2022-5, so there the base must advance too.
func (f *flow) hasParityForm() bool {
	l := f.layout()
	e := &f.as[l]
	return f.mostly(e.exact) && (l == layout1 || f.mostly(e.steady+1))
}

func (f *flow) isSteady() bool {
	e := &f.as[f.layout()]
	return e.steady >= 2 && 3*e.steady >= 2*(min(f.packets, sample)-1)
}

// protects finds parity even with a faulty header: it is one FEC header longer than its media, and keeps
// pace with it or sits on its ports. A counter or a constant in a payload can mimic a header, but not both.
func (f *flow) protects(media *flow) bool {
	d := portDistance(media, f)
	beside := media.destination.Addr() == f.destination.Addr() && (d == column.portOffset() || d == row.portOffset())
	return f.longest == media.longest+fecHeader && (f.isSteady() && follows(media, f) || f.hasParityForm() && beside)
}

// findParity marks the flows that protect another, and those with an advancing FEC header that none protects.
func findParity(flows []*flow) {
	protected := map[*flow]bool{}
	for _, f := range flows {
		if !f.hasParityForm() && !f.isSteady() {
			continue
		}
		for _, media := range flows {
			if f.protects(media) {
				f.parity, protected[media] = true, true
			}
		}
	}
	for _, f := range flows {
		advances := f.as[f.layout()].steady > 0 || f.packets == 1
		f.parity = f.parity || f.hasParityForm() && advances && !protected[f]
	}
}

func (f *flow) isRTP() bool { return f.inSequence > 0 && f.mostly(f.inSequence+1) }
