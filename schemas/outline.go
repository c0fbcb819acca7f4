package schemas

import (
	"encoding/json"
	"path"
	"strings"
	"sync"
)

// outline is the part of a schema that this package reads itself.
type outline struct {
	Ref         string              `json:"$ref"`
	Description string              `json:"description"`
	Definitions map[string]*outline `json:"definitions"`
	Properties  map[string]*outline `json:"properties"`
	Items       *outline            `json:"items"`
	// AllowsExt permits IS-05's ext_ keys. It stands for patternProperties, whose expression
	// gojsonschema compiles again for every key, at four times the cost of all the rest.
	AllowsExt bool `json:"x-allows-ext"`
}

var outlines = sync.OnceValue(func() map[string]*outline {
	byFile := map[string]*outline{}
	for _, entry := range must(files.ReadDir(".")) {
		o := new(outline)
		byFile[entry.Name()] = must(o, json.Unmarshal(must(files.ReadFile(entry.Name())), o))
	}
	return byFile
})

// outlineAt returns the schema of the value at a path that the validator reported.
func outlineAt(file string, steps []string) *outline {
	o := outlines()[file]
	for _, step := range steps {
		o = o.child(step).target()
	}
	return o
}

func (o *outline) child(step string) *outline {
	if o.Items != nil {
		return o.Items
	}
	if property, ok := o.Properties[step]; ok {
		return property
	}
	return o
}

// target follows a reference, which is to a file's own definitions or properties.
func (o *outline) target() *outline {
	file, pointer, ok := strings.Cut(o.Ref, "#")
	if !ok {
		return o
	}
	root := outlines()[file]
	if path.Dir(pointer) == "/definitions" {
		return root.Definitions[path.Base(pointer)]
	}
	return root.Properties[path.Base(pointer)]
}
