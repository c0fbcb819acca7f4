package controller

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/node"
)

const (
	// minIDPrefix is a UUID's first group, which no label is likely to be by chance.
	minIDPrefix   = 8
	maxCandidates = 20
)

// Name returns NODE/LABEL, or the id of an endpoint without a label.
func Name(e api.RemoteEndpoint) string {
	switch {
	case e.Label == "":
		return Printable(e.ID)
	case e.Node == "" || strings.HasPrefix(e.Label, e.Node+"/"):
		return Printable(e.Label)
	}
	return Printable(e.Node + "/" + e.Label)
}

// Printable escapes what another node's text could do to a terminal or a table.
func Printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// NameError is a name that matches no endpoint, or several.
type NameError struct {
	Name string
	// Wanted is "sender", "receiver" or "sender or receiver".
	Wanted    string
	Ambiguous bool
	// Candidates holds the matches or, if there is none, what is similar.
	Candidates []api.RemoteEndpoint
}

func (e *NameError) Error() string {
	var b strings.Builder
	if e.Ambiguous {
		fmt.Fprintf(&b, "%q names more than one %s; give NODE/LABEL or the id:", e.Name, e.Wanted)
	} else {
		fmt.Fprintf(&b, "no %s is named %q", e.Wanted, e.Name)
		if len(e.Candidates) > 0 {
			b.WriteString("; these are similar:")
		}
	}
	for i, c := range e.Candidates {
		if i == maxCandidates {
			fmt.Fprintf(&b, "\n  and %d more", len(e.Candidates)-i)
			break
		}
		fmt.Fprintf(&b, "\n  %s  %s %s", Printable(c.ID), c.Kind, Name(c))
	}
	return b.String()
}

// Find returns the one endpoint that a name stands for, among the given kinds or else both.
func (c *Controller) Find(name string, kinds ...node.Kind) (api.RemoteEndpoint, error) {
	found, err := c.FindAll(name, kinds...)
	if err != nil {
		return api.RemoteEndpoint{}, err
	}
	if len(found) > 1 {
		return api.RemoteEndpoint{}, &NameError{Name: name, Wanted: wanted(kinds), Ambiguous: true, Candidates: found}
	}
	return found[0], nil
}

// FindAll returns the endpoints that a name matches in the strictest way that matches any:
// as an id, a label, NODE/LABEL, either of those in another letter case, or the start of an id.
func (c *Controller) FindAll(name string, kinds ...node.Kind) ([]api.RemoteEndpoint, error) {
	lower := strings.ToLower(name)
	for _, matches := range []func(api.RemoteEndpoint) bool{
		func(e api.RemoteEndpoint) bool { return strings.EqualFold(e.ID, name) },
		func(e api.RemoteEndpoint) bool { return e.Label == name || e.Node+"/"+e.Label == name },
		func(e api.RemoteEndpoint) bool {
			return strings.EqualFold(e.Label, name) || strings.EqualFold(e.Node+"/"+e.Label, name)
		},
		func(e api.RemoteEndpoint) bool { return len(name) >= minIDPrefix && strings.HasPrefix(e.ID, lower) },
	} {
		if found := c.filter(func(e api.RemoteEndpoint) bool {
			return name != "" && (len(kinds) == 0 || slices.Contains(kinds, e.Kind)) && matches(e)
		}); len(found) > 0 {
			return found, nil
		}
	}
	return nil, &NameError{Name: name, Wanted: wanted(kinds), Candidates: c.filter(func(e api.RemoteEndpoint) bool {
		return name != "" && (e.ID == lower || strings.Contains(strings.ToLower(e.Node+"/"+e.Label), lower))
	})}
}

func (c *Controller) filter(keep func(api.RemoteEndpoint) bool) []api.RemoteEndpoint {
	kept := []api.RemoteEndpoint{}
	for _, e := range c.Endpoints {
		if keep(e) {
			kept = append(kept, e)
		}
	}
	return kept
}

func wanted(kinds []node.Kind) string {
	if len(kinds) == 1 {
		return string(kinds[0])
	}
	return "sender or receiver"
}

// Names maps each id to its Name.
func (c *Controller) Names() map[string]string {
	names := make(map[string]string, len(c.Endpoints))
	for _, e := range c.Endpoints {
		names[e.ID] = Name(e)
	}
	return names
}

// Select returns the endpoints that the names match, or all if there are no names.
// A node's label selects all its endpoints.
func (c *Controller) Select(names []string) ([]api.RemoteEndpoint, error) {
	chosen := map[string]bool{}
	for _, name := range names {
		found, err := c.FindAll(name)
		if err != nil {
			found = c.filter(func(e api.RemoteEndpoint) bool {
				return name != "" && (strings.EqualFold(e.Node, name) || e.NodeID == name)
			})
		}
		if len(found) == 0 {
			return nil, err
		}
		for _, e := range found {
			chosen[e.ID] = true
		}
	}
	return c.filter(func(e api.RemoteEndpoint) bool { return len(names) == 0 || chosen[e.ID] }), nil
}

// Completions returns, for each endpoint of the given kinds, the shortest name that is its alone.
func (c *Controller) Completions(kinds ...node.Kind) []string {
	endpoints := c.filter(func(e api.RemoteEndpoint) bool { return len(kinds) == 0 || slices.Contains(kinds, e.Kind) })
	uses := map[string]int{}
	for _, e := range endpoints {
		uses[e.Label]++
		uses[e.Node+"/"+e.Label]++
	}
	var names []string
	for _, e := range endpoints {
		name := Printable(e.ID)
		for _, shorter := range []string{e.Node + "/" + e.Label, e.Label} {
			if e.Label != "" && uses[shorter] == 1 && Printable(shorter) == shorter {
				name = shorter
			}
		}
		names = append(names, name)
	}
	return names
}
