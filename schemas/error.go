package schemas

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/xeipuuv/gojsonschema"
)

// Error says what is wrong with a request body.
type Error struct {
	// Field is the path of the value, such as "transport_params[0].destination_port".
	// It is empty for the body as a whole.
	Field string
	// Message completes a sentence that starts with the field.
	Message string
}

func (e *Error) Error() string {
	return cmp.Or(e.Field, "the body") + " " + e.Message
}

// explain returns one of the validator's findings, the same one every time, or nil if all are of valid ext_ keys.
func (s *Schema) explain(findings []gojsonschema.ResultError) error {
	var explained []*Error
	for _, finding := range findings {
		if err := s.describe(finding); err != nil {
			explained = append(explained, err)
		}
	}
	if len(explained) == 0 {
		return nil
	}
	return slices.MinFunc(explained, func(a, b *Error) int {
		return cmp.Or(cmp.Compare(a.Field, b.Field), cmp.Compare(a.Message, b.Message))
	})
}

var extKey = regexp.MustCompile(`^ext_[a-zA-Z0-9_]+$`)

// describe replaces the validator's terms, which speak of patterns and anyOf, with the schema's description.
// It returns nil for a valid ext_ key.
func (s *Schema) describe(finding gojsonschema.ResultError) *Error {
	path := strings.Split(finding.Context().String("\x00"), "\x00")[1:]
	at := outlineAt(s.file, path)
	key, _ := finding.Details()["property"].(string)
	wanted := at.Description
	switch finding.Type() {
	case "required":
		return &Error{Field: fieldName(append(path, key)), Message: "is missing"}
	case "additional_property_not_allowed":
		path = append(path, key)
		if !at.AllowsExt || !extKey.MatchString(key) {
			known := strings.Join(slices.Sorted(maps.Keys(at.Properties)), ", ")
			return &Error{Field: fieldName(path), Message: "is not a known key; the keys are " + known}
		}
		switch finding.Value().(type) {
		case []any, map[string]any:
			wanted = "a string, a number, true, false or null"
		default:
			return nil
		}
	}
	value, _ := json.Marshal(finding.Value()) // It came from JSON.
	return &Error{Field: fieldName(path), Message: fmt.Sprintf("must be %s, not %s", wanted, shorten(string(value)))}
}

func fieldName(path []string) string {
	var name strings.Builder
	for _, step := range path {
		if _, err := strconv.ParseUint(step, 10, 32); err == nil {
			name.WriteString("[" + step + "]")
			continue
		}
		if name.Len() > 0 {
			name.WriteByte('.')
		}
		name.WriteString(cmp.Or(shorten(step), `""`))
	}
	return name.String()
}

// shorten keeps a message readable whatever the request held.
func shorten(text string) string {
	const most = 60
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "..."
}
