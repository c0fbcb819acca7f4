package metrics

import (
	"encoding"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
)

// A reader turns the value of a field into samples. If there are several, a label tells them apart.
type reader func(v reflect.Value, emit emitter)

type emitter func(value float64, label ...string)

// newReader returns the reader for a field, and the name of its label if it has one.
func newReader(f reflect.StructField) (read reader, label string) {
	switch word, enum := f.Tag.Get("when"), f.Tag.Get("enum"); {
	case word != "":
		return func(v reflect.Value, emit emitter) { emit(bit(text(v) == word)) }, ""
	case enum != "" && f.Type.Kind() == reflect.String:
		return states(strings.Split(enum, ",")), "state"
	case f.Type == reflect.TypeFor[*status.Distribution]():
		return percentiles, "percentile"
	case f.Type == reflect.TypeFor[time.Time]():
		return func(v reflect.Value, emit emitter) { emit(float64(max(0, v.Interface().(time.Time).Unix()))) }, ""
	case f.Type.Kind() == reflect.Slice:
		return func(v reflect.Value, emit emitter) { emit(float64(v.Len())) }, ""
	case isNumber(f.Type):
		return number, ""
	}
	return func(v reflect.Value, emit emitter) { emit(bit(!v.IsZero())) }, ""
}

func isNumber(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t.ConvertibleTo(reflect.TypeFor[float64]()) && t != reflect.TypeFor[is05.Time]()
}

// number has no sample while a pointer is nil.
func number(v reflect.Value, emit emitter) {
	if v = reflect.Indirect(v); v.IsValid() {
		emit(v.Convert(reflect.TypeFor[float64]()).Float())
	}
}

// states has a sample for every state, of which the current one is 1. No series comes or
// goes with a change, so a rule can match a state without guarding against absence.
func states(all []string) reader {
	return func(v reflect.Value, emit emitter) {
		for _, state := range all {
			emit(bit(state == v.String()), state)
		}
	}
}

// percentiles sums up a distribution. As a histogram it would make new series whenever its range moved.
// Each is a bucket's lower edge, so that a flawless audience has a loss of zero.
func percentiles(v reflect.Value, emit emitter) {
	d := v.Interface().(*status.Distribution)
	if d == nil {
		return
	}
	var total uint64
	for _, n := range d.Counts {
		total += n
	}
	for _, percent := range []uint64{50, 95, 100} {
		var seen uint64
		for i, n := range d.Counts {
			seen += n
			if n > 0 && seen*100 >= total*percent {
				emit(d.Min+(d.Max-d.Min)*float64(i)/float64(len(d.Counts)), strconv.FormatUint(percent, 10))
				break
			}
		}
	}
}

// text returns a field as the status shows it.
func text(v reflect.Value) string {
	if v.Kind() == reflect.String {
		return v.String()
	}
	if v.Kind() == reflect.Uint16 {
		return strconv.FormatUint(v.Uint(), 10)
	}
	b, _ := v.Interface().(encoding.TextMarshaler).MarshalText() // An address or a TR-02 word cannot fail.
	return string(b)
}

func bit(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
