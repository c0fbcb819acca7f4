package settings

import (
	"reflect"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Environ applies the variables whose names are prefix and then a key's path in upper case,
// joined by underscores: PREFIX_SENDERS_0_INPUT. It returns the names that match no key.
// An empty variable counts as absent.
func (d *Decoder) Environ(environ []string, prefix string, target any) (unknown []string, err error) {
	defer func() { d.variable = "" }()
	// In order of their names, so that a whole list comes before a key of one entry.
	values := map[string]string{}
	var names []string
	for _, variable := range environ {
		if name, value, _ := strings.Cut(variable, "="); strings.HasPrefix(name, prefix) && strings.TrimSpace(value) != "" {
			names = append(names, name)
			values[name] = strings.TrimSpace(value)
		}
	}
	slices.Sort(names)
	for _, name := range names {
		d.variable = name
		found, err := d.set(strings.TrimPrefix(name, prefix), values[name], reflect.ValueOf(target).Elem(), "", "")
		if err != nil {
			return nil, d.Locate(err)
		}
		if !found {
			unknown = append(unknown, name)
		}
	}
	return unknown, nil
}

// maxEntries bounds the index that a variable may give.
const maxEntries = 10000

// set follows what is left of a variable's name down from v, and changes nothing unless it leads to a key.
func (d *Decoder) set(rest, text string, v reflect.Value, key string, tag reflect.StructTag) (found bool, err error) {
	switch {
	case rest == "":
		return true, d.assign(text, v, key, tag)
	case isScalar(v):
	case v.Kind() == reflect.Pointer:
		value := nonNil(v)
		if !value.IsValid() {
			value = reflect.New(v.Type().Elem())
		}
		if found, err = d.set(rest, text, value.Elem(), key, tag); found {
			v.Set(value)
		}
	case v.Kind() == reflect.Slice:
		digits, after, _ := strings.Cut(rest, "_")
		i, notIndex := strconv.Atoi(digits)
		if notIndex != nil || i < 0 || i >= maxEntries {
			break
		}
		list := reflect.MakeSlice(v.Type(), max(v.Len(), i+1), max(v.Len(), i+1))
		reflect.Copy(list, v)
		if found, err = d.set(after, text, list.Index(i), key+"["+strconv.Itoa(i)+"]", tag); found {
			v.Set(list)
		}
	case v.Kind() == reflect.Struct:
		for _, f := range fieldsOf(v.Type()) {
			// The added underscore lets a key match at the end of the name, too.
			if after, ok := strings.CutPrefix(rest+"_", strings.ToUpper(f.name)+"_"); ok && !found {
				found, err = d.set(strings.TrimSuffix(after, "_"), text, v.FieldByIndex(f.index), join(key, f.name), withUnit(f.tag, tag))
			}
		}
	}
	return found, err
}

// assign reads a list or a mapping as YAML, and anything else as it stands.
func (d *Decoder) assign(text string, v reflect.Value, key string, tag reflect.StructTag) error {
	n := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
	if !isScalar(v) && (strings.ContainsAny(text[:1], "[{") || strings.Contains(text, ": ")) {
		parsed, err := parse(text)
		if err != nil {
			return &Error{Place: d.variable, Key: key, Err: err}
		}
		if parsed != nil {
			n = parsed
		}
	}
	return d.decode(n, v, key, tag)
}
