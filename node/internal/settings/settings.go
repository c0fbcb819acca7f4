// Package settings fills a struct from YAML and from the environment, as people write them,
// and says where a value is wrong.
//
// A field is a key if it has a yaml tag. Further tags refine it:
//
//	enum:"a,b"    one of these words, in any letter case
//	range:"1,9"   a number or a duration within these bounds
//	unit:"Hz"     a rate in Hz, b/s or kb/s, which may be written with any multiple; keys within take it too
//	path:"file"   a path, which is relative to the configuration file
//
// Keys match in any letter case, and with hyphens for underscores.
package settings

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
)

// Error is a fault in the value of one key.
type Error struct {
	// Place is the file and line, or the environment variable, where it is known.
	Place string
	// Key is the whole path of the key, such as "senders[0].input".
	Key string
	Err error
}

func (e *Error) Error() string {
	text := e.Err.Error()
	for _, prefix := range []string{e.Key, e.Place} {
		if prefix != "" {
			text = prefix + ": " + text
		}
	}
	return text
}

func (e *Error) Unwrap() error { return e.Err }

// Errorf returns an *Error for a key.
func Errorf(key, format string, args ...any) error {
	return &Error{Key: key, Err: fmt.Errorf(format, args...)}
}

// Under places err, which may name a key itself, under an outer key. It returns nil for nil.
func Under(key string, err error) error {
	if err == nil {
		return nil
	}
	if inner, ok := errors.AsType[*Error](err); ok {
		return &Error{Key: join(key, inner.Key), Err: inner.Err}
	}
	return &Error{Key: key, Err: err}
}

func join(outer, inner string) string {
	if outer == "" || inner == "" || inner[0] == '[' {
		return outer + inner
	}
	return outer + "." + inner
}

// field is a key of a struct.
type field struct {
	name  string
	index []int
	tag   reflect.StructTag
}

var fieldCache sync.Map // reflect.Type to []field

// fieldsOf lists the keys of a struct, those of inlined structs included.
func fieldsOf(t reflect.Type) []field {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.([]field)
	}
	var fields []field
	for f := range t.Fields() {
		name, option, _ := strings.Cut(f.Tag.Get("yaml"), ",")
		if option == "inline" {
			for _, inner := range fieldsOf(f.Type) {
				fields = append(fields, field{inner.name, append([]int{f.Index[0]}, inner.index...), inner.tag})
			}
		} else if name != "" && name != "-" {
			fields = append(fields, field{name, f.Index, f.Tag})
		}
	}
	fieldCache.Store(t, fields)
	return fields
}

// sameWord reports whether two keys or keywords differ only in letter case, surrounding space, or hyphens for underscores.
func sameWord(a, b string) bool {
	plain := func(s string) string { return strings.ReplaceAll(strings.TrimSpace(s), "-", "_") }
	return strings.EqualFold(plain(a), plain(b))
}

// nearest returns the key that takes the fewest edits to reach from name.
func nearest(name string, fields []field) string {
	name = strings.ToLower(name[:min(len(name), 64)])
	best, least := "", 0
	for _, f := range fields {
		if d := distance(name, strings.ToLower(f.name)); best == "" || d < least {
			best, least = f.name, d
		}
	}
	return best
}

// distance counts the letters to add and remove, so that a short key is not near to everything.
func distance(a, b string) int {
	common := make([]int, len(b)+1)
	for i := range len(a) {
		diagonal := 0
		for j := range len(b) {
			next := max(common[j], common[j+1])
			if a[i] == b[j] {
				next = diagonal + 1
			}
			diagonal, common[j+1] = common[j+1], next
		}
	}
	return len(a) + len(b) - 2*common[len(b)]
}

// Keys lists the path of every key of a struct, with "[]" for the entries of a list.
func Keys(t reflect.Type) []string {
	var keys []string
	for _, f := range fieldsOf(t) {
		name, inner := f.name, t.FieldByIndex(f.index).Type
		keys = append(keys, name)
		for inner.Kind() == reflect.Slice || inner.Kind() == reflect.Pointer {
			if inner.Kind() == reflect.Slice {
				name += "[]"
			}
			inner = inner.Elem()
		}
		if inner.Kind() == reflect.Struct {
			for _, key := range Keys(inner) {
				keys = append(keys, join(name, key))
			}
		}
	}
	return keys
}

// Changed lists the top-level keys whose values differ between two structs of one type.
func Changed[T any](a, b T) []string {
	var keys []string
	x, y := reflect.ValueOf(a), reflect.ValueOf(b)
	for _, f := range fieldsOf(x.Type()) {
		if !reflect.DeepEqual(x.FieldByIndex(f.index).Interface(), y.FieldByIndex(f.index).Interface()) {
			keys = append(keys, f.name)
		}
	}
	return keys
}
