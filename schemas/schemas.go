// Package schemas validates IS-05 request bodies, and names the field that is wrong.
package schemas

import (
	"embed"
	"fmt"
	"sync"

	"github.com/xeipuuv/gojsonschema"
)

//go:embed *.json
var files embed.FS

// base gives the embedded files the absolute names that references need. Nothing is fetched.
const base = "embedded://schemas/"

// Schema describes one kind of request body. It is safe for concurrent use.
type Schema struct {
	file     string
	limits   limits
	compiled func() *gojsonschema.Schema
}

// The request bodies of IS-05, for the RTP transport.
var (
	// Sender is a PATCH of a sender's staged parameters.
	Sender = newSchema("sender.json", patchLimits)
	// Receiver is a PATCH of a receiver's staged parameters.
	Receiver = newSchema("receiver.json", patchLimits)
	// ReceiverV10 is Receiver for IS-05 v1.0, where transport_file may lack data or type.
	ReceiverV10 = newSchema("receiver-v1.0.json", patchLimits)
	// Bulk is the outer part of a bulk request: each entry's params are judged apart.
	Bulk = newSchema("bulk.json", bulkLimits)
)

func newSchema(file string, limits limits) *Schema {
	return &Schema{file: file, limits: limits, compiled: sync.OnceValue(func() *gojsonschema.Schema { return must(compile(file)) })}
}

func compile(file string) (*gojsonschema.Schema, error) {
	loader := gojsonschema.NewSchemaLoader()
	for _, entry := range must(files.ReadDir(".")) {
		text := must(files.ReadFile(entry.Name()))
		if err := loader.AddSchema(base+entry.Name(), gojsonschema.NewBytesLoader(text)); err != nil {
			return nil, err
		}
	}
	return loader.Compile(gojsonschema.NewReferenceLoader(base + file))
}

// must stops on a fault in the embedded files, which no request can cause.
func must[T any](value T, err error) T {
	if err != nil {
		panic(fmt.Sprintf("schemas: %v", err))
	}
	return value
}

// Validate checks that body is one JSON value within the limits, and that it fits the schema.
// A failure is an *Error.
func (s *Schema) Validate(body []byte) error {
	document, err := parse(body, s.limits)
	if err != nil {
		return err
	}
	result, err := s.compiled().Validate(gojsonschema.NewRawLoader(document))
	if err != nil {
		return &Error{Message: err.Error()}
	}
	return s.explain(result.Errors())
}
