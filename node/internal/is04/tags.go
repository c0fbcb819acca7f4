package is04

import (
	"errors"
	"maps"
	"strings"
)

// Tags are a resource's named lists of values.
type Tags map[string][]string

// The tags of BCP-002-01 and BCP-002-02.
const (
	TagGroupHint    = "urn:x-nmos:tag:grouphint/v1.0"
	TagManufacturer = "urn:x-nmos:tag:asset:manufacturer/v1.0"
	TagProduct      = "urn:x-nmos:tag:asset:product/v1.0"
	TagInstanceID   = "urn:x-nmos:tag:asset:instance-id/v1.0"
	TagFunction     = "urn:x-nmos:tag:asset:function/v1.0"
)

// With returns a copy of t with more added. Neither it nor a list in it is null in JSON.
func (t Tags) With(more Tags) Tags {
	all := make(Tags, len(t)+len(more))
	maps.Copy(all, t)
	maps.Copy(all, more)
	for name, values := range all {
		if values == nil {
			all[name] = []string{}
		}
	}
	return all
}

// GroupHint is a place in a natural group (BCP-002-01).
type GroupHint struct {
	Group, Role string
	// NodeScope says that the group's name holds across the node, not only in one device.
	NodeScope bool
}

// ParseGroupHint reads group:role, with :device or :node after it or not.
func ParseGroupHint(text string) (GroupHint, error) {
	parts := strings.Split(text, ":")
	for i := range parts {
		parts[i] = strings.TrimSpace(parts[i])
	}
	if len(parts) == 2 {
		parts = append(parts, "device")
	}
	if len(parts) != 3 || parts[0] == "" || parts[1] == "" ||
		!strings.EqualFold(parts[2], "device") && !strings.EqualFold(parts[2], "node") {
		return GroupHint{}, errors.New(`must be "group:role", "group:role:device" or "group:role:node", with no other colon`)
	}
	return GroupHint{parts[0], parts[1], strings.EqualFold(parts[2], "node")}, nil
}

func (h GroupHint) String() string {
	if h.NodeScope {
		return h.Group + ":" + h.Role + ":node"
	}
	return h.Group + ":" + h.Role
}
