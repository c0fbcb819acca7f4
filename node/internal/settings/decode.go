package settings

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Aliases multiply, so that a small file could stand for a huge one.
const (
	maxValues = 1 << 20
	maxDepth  = 32
)

// Decoder fills a struct from its sources, and remembers where each key came from.
type Decoder struct {
	// File names the configuration file, if there is one.
	File string
	// LegacyLine is the first line of the file that was not UTF-8, or 0.
	// Letters beyond ASCII are then a guess, which only comments may hold.
	LegacyLine int

	// variable is the environment variable being read, if any.
	variable      string
	places        map[string]place
	values, depth int
}

type place struct {
	variable string
	line     int
}

// Text decodes a YAML document into the struct that target points to.
func (d *Decoder) Text(text string, target any) error {
	root, err := parse(text)
	if err != nil {
		if d.LegacyLine > 0 {
			err = fmt.Errorf("%w; line %d is not UTF-8, so first save the file as UTF-8", err, d.LegacyLine)
		}
		return &Error{Place: d.File, Err: err}
	}
	if root == nil {
		return nil
	}
	return d.Locate(d.decode(root, reflect.ValueOf(target).Elem(), "", ""))
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

// Locate adds to an *Error the place that its key, or the nearest key around it, came from.
func (d *Decoder) Locate(err error) error {
	fault, ok := errors.AsType[*Error](err)
	if !ok || fault.Place != "" {
		return err
	}
	for key := fault.Key; ; key = key[:max(strings.LastIndexAny(key, ".["), 0)] {
		if p, ok := d.places[key]; ok {
			return &Error{Place: d.describe(p), Key: fault.Key, Err: fault.Err}
		}
		if key == "" {
			return err
		}
	}
}

func (d *Decoder) describe(p place) string {
	return cmp.Or(p.variable, fmt.Sprintf("%s line %d", d.File, p.line))
}

// Path returns where a path in the configuration leads: a relative one starts at the file's directory.
func (d *Decoder) Path(path string) string {
	if path == "" || path == "-" || filepath.IsAbs(path) || d.File == "" {
		return path
	}
	return filepath.Join(filepath.Dir(d.File), path)
}

func (d *Decoder) decode(n *yaml.Node, v reflect.Value, key string, tag reflect.StructTag) error {
	if d.places == nil {
		d.places = map[string]place{}
	}
	d.places[key] = place{d.variable, n.Line}
	defer d.leave()
	if err := d.enter(key, 1); err != nil {
		return err
	}
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if isNull(n) {
		v.SetZero()
		return nil
	}
	if v.Kind() == reflect.Pointer {
		v.Set(cmp.Or(nonNil(v), reflect.New(v.Type().Elem())))
		v = v.Elem()
	}
	if custom, ok := v.Addr().Interface().(yaml.Unmarshaler); ok {
		return Under(key, custom.UnmarshalYAML(n))
	}
	switch {
	case isScalar(v):
		return Under(key, d.scalar(n, v, tag))
	case v.Kind() == reflect.Slice:
		return d.list(n, v, key, tag)
	case v.Kind() == reflect.Interface:
		return Under(key, n.Decode(v.Addr().Interface()))
	case n.Kind != yaml.MappingNode:
		return notMapping(n, key)
	}
	return d.mapping(n, v, key, tag, map[string]bool{})
}

// enter counts values and one level of depth against their limits. Call leave whatever it returns.
func (d *Decoder) enter(key string, values int) error {
	d.values += values
	d.depth++
	if d.values > maxValues || d.depth > maxDepth {
		return Errorf(key, "too many values, or aliases that contain themselves")
	}
	return nil
}

func (d *Decoder) leave() { d.depth-- }

func notMapping(n *yaml.Node, key string) error {
	return Errorf(key, "must be keys with values, as in \"key: value\", not %s", show(n))
}

func nonNil(pointer reflect.Value) reflect.Value {
	if pointer.IsNil() {
		return reflect.Value{}
	}
	return pointer
}

// list also takes one entry alone, and unquoted values parted by commas.
func (d *Decoder) list(n *yaml.Node, v reflect.Value, key string, tag reflect.StructTag) error {
	entries := n.Content
	switch n.Kind {
	case yaml.MappingNode:
		entries = []*yaml.Node{n}
	case yaml.ScalarNode:
		words := []string{n.Value}
		if n.Style&^yaml.TaggedStyle == 0 {
			words = strings.Split(n.Value, ",")
		}
		for _, word := range words {
			if strings.TrimSpace(word) != "" {
				entries = append(entries, &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: word, Line: n.Line})
			}
		}
	}
	v.Set(reflect.MakeSlice(v.Type(), len(entries), len(entries)))
	for i, entry := range entries {
		if err := d.decode(entry, v.Index(i), key+"["+strconv.Itoa(i)+"]", tag); err != nil {
			return err
		}
	}
	return nil
}

