package node

import (
	"net/netip"
	"slices"
)

// Constraints is one leg's entry of /constraints: every key that the leg has, and what narrows it.
type Constraints map[string]Constraint

// Constraint narrows one transport parameter beyond IS-05's schema.
type Constraint struct {
	Enum        []string `json:"enum,omitempty"`
	Maximum     int      `json:"maximum,omitempty"`
	Description string   `json:"description,omitempty"`
}

// Constraints returns the constraints of each leg, as a version of IS-05 shows them.
func (e *Endpoint) Constraints(version APIVersion) []Constraints {
	net := e.node.network.Load()
	all := make([]Constraints, len(e.defaults))
	for i, leg := range e.defaults {
		all[i] = Constraints{}
		e.role.constrain(all[i], net.addresses(i))
		leg = leg.view(version)
		for _, key := range legKeys {
			if leg.param(key).IsZero() {
				delete(all[i], key)
			} else if _, narrowed := all[i][key]; !narrowed {
				all[i][key] = Constraint{}
			}
		}
	}
	return all
}

func addressEnum(addrs []netip.Addr) Constraint {
	enum := make([]string, len(addrs))
	for i, addr := range addrs {
		enum[i] = addr.String()
	}
	return Constraint{Enum: enum}
}

// localAddress returns the parameter that binds a leg to an interface, and its key.
func (e *Endpoint) localAddress(leg Leg) (key string, addr Param[netip.Addr]) {
	if e.kind == Sender {
		return "source_ip", leg.SourceIP
	}
	return "interface_ip", leg.InterfaceIP
}

// checkInterfaces refuses a request that names an address that is not ours. One that was
// staged earlier may stay: its interface is then waited for.
func (e *Endpoint) checkInterfaces(before, after Params, net *network) error {
	for i, leg := range after.Legs {
		key, local := e.localAddress(leg)
		if _, old := e.localAddress(before.Legs[i]); local == old || local.IsAuto() {
			continue
		}
		if ours := net.addresses(i); !slices.Contains(ours, local.Get()) {
			return legError(i, key, "is %s, which is not an address of this node's interfaces: they have %s", local.Get(), ours)
		}
	}
	return nil
}
