package resolve

import "github.com/nmosnode/nmosnode/node/internal/is04"

// assignGroups gives each endpoint its place in a natural group (BCP-002-01). Without group_hint, the group has
// the endpoint's label, and a relay joins that of its receiver. A place that is taken or cannot be spelt is left out.
func (s *Setup) assignGroups() {
	taken, receivers := map[is04.GroupHint]bool{}, map[string]is04.GroupHint{}
	for _, e := range s.Endpoints {
		e.Group, _ = is04.ParseGroupHint(e.Config.GroupHint) // zero without one
		taken[e.Group] = true
	}
	for _, e := range s.Endpoints {
		hint := is04.GroupHint{Group: e.Config.Label, Role: "Receiver"}
		if e.Sender != nil {
			hint.Role = "Sender"
			if relayed, ok := receivers[e.Sender.Input.Relays]; ok {
				hint = relayed
				hint.Role = "Relay " + e.Config.Label
			}
		}
		if spelt, _ := is04.ParseGroupHint(hint.String()); e.Config.GroupHint == "" && spelt == hint && !taken[hint] {
			e.Group, taken[hint] = hint, true
		}
		if e.Receiver != nil {
			receivers[e.Config.Label] = e.Group
		}
	}
}
