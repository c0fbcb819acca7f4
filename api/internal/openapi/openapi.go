// Package openapi holds the description of /api/v1/. The tests of package api hold it to the routes and the responses.
package openapi

import (
	_ "embed" // for the description
	"encoding/json"
	"slices"
	"sync"

	"go.yaml.in/yaml/v3"
)

//go:embed openapi.yaml
var source []byte

// JSON returns the description, with the anchors of its YAML expanded.
func JSON() ([]byte, error) {
	body, err := converted()
	return slices.Clip(body), err // An append must not write to the shared array.
}

var converted = sync.OnceValues(func() ([]byte, error) {
	var document any
	if err := yaml.Unmarshal(source, &document); err != nil {
		return nil, err
	}
	return json.Marshal(document)
})
