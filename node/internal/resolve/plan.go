package resolve

import (
	"fmt"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport"
)

// Plan is a set of parameters, resolved.
type Plan struct {
	// Requested keeps "auto", and Legs has the values.
	Requested is05.Params
	Legs      []is05.Leg
	Paths     []Path
	// Network is what it was resolved on.
	Network *Network
	// Doubt is why a leg does not suit the addresses that its interface has. It waits for another,
	// which is right for a route that was accepted before, but not for a new request.
	Doubt error
	// One of these is for the engine.
	Sender   transport.SenderParams
	Receiver transport.ReceiverParams
}

// Eventual returns what the engine will be given once no leg waits, as far as the addresses are known.
func (p *Plan) Eventual(kind is05.Kind) (transport.SenderParams, transport.ReceiverParams) {
	sender, receiver := p.Sender, p.Receiver
	for i, path := range p.Paths {
		if path.Waiting == "" {
			continue
		}
		if path.Waiting = ""; kind == is05.Sender {
			sender.Legs = slices.Clone(sender.Legs)
			sender.Legs[i] = engineSenderLeg(p.Legs[i], path)
		} else {
			receiver.Legs = slices.Clone(receiver.Legs)
			receiver.Legs[i] = engineReceiverLeg(p.Legs[i], path, p.Requested.Description())
		}
	}
	return sender, receiver
}

// Unresolved returns an error if an enabled leg's "auto" has no answer. A missing interface is not
// such a case: it must not keep the other leg off air.
func (p *Plan) Unresolved() error {
	for i, path := range p.Paths {
		if path.noFamily && p.Requested.MasterEnable && p.Legs[i].RTPEnabled.Get() {
			return fmt.Errorf("transport_params[%d] cannot be resolved: %s", i, path.Waiting)
		}
	}
	return nil
}

// Halves returns the plan with each of its legs alone for the engine, if that is to run two.
func (p *Plan) Halves() []*Plan {
	first, second := *p, *p
	if legs := p.Sender.Legs; len(legs) == 2 && legs[0].Enabled && legs[1].Enabled {
		first.Sender.Legs, second.Sender.Legs = []transport.SenderLeg{legs[0], {}}, []transport.SenderLeg{{}, legs[1]}
	} else if legs := p.Receiver.Legs; len(legs) == 2 && legs[0].Enabled && legs[1].Enabled {
		first.Receiver.Legs, second.Receiver.Legs = []transport.ReceiverLeg{legs[0], {}}, []transport.ReceiverLeg{{}, legs[1]}
	} else {
		return nil
	}
	return []*Plan{&first, &second}
}

// String says where each leg goes, for the log.
func (p *Plan) String() string {
	words := make([]string, len(p.Legs))
	for i, l := range p.Legs {
		words[i] = l.Destination().String() + " on " + p.Paths[i].Name
		if !l.RTPEnabled.Get() {
			words[i] = "off"
		} else if p.Paths[i].Waiting != "" {
			words[i] += " (waiting)"
		}
	}
	return strings.Join(words, ", ")
}
