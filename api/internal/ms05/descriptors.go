// Package ms05 describes the control classes and datatypes of AMWA MS-05-02 and of its monitoring feature set.
package ms05

import (
	"encoding/json"
	"fmt"
	"slices"
)

// OID identifies an object.
type OID uint32

// ID identifies a property, a method or an event: the depth of the class that defines it, and its number there.
type ID struct {
	Level uint16 `json:"level"`
	Index uint16 `json:"index"`
}

func (id ID) String() string { return fmt.Sprintf("{level %d, index %d}", id.Level, id.Index) }

// ClassID is a class's ancestry.
type ClassID []int32

// Is reports whether the class is base, or derives from it.
func (c ClassID) Is(base ClassID) bool {
	return len(base) > 0 && len(base) <= len(c) && slices.Equal(c[:len(base)], base)
}

// Text is a string that is null when it is empty.
type Text string

// MarshalJSON implements json.Marshaler.
func (t Text) MarshalJSON() ([]byte, error) {
	if t == "" {
		return []byte("null"), nil
	}
	return json.Marshal(string(t))
}

// null is a member that no descriptor of ours uses.
type null = *struct{}

// Field is an NcFieldDescriptor or an NcParameterDescriptor. One without a type takes any value.
type Field struct {
	Description Text   `json:"description"`
	Name        string `json:"name"`
	Type        Text   `json:"typeName"`
	Nullable    bool   `json:"isNullable"`
	Sequence    bool   `json:"isSequence"`
	Constraints null   `json:"constraints"`
}

func one(name string, typeName Text) Field  { return Field{Name: name, Type: typeName} }
func many(name string, typeName Text) Field { return Field{Name: name, Type: typeName, Sequence: true} }

func maybe(name string, typeName Text) Field { return one(name, typeName).orNull() }
func anything(name string) Field             { return maybe(name, "") }

func (f Field) orNull() Field {
	f.Nullable = true
	return f
}

// Property is an NcPropertyDescriptor.
type Property struct {
	Field
	ID         ID   `json:"id"`
	ReadOnly   bool `json:"isReadOnly"`
	Deprecated bool `json:"isDeprecated"`
}

// Method is an NcMethodDescriptor.
type Method struct {
	Description Text    `json:"description"`
	ID          ID      `json:"id"`
	Name        string  `json:"name"`
	Result      string  `json:"resultDatatype"`
	Parameters  []Field `json:"parameters"`
	Deprecated  bool    `json:"isDeprecated"`
}

// Event is an NcEventDescriptor.
type Event struct {
	Description Text   `json:"description"`
	ID          ID     `json:"id"`
	Name        string `json:"name"`
	Datatype    string `json:"eventDatatype"`
	Deprecated  bool   `json:"isDeprecated"`
}

// Class is an NcClassDescriptor.
type Class struct {
	Description Text       `json:"description"`
	ID          ClassID    `json:"classId"`
	Name        string     `json:"name"`
	FixedRole   Text       `json:"fixedRole"`
	Properties  []Property `json:"properties"`
	Methods     []Method   `json:"methods"`
	Events      []Event    `json:"events"`
}

// kind is an NcDatatypeType.
type kind uint8

const (
	kindPrimitive kind = iota
	kindTypedef
	kindStruct
	kindEnum
)

// Datatype is an NcDatatypeDescriptor of any kind. The members that its kind lacks are nil.
type Datatype struct {
	Description Text    `json:"description"`
	Name        string  `json:"name"`
	Kind        kind    `json:"type"`
	Constraints null    `json:"constraints"`
	Parent      *Text   `json:"parentType,omitzero"`
	Sequence    *bool   `json:"isSequence,omitzero"`
	Fields      []Field `json:"fields,omitzero"`
	Items       []Item  `json:"items,omitzero"`
}

// Item is an NcEnumItemDescriptor.
type Item struct {
	Description Text   `json:"description"`
	Name        string `json:"name"`
	Value       uint16 `json:"value"`
}
