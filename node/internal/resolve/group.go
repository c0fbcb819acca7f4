package resolve

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

// assignGroups gives each endpoint its place in a natural group (BCP-002-01). Without group_hint, the group has
// the endpoint's label, a relay joins that of its receiver, and the senders of an ffmpeg: file share one.
// A place that is taken or cannot be spelt is left out.
func (s *Setup) assignGroups() {
	taken, receivers := map[is04.GroupHint]bool{}, map[string]is04.GroupHint{}
	for _, e := range s.Endpoints {
		e.Group, _ = is04.ParseGroupHint(e.Config.GroupHint) // zero without one
		taken[e.Group] = true
	}
	clips := s.clipGroups()
	for _, e := range s.Endpoints {
		hint := is04.GroupHint{Group: e.Config.Label, Role: "Receiver"}
		if e.Sender != nil {
			hint.Role = "Sender"
			if relayed, ok := receivers[e.Sender.Input.Relays]; ok {
				hint = relayed
				hint.Role = "Relay " + e.Config.Label
			} else if shared, ok := clips[e.Sender.Input.Clip]; ok {
				hint = shared
				hint.Role = spellable(e.Config.Label)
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

// clipGroups returns the group of each file that FFmpeg plays: that of one of its senders' group_hint, or else the file's name.
func (s *Setup) clipGroups() map[string]is04.GroupHint {
	groups, named := map[string]is04.GroupHint{}, map[string]int{}
	for _, e := range s.Endpoints {
		if e.Sender == nil || e.Sender.Input.Clip == "" {
			continue
		}
		clip := e.Sender.Input.Clip
		if _, known := groups[clip]; !known {
			name := spellable(filepath.Base(e.Sender.Input.Engine.Path))
			if named[name]++; named[name] > 1 {
				name = fmt.Sprintf("%s (%d)", name, named[name])
			}
			groups[clip] = is04.GroupHint{Group: name}
		}
		groups[clip] = cmp.Or(e.Group, groups[clip])
	}
	return groups
}

// spellable returns a name without what a group hint cannot hold.
func spellable(name string) string {
	return strings.Join(strings.Fields(strings.ReplaceAll(strings.ToValidUTF8(name, "?"), ":", " ")), " ")
}
