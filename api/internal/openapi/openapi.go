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

// JSON returns the description, with the anchors of its YAML expanded and the schemas of the status added.
func JSON() ([]byte, error) {
	body, err := converted()
	return slices.Clip(body), err // An append must not write to the shared array.
}

var converted = sync.OnceValues(func() ([]byte, error) {
	all := schemas{}
	all.of(reflect.TypeFor[status.Status]())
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
