package health

import "github.com/nmosnode/nmosnode/node/status"

const codeMTU status.ProblemCode = "mtu"

// link judges the interfaces of the legs, also while the endpoint is disabled: BCP-008 has no inactive link.
func link(j *judgement) {
	f := j.now
	for i, leg := range f.Legs {
		switch mtu := f.link(leg).MTU; {
		case !leg.Enabled:
		case leg.Fault != "":
			remedy := "check the host's network settings"
			if link := f.link(leg); link.Down && !link.Off {
				remedy = "check its cable and its port on the switch"
			}
			j.raiseLeg(i, status.ProblemInterface, "%s; %s", leg.Fault, remedy)
			if f.Receiver != nil && f.Receiver.Legs[i].Up {
				find(j.findings, key{status.ProblemInterface, i + 1}).grade = partial // A group still arrives without the address.
			}
		case f.Enabled && f.Sender != nil && mtu > 0 && f.Sender.Legs[i].Largest > mtu:
			j.holdLeg(i, codeMTU, "packets exceed the MTU of %s, %d, and leave in fragments, which many receivers drop; raise it, or lower mtu or the size of the input's packets",
				leg.Interface, mtu)
		}
	}
}
