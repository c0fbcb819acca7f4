package report

import (
	"reflect"
	"strconv"
	"testing"

	"github.com/nmosnode/nmosnode/node/status"
)

// eachCounter visits every uint64 below v, and makes the optional parts on its way.
// A path leaves out embedded structs, in which the engine's types and the status differ.
func eachCounter(v reflect.Value, path string, visit func(path string, counter reflect.Value)) {
	switch v.Kind() {
	case reflect.Uint64:
		visit(path, v)
	case reflect.Pointer:
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		eachCounter(v.Elem(), path, visit)
	case reflect.Array, reflect.Slice:
		for i := range v.Len() {
			eachCounter(v.Index(i), path+"."+strconv.Itoa(i), visit)
		}
	case reflect.Struct:
		for _, field := range reflect.VisibleFields(v.Type()) {
			if field.IsExported() && !field.Anonymous {
				eachCounter(v.FieldByIndex(field.Index), path+"."+field.Name, visit)
			}
		}
	}
}

func checkCounters[Status, Stats any](t *testing.T, out Status, report func(*Status, Stats)) {
	t.Helper()
	var stats Stats
	want, got := map[string]uint64{}, map[string]uint64{}
	eachCounter(reflect.ValueOf(&stats), "", func(path string, counter reflect.Value) {
		want[path] = uint64(len(want) + 1)
		counter.SetUint(want[path])
	})
	report(&out, stats)
	eachCounter(reflect.ValueOf(&out), "", func(path string, counter reflect.Value) { got[path] = counter.Uint() })
	if len(want) == 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("%T has\n%v, but %T has\n%v", out, got, stats, want)
	}
}

func TestEveryCounterReachesTheStatus(t *testing.T) {
	checkCounters(t, status.SenderStatus{Legs: make([]status.SenderLegStatus, 2)}, Sender)
	checkCounters(t, status.ReceiverStatus{Legs: make([]status.ReceiverLegStatus, 2)}, Receiver)
	checkCounters(t, status.FeedbackTargetStatus{}, FeedbackTarget)
}
