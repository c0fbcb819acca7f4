// Package openapi holds the description of /api/v1/. The tests of package api hold it to the routes and the responses.
package openapi

import (
	_ "embed" // for the description
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"sync"

	"go.yaml.in/yaml/v3"

	"github.com/nmosnode/nmosnode/node/status"
)

//go:embed openapi.yaml
var source []byte

// Document is the description, for encoding/json.
type Document struct{}

// MarshalJSON returns the description, with the anchors of its YAML expanded and the schemas of the status added.
func (Document) MarshalJSON() ([]byte, error) { return converted() }

var converted = sync.OnceValues(func() ([]byte, error) {
	all := schemas{}
	all.of(reflect.TypeFor[status.Status]())
	all.of(reflect.TypeFor[status.Event]())
	all.of(reflect.TypeFor[status.Summary]())
	all.of(reflect.TypeFor[status.Sample]())
	all.of(reflect.TypeFor[status.Announcement]())
	text := slices.Clone(source)
	for name, s := range all {
		body, err := json.Marshal(s)
		if err != nil {
			return nil, err
		}
		text = fmt.Appendf(text, "    %s: %s\n", name, body) // JSON is YAML too.
	}
	var document any
	if err := yaml.Unmarshal(text, &document); err != nil {
		return nil, err
	}
	return json.Marshal(document)
})
