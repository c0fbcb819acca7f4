package sdp

import (
	"slices"
	"strings"
)

// noAddress stands for what a c= line lacks, since pion/sdp wants a word there.
const noAddress = "-"

// markBlanks finds the legs that a device has left unfilled, beside one that has a destination.
func (d *document) markBlanks(legs []*section) {
	i := slices.IndexFunc(legs, func(s *section) bool { return s.port() != 0 && !s.lacksAddress() })
	if i < 0 {
		return
	}
	other, _, _ := legs[i].readConnection()
	for _, s := range legs {
		if s.port() == 0 || !s.lacksAddress() {
			continue
		}
		// For unicast from a known source, 0.0.0.0 leaves the address to the receiver.
		address, _, err := s.readConnection()
		if sources, _ := new(document).readSources(s, address); err == nil && len(sources) > 0 && !other.IsMulticast() {
			continue
		}
		s.blank = true
		d.warn(s.start.errorf("this leg has no destination address, so it is off"))
	}
}

// lacksAddress reports whether the section's c= line is missing, empty or all zeros, or on an inactive leg is any word.
func (s *section) lacksAddress() bool {
	c := s.connectionLine()
	if c == nil {
		return true
	}
	text, _, _ := strings.Cut(c.value, "/")
	address, err := parseAddress(text)
	return text == noAddress || address.IsUnspecified() || err != nil && s.inactive()
}

// off reports whether the section describes nothing to listen to.
func (s *section) off() bool { return s.port() == 0 || s.blank }
