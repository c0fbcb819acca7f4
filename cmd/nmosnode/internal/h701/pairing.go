package h701

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
)

// dimension is a column or a row.
type dimension uint8

const (
	column dimension = iota
	row
	dimensions
)

func (d dimension) String() string { return [dimensions]string{"column", "row"}[d] }

// portOffset returns how far above the media's port the dimension's belongs.
func (d dimension) portOffset() int { return 2 + 2*int(d) }

// Filter picks media streams by their destination. A zero field matches any.
type Filter struct {
	Address netip.Addr
	Port    uint16
}

func (f Filter) matches(a netip.AddrPort) bool {
	return (f.Port == 0 || f.Port == a.Port()) && (!f.Address.IsValid() || f.Address == a.Addr())
}

// session is a media flow with the parity that protects it.
type session struct {
	media  *flow
	parity [dimensions]*flow
	// ports are where the parity should go.
	ports [dimensions]int
}

func newSession(media *flow, o Options) *session {
	s := &session{media: media}
	for d := range dimensions {
		s.ports[d] = int(media.destination.Port()) + d.portOffset()
		if port := configured(o.FECPorts, d); port != 0 && o.matches(media.destination) {
			s.ports[d] = int(port)
		}
	}
	return s
}

func (s *session) protected() bool { return s.parity != [dimensions]*flow{} }

// findSessions pairs a capture's flows, and returns those that the filter picks. It is an error if there are none.
func findSessions(file io.ReaderAt, o Options) ([]*session, error) {
	flows, err := survey(file)
	if err != nil {
		return nil, err
	}
	var all []*session
	var parity []*flow
	for _, f := range flows {
		if f.parity {
			parity = append(parity, f)
		} else {
			all = append(all, newSession(f, o))
		}
	}
	// Parity in its proper place is paired first, so that none from elsewhere takes the place.
	for _, affinity := range []func(*session, *flow) int{(*session).inPlace, (*session).following} {
		parity = slices.DeleteFunc(parity, func(p *flow) bool { return attach(p, all, affinity) })
	}
	picked := slices.DeleteFunc(all, func(s *session) bool {
		return !o.matches(s.media.destination) || o.Port == 0 && !s.protected() && !s.media.isRTP()
	})
	if len(picked) == 0 {
		return nil, notFound(flows, o.Filter)
	}
	return picked, nil
}

// attach gives parity to the session with which it has most affinity, if with any.
func attach(parity *flow, all []*session, affinity func(*session, *flow) int) bool {
	var best *session
	most := 0
	for _, s := range all {
		if a := affinity(s, parity); a > most && s.parity[s.dimensionOf(parity)] == nil {
			best, most = s, a
		}
	}
	if best != nil {
		best.parity[best.dimensionOf(parity)] = parity
	}
	return best != nil
}

func portDistance(media, parity *flow) int {
	return int(parity.destination.Port()) - int(media.destination.Port())
}

func follows(media, parity *flow) bool {
	return parity.mostly(parity.as[parity.layout()].follows[media])
}

func (s *session) inPlace(parity *flow) int {
	media, port := s.media, int(parity.destination.Port())
	if media.source != parity.source || media.destination.Addr() != parity.destination.Addr() || !slices.Contains(s.ports[:], port) {
		return 0
	}
	return 1 + count(port == s.ports[s.dimensionOf(parity)]) + 2*count(follows(media, parity))
}

// following finds the media of parity that was sent to another port or address, by its sequence numbers.
func (s *session) following(parity *flow) int {
	media := s.media
	if !follows(media, parity) || !media.isRTP() {
		return 0
	}
	shared := 2*count(media.destination.Addr() == parity.destination.Addr()) + count(media.source == parity.source)
	return shared<<17 - abs(portDistance(media, parity))
}

// dimensionOf goes by what the packets say, and by the port only where they are ambiguous:
// the columns of a matrix one packet wide have offset 1 too.
func (s *session) dimensionOf(parity *flow) dimension {
	l, port := parity.layout(), int(parity.destination.Port())
	e := &parity.as[l]
	if parity.mostly(e.unit) &&
		(port == s.ports[row] && port != s.ports[column] || l == layout1 && parity.mostly(e.rowBit) || l == layout5 && port != s.ports[column]) {
		return row
	}
	return column
}

func notFound(flows []*flow, filter Filter) error {
	if len(flows) == 0 {
		return errors.New("the capture holds no RTP: it has no UDP packets other than RTCP")
	}
	what := "no RTP media stream"
	if filter.Address.IsValid() {
		what += fmt.Sprintf(" to %v", filter.Address)
	}
	if filter.Port != 0 {
		what += fmt.Sprintf(" on port %d", filter.Port)
	}
	return fmt.Errorf("the capture holds %s; it has %s", what, describe(flows))
}

// describe lists the busiest flows.
func describe(flows []*flow) string {
	const most = 8
	flows = slices.Clone(flows)
	slices.SortStableFunc(flows, func(a, b *flow) int { return b.packets - a.packets })
	var parts []string
	for _, f := range flows[:min(most, len(flows))] {
		kind := "other UDP"
		switch {
		case f.parity:
			kind = "FEC"
		case f.isRTP():
			kind = "RTP"
		case f.mostly(f.transport):
			kind = "a transport stream without RTP"
		}
		parts = append(parts, fmt.Sprintf("%s from %v to %v", kind, f.source, f.destination))
	}
	if len(flows) > most {
		parts = append(parts, fmt.Sprintf("%d more", len(flows)-most))
	}
	return strings.Join(parts, ", ")
}
