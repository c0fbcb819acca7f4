package schemas

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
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
	// opaque, if set, is a key whose value is passed over, to be judged apart.
	opaque string
}

var (
	patchLimits = limits{values: maxPatchValues, excess: fmt.Sprintf("has more than %d values", maxPatchValues)}
	bulkLimits  = limits{values: 1 + 3*maxBulkEntries, excess: fmt.Sprintf("has more than %d entries", maxBulkEntries), opaque: "params"}
)

// parser builds the document that the validator walks, within the limits. It takes valid JSON apart
// by itself: json.Decoder's tokens would cost more than the validation.
type parser struct {
	rest []byte
	// left counts its values down.
	left limits
	path []string
}

func parse(body []byte, limits limits) (any, error) {
	if !json.Valid(body) {
		return nil, syntaxError(body)
	}
	p := parser{rest: body, left: limits}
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

// separators is what may stand between two tokens.
const separators = " \t\r\n,:"

// token returns the next bracket, string, number or word.
func (p *parser) token() []byte {
	text, end := bytes.TrimLeft(p.rest, separators), 1
	switch text[0] {
	case '[', ']', '{', '}':
	case '"':
		for ; text[end] != '"'; end++ {
			if text[end] == '\\' {
				end++
			}
		}
		end++
	default:
		if end = bytes.IndexAny(text, separators+"]}"); end < 0 {
			end = len(text)
		}
	}
	p.rest = text[end:]
	return text[:end]
}

// more reports whether an array or object has another member. If not, it passes the closing bracket.
func (p *parser) more() bool {
	if p.rest = bytes.TrimLeft(p.rest, separators); p.rest[0] != ']' && p.rest[0] != '}' {
		return true
	}
	p.rest = p.rest[1:]
	return false
}

// skip passes over a value of any size.
func (p *parser) skip() {
	for depth := 0; ; {
		switch p.token()[0] {
		case '[', '{':
			depth++
		case ']', '}':
			depth--
		}
		if depth == 0 {
			return
		}
	}
}

func unquote(token []byte) string {
	if !bytes.ContainsRune(token, '\\') && utf8.Valid(token) {
		return string(token[1 : len(token)-1])
	}
	var text string
	_ = json.Unmarshal(token, &text) // it is valid
	return text
}

func (p *parser) value() (any, error) {
	if p.left.values--; p.left.values < 0 {
		return nil, &Error{Message: p.left.excess}
	}
	if n := len(p.path); n > 0 && p.left.opaque != "" && p.path[n-1] == p.left.opaque {
		p.skip()
		return nil, nil
	}
	token := p.token()
	switch first := token[0]; first {
	case '[', '{':
		if len(p.path) >= maxDepth {
			return nil, p.errorf("is nested more than %d deep", maxDepth)
		}
		if first == '[' {
			return p.array()
		}
		return p.object()
	case '"':
		return unquote(token), nil
	case 't', 'f':
		return first == 't', nil
	case 'n':
		return nil, nil
	}
	number := string(token)
	_, exponent, _ := strings.Cut(strings.ToLower(number), "e")
	if len(number) > maxNumberLength || len(strings.TrimLeft(exponent, "+-")) > maxExponentDigits {
		return nil, p.errorf("is too long a number: the limits are %d characters and an exponent of %d digits",
			maxNumberLength, maxExponentDigits)
	}
	return json.Number(number), nil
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
	for p.more() {
		value, err := p.child(strconv.Itoa(len(array)))
		if err != nil {
			return nil, err
		}
		array = append(array, value)
	}
	return array, nil
}

func (p *parser) object() (any, error) {
	object := map[string]any{}
	for p.more() {
		key := unquote(p.token())
		if _, seen := object[key]; seen {
			return nil, &Error{Field: fieldName(append(p.path, key)), Message: "is given twice"}
		}
		var err error
		if object[key], err = p.child(key); err != nil {
			return nil, err
		}
	}
	return object, nil
}
