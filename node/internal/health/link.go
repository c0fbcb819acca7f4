package health

import "github.com/nmosnode/nmosnode/node/status"

// link judges the interfaces of the legs, also while the endpoint is disabled: BCP-008 has no inactive link.
func link(j *judgement) {
	for i, leg := range j.now.Legs {
		if leg.Enabled && leg.Fault != "" {
			j.raiseLeg(i, status.ProblemInterface, "%s", leg.Fault)
		}
	}
}
