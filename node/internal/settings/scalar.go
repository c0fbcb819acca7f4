package settings

import (
	"encoding"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// ByteSize is a number of bytes, which may be written with a unit: 512KiB, 64 MiB, 1GB.
type ByteSize int64

var (
	sizeSyntax = regexp.MustCompile(`^(\d{1,12}) *(?:([kmg])(i?))?b?$`)
	// YAML 1.1 reads a leading zero as octal, and YAML 1.2 does not.
	leadingZero = regexp.MustCompile(`^[-+]?0\d`)
)

// UnmarshalText reads a size.
func (s *ByteSize) UnmarshalText(text []byte) error {
	parts := sizeSyntax.FindStringSubmatch(strings.ToLower(string(text)))
	if parts == nil {
		return fmt.Errorf("must be a size such as 64MiB, not %q", text)
	}
	size, _ := strconv.ParseFloat(parts[1], 64)
	if base := 1000.0; parts[2] != "" {
		if parts[3] != "" {
			base = 1024
		}
		size *= math.Pow(base, float64(1+strings.Index("kmg", parts[2])))
	}
	*s = ByteSize(min(size, 1<<62))
	return nil
}

func isScalar(v reflect.Value) bool {
	if reflect.PointerTo(v.Type()).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return true
	}
	return !slices.Contains([]reflect.Kind{reflect.Struct, reflect.Map, reflect.Slice, reflect.Interface, reflect.Pointer}, v.Kind())
}

func (d *Decoder) scalar(n *yaml.Node, v reflect.Value, tag reflect.StructTag) error {
	if n.Kind != yaml.ScalarNode {
		return fmt.Errorf("must be one value, not %s", show(n))
	}
	text := strings.TrimSpace(n.Value)
	if d.LegacyLine > 0 && d.variable == "" && strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }) {
		return fmt.Errorf("the file is not UTF-8 (see line %d), so %q is only a guess at its code page: save the file as UTF-8",
			d.LegacyLine, text)
	}
	if tag.Get("path") != "" {
		text = d.Path(text)
	}
	if words := tag.Get("enum"); words != "" {
		for word := range strings.SplitSeq(words, ",") {
			if sameWord(word, text) {
				text = word
			}
		}
	}
	if unit := tag.Get("unit"); unit != "" {
		var err error
		if text, err = plainRate(text, unit, !v.CanFloat()); err != nil {
			return err
		}
	}
	if err := Parse(text, v.Addr().Interface()); err != nil {
		return err
	}
	return checkTags(v, tag)
}

// Parse reads one value into what target points to.
func Parse(text string, target any) (err error) {
	var want string
	switch target := target.(type) {
	case *time.Duration:
		want = "a time with its unit, such as 50ms or 2s"
		*target, err = time.ParseDuration(strings.ToLower(strings.Join(strings.Fields(text), "")))
	case *netip.Addr:
		want = "an IP address"
		*target, err = netip.ParseAddr(text)
	case *netip.Prefix:
		want = "a network such as 232.0.0.0/8, or one address"
		if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
			text += "/" + strconv.Itoa(addr.BitLen())
		}
		*target, err = netip.ParsePrefix(text)
		*target = target.Masked()
	case encoding.TextUnmarshaler:
		return target.UnmarshalText([]byte(text))
	default:
		want, err = parseBasic(text, reflect.ValueOf(target).Elem())
	}
	if err != nil {
		return fmt.Errorf("must be %s, not %.60q", want, text)
	}
	return nil
}

var booleans = map[string]bool{
	"true": true, "yes": true, "on": true, "1": true,
	"false": false, "no": false, "off": false, "0": false,
}

func parseBasic(text string, v reflect.Value) (want string, err error) {
	if (v.CanInt() || v.CanUint()) && leadingZero.MatchString(text) {
		return "a whole number without a leading zero", strconv.ErrSyntax
	}
	switch {
	case v.Kind() == reflect.Bool:
		value, ok := booleans[strings.ToLower(text)]
		v.SetBool(value)
		if !ok {
			return "true or false", strconv.ErrSyntax
		}
	case v.CanInt():
		n, err := strconv.ParseInt(text, 0, v.Type().Bits())
		v.SetInt(n)
		return "a whole number", err
	case v.CanUint():
		n, err := strconv.ParseUint(text, 0, v.Type().Bits())
		v.SetUint(n)
		return fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>(64-v.Type().Bits())), err
	case v.CanFloat():
		n, err := strconv.ParseFloat(text, v.Type().Bits())
		v.SetFloat(n)
		if math.IsNaN(n) || math.IsInf(n, 0) {
			err = strconv.ErrRange
		}
		return "a number", err
	default:
		v.SetString(text)
	}
	return "", nil
}

func checkTags(v reflect.Value, tag reflect.StructTag) error {
	if words := tag.Get("enum"); words != "" && !slices.Contains(strings.Split(words, ","), v.String()) {
		return fmt.Errorf("must be one of %s, not %.60q", strings.ReplaceAll(words, ",", ", "), v.String())
	}
	if least, most, ok := strings.Cut(tag.Get("range"), ","); ok {
		bound := func(text string) float64 {
			b := reflect.New(v.Type())
			_ = Parse(text, b.Interface()) // The tag is ours.
			return number(b.Elem())
		}
		if n := number(v); n < bound(least) || n > bound(most) {
			return fmt.Errorf("must be from %s to %s, not %v", least, most, v)
		}
	}
	return nil
}

func number(v reflect.Value) float64 {
	return v.Convert(reflect.TypeFor[float64]()).Float()
}

// Check applies the enum and range tags to a struct that a program filled in.
// Zero values pass, since they stand for defaults.
func Check(value any) error {
	return check(reflect.ValueOf(value), "")
}

func check(v reflect.Value, tag reflect.StructTag) error {
	switch {
	case v.IsZero():
	case v.Kind() == reflect.Pointer:
		return check(v.Elem(), tag)
	case isScalar(v):
		return checkTags(v, tag)
	case v.Kind() == reflect.Slice:
		for i := range v.Len() {
			if err := check(v.Index(i), tag); err != nil {
				return Under("["+strconv.Itoa(i)+"]", err)
			}
		}
	case v.Kind() == reflect.Struct:
		for _, f := range fieldsOf(v.Type()) {
			if err := check(v.FieldByIndex(f.index), f.tag); err != nil {
				return Under(f.name, err)
			}
		}
	}
	return nil
}
