package openapi

import (
	"cmp"
	"encoding"
	"reflect"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport/mpegts"
)

// schema is as much of JSON Schema as the status needs.
type schema struct {
	Ref         string            `json:"$ref,omitempty"`
	Type        string            `json:"type,omitempty"`
	Format      string            `json:"format,omitempty"`
	Description string            `json:"description,omitempty"`
	Enum        []string          `json:"enum,omitempty"`
	OneOf       []schema          `json:"oneOf,omitempty"`
	Items       *schema           `json:"items,omitempty"`
	Required    []string          `json:"required,omitempty"`
	Properties  map[string]schema `json:"properties,omitempty"`
}

// schemas holds those of the structs, by name.
type schemas map[string]schema

// names has the structs whose schema is not named after the Go type without its Status.
var names = map[reflect.Type]string{
	reflect.TypeFor[node.Status]():          "Status",
	reflect.TypeFor[node.DiscoveryStatus](): "Discovery",
	reflect.TypeFor[node.DiscoveredAPI]():   "Registry",
	reflect.TypeFor[mpegts.Report]():        "TransportStream",
}

// descriptions are those of whole schemas, since a type has no tag.
var descriptions = map[string]string{
	"Endpoint":     "What senders and receivers share.",
	"Failure":      "An activation that failed. It stays until one succeeds.",
	"Leg":          "What the legs of senders and receivers share.",
	"RTCP":         "What every participant in an RTCP session has.",
	"PartA":        "What a sender announces by TR-02.",
	"PartB":        "What a receiver announces by TR-02.",
	"Override":     "An absent field follows the endpoint's health.",
	"Report":       "A reception report (RFC 3550).",
	"Audience":     "Those who report on a flow. What nobody has reported is absent.",
	"Distribution": "Receivers, in buckets that divide the range from min to max equally.",
}

// of returns the schema of a type. That of a struct is added to all, and referred to.
func (all schemas) of(t reflect.Type) schema {
	const ref = "#/components/schemas/"
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.Pointer:
		return all.of(t.Elem())
	case t == reflect.TypeFor[is05.Time]():
		return schema{Ref: ref + "Time"}
	case t == reflect.TypeFor[time.Time]():
		return schema{Type: "string", Format: "date-time"}
	case t.Kind() == reflect.String || t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return schema{Type: "string"}
	case t.Kind() == reflect.Bool:
		return schema{Type: "boolean"}
	case zero.CanInt() || zero.CanUint():
		return schema{Type: "integer"}
	case zero.CanFloat():
		return schema{Type: "number"}
	case t.Kind() == reflect.Slice:
		return schema{Type: "array", Items: new(all.of(t.Elem()))}
	}
	name := cmp.Or(names[t], strings.TrimSuffix(t.Name(), "Status"))
	all[name] = all.object(t, descriptions[name])
	return schema{Ref: ref + name}
}

// object describes a struct by the tags that package status lists.
func (all schemas) object(t reflect.Type, description string) schema {
	object := schema{Type: "object", Description: description, Properties: map[string]schema{}}
	for _, f := range reflect.VisibleFields(t) {
		if f.Anonymous && f.Type.PkgPath() == t.PkgPath() {
			all.of(f.Type) // What several structs share has a schema too. The structs of package counters have none.
		}
		if f.Anonymous || !f.IsExported() {
			continue
		}
		name, omit, _ := strings.Cut(f.Tag.Get("json"), ",")
		s := all.of(f.Type)
		if omit == "" {
			object.Required = append(object.Required, name)
			if f.Type.Kind() == reflect.Pointer {
				s = schema{OneOf: []schema{s, {Type: "null"}}}
			}
		}
		if enum := f.Tag.Get("enum"); enum != "" {
			s.Enum = strings.Split(enum, ",")
		}
		s.Format, s.Description = cmp.Or(f.Tag.Get("format"), s.Format), cmp.Or(f.Tag.Get("doc"), f.Tag.Get("help"))
		object.Properties[name] = s
	}
	return object
}