// mapping fills a struct, or a map with string keys. It passes over the keys in given, and adds its own.
func (d *Decoder) mapping(n *yaml.Node, v reflect.Value, key string, outer reflect.StructTag, given map[string]bool) error {
	seen := map[string]int{}
	for pair := range slices.Chunk(n.Content, 2) {
		name, value := strings.TrimSpace(pair[0].Value), pair[1]
		if pair[0].ShortTag() == "!!merge" {
			continue
		}
		fail := func(format string, args ...any) error {
			return &Error{Place: d.describe(place{d.variable, pair[0].Line}), Key: key, Err: fmt.Errorf(format, args...)}
		}
		var entry reflect.Value
		var tag reflect.StructTag
		if v.Kind() == reflect.Map {
			entry = reflect.New(v.Type().Elem()).Elem()
		} else {
			fields := fieldsOf(v.Type())
			i := slices.IndexFunc(fields, func(f field) bool { return f.name == name })
			if i < 0 {
				i = slices.IndexFunc(fields, func(f field) bool { return sameWord(f.name, name) })
			}
			if i < 0 {
				return fail("unknown key %q; the nearest known key is %q", name, nearest(name, fields))
			}
			name, entry, tag = fields[i].name, v.FieldByIndex(fields[i].index), withUnit(fields[i].tag, outer)
		}
		if line, twice := seen[name]; twice {
			return fail("%q is given twice, first on line %d", name, line)
		}
		seen[name] = pair[0].Line
		if given[name] {
			continue
		}
		given[name] = true
		if err := d.decode(value, entry, join(key, name), tag); err != nil {
			return err
		}
		if v.Kind() == reflect.Map {
			v.Set(cmp.Or(nonNil(v), reflect.MakeMap(v.Type())))
			v.SetMapIndex(reflect.ValueOf(name).Convert(v.Type().Key()), entry)
		}
	}
	for pair := range slices.Chunk(n.Content, 2) {
		if pair[0].ShortTag() != "!!merge" {
			continue
		}
		if err := d.merge(pair[1], v, key, outer, given); err != nil {
			return err
		}
	}
	return nil
}

// merge applies the value of a "<<" key. As in YAML, the first to give a key gives all of its value.
func (d *Decoder) merge(n *yaml.Node, v reflect.Value, key string, outer reflect.StructTag, given map[string]bool) error {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	defer d.leave()
	if err := d.enter(key, 1+len(n.Content)/2); err != nil || isNull(n) {
		return err
	}
	switch n.Kind {
	case yaml.MappingNode:
		return d.mapping(n, v, key, outer, given)
	case yaml.SequenceNode:
		for _, source := range n.Content {
			if err := d.merge(source, v, key, outer, given); err != nil {
				return err
			}
		}
		return nil
	}
	return notMapping(n, key)
}

// show describes a value for a message.
func show(n *yaml.Node) string {
	switch n.Kind {
	case yaml.SequenceNode:
		return "a list"
	case yaml.MappingNode:
		return "keys with values"
	}
	if address, _, hasQuery := strings.Cut(n.Value, "?"); hasQuery && strings.Contains(address, "://") {
		return fmt.Sprintf("%.60q", address+"?...") // An option may be a passphrase.
	}
	return fmt.Sprintf("%.60q", n.Value)
}
