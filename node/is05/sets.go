package is05

import (
	"slices"
	"strings"
)

// ParameterSet is one of IS-05's optional sets of transport parameters. Its keys start with its name.
type ParameterSet string

// The sets that an endpoint may leave out.
const (
	SetFEC  ParameterSet = "fec"
	SetRTCP ParameterSet = "rtcp"
)

// WithSets returns the parameters of an endpoint that has only some of the optional sets. Nil means all of them.
// Legs keeps the values of the others, which the JSON leaves out and no patch may name.
func (p Params) WithSets(sets []ParameterSet) Params {
	p.noFEC, p.noRTCP = sets != nil && !slices.Contains(sets, SetFEC), sets != nil && !slices.Contains(sets, SetRTCP)
	return p
}

// ShownLegs returns Legs without the keys of the sets that are left out. It must not be changed.
func (p Params) ShownLegs() []Leg {
	if !p.noFEC && !p.noRTCP {
		return p.Legs
	}
	legs := slices.Clone(p.Legs)
	for k, key := range legKeys {
		if p.leftOut(key) == "" {
			continue
		}
		for i := range legs {
			legs[i].field(k).clear()
		}
	}
	return legs
}

// leftOut returns the set of a key if the endpoint leaves that out, or else "".
func (p Params) leftOut(key string) ParameterSet {
	switch {
	case p.noFEC && strings.HasPrefix(key, string(SetFEC)):
		return SetFEC
	case p.noRTCP && strings.HasPrefix(key, string(SetRTCP)):
		return SetRTCP
	}
	return ""
}
