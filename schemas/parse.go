package schemas

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// The limits are far above any real request. Without them a small body could
// cost much: the validator works numbers out exactly, so 1e999999 takes a tenth of a second.
const (
	maxDepth          = 16
	maxNumberLength   = 32
	maxExponentDigits = 2
	maxPatchValues    = 1000
	maxBulkEntries    = 10000
)

// limits bounds one kind of body.
type limits struct {
	// values is the most JSON values that it may hold, and excess the message past that.
	values int
	excess string
	// opaque, if set, is a key whose value is skipped, because the caller validates it separately.
	opaque string
}

var (
	patchLimits = limits{values: maxPatchValues, excess: fmt.Sprintf("has more than %d values", maxPatchValues)}
	bulkLimits  = limits{values: 1 + 3*maxBulkEntries, excess: fmt.Sprintf("has more than %d entries", maxBulkEntries), opaque: "params"}
)

// parser builds the document that the validator walks. It reads token by token, since Decode
// would apply no limit and would take a key that is given twice.
type parser struct {
	decoder *json.Decoder
	limits  limits
	values  int
	path    []string
}

func parse(body []byte, limits limits) (any, error) {
	// Checking first puts a syntax error before any other, and refuses text after the value.
	if !json.Valid(body) {
		return nil, syntaxError(body)
	}
	p := parser{decoder: json.NewDecoder(bytes.NewReader(body)), limits: limits}
	p.decoder.UseNumber()
	return p.value()
}

func syntaxError(body []byte) error {
	if len(bytes.TrimSpace(body)) == 0 {
		return &Error{Message: "is empty, and must be JSON"}
	}
	err := json.Unmarshal(body, new(json.RawMessage))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return &Error{Message: fmt.Sprintf("is not JSON: %v, at byte %d", err, syntax.Offset)}
	}
	return &Error{Message: "is not JSON"}
}

func (p *parser) errorf(format string, args ...any) error {
	return &Error{Field: fieldName(p.path), Message: fmt.Sprintf(format, args...)}
}

func (p *parser) value() (any, error) {
	p.values++
	if p.values > p.limits.values {
		return nil, &Error{Message: p.limits.excess}
	}
	if n := len(p.path); n > 0 && p.limits.opaque != "" && p.path[n-1] == p.limits.opaque {
		return nil, p.decoder.Decode(new(json.RawMessage))
	}
	token, err := p.decoder.Token()
	switch token := token.(type) {
	case json.Delim:
		if len(p.path) >= maxDepth {
			return nil, p.errorf("is nested more than %d deep", maxDepth)
		}
		if token == '[' {
			return p.array()
		}
		return p.object()
	case json.Number:
		_, exponent, _ := strings.Cut(strings.ToLower(token.String()), "e")
		if len(token) > maxNumberLength || len(strings.TrimLeft(exponent, "+-")) > maxExponentDigits {
			return nil, p.errorf("is too long a number: the limits are %d characters and an exponent of %d digits",
				maxNumberLength, maxExponentDigits)
		}
	}
	return token, err
}

// child parses the value at one step down the path.
func (p *parser) child(step string) (any, error) {
	p.path = append(p.path, step)
	value, err := p.value()
	p.path = p.path[:len(p.path)-1]
	return value, err
}

func (p *parser) array() (any, error) {
	array := []any{}
	for p.decoder.More() {
		value, err := p.child(strconv.Itoa(len(array)))
		if err != nil {
			return nil, err
		}
		array = append(array, value)
	}
	_, err := p.decoder.Token() // ]
	return array, err
}

func (p *parser) object() (any, error) {
	object := map[string]any{}
	for p.decoder.More() {
		token, err := p.decoder.Token()
		if err != nil {
			return nil, err
		}
		key, _ := token.(string)
		if _, seen := object[key]; seen {
			return nil, &Error{Field: fieldName(append(p.path, key)), Message: "is given twice"}
		}
		if object[key], err = p.child(key); err != nil {
			return nil, err
		}
	}
	_, err := p.decoder.Token() // }
	return object, err
}
