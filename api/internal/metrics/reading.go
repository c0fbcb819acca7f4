package metrics

import (
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

// A reading turns one part of the status, a T, into the samples of one metric.
type reading[T any] struct {
	name, help string
	kind       prometheus.ValueType
	// labels names what tells the reading's samples apart, beyond the labels of its scope.
	labels []string
	read   func(from T, emit func(value float64, labels ...string))
}

type number interface {
	~int | ~int64 | ~uint64 | ~float64
}

// labelled is a gauge with any number of samples.
func labelled[T any](name, help string, labels []string, read func(T, func(float64, ...string))) reading[T] {
	return reading[T]{name, help, prometheus.GaugeValue, labels, read}
}

func gauge[T any, N number](name, help string, value func(T) N) reading[T] {
	return labelled(name, help, nil, func(from T, emit func(float64, ...string)) { emit(float64(value(from))) })
}

func counter[T any, N number](name, help string, value func(T) N) reading[T] {
	r := gauge(name+"_total", help, value)
	r.kind = prometheus.CounterValue
	return r
}

// optional is a gauge that has no sample while its value is nil.
func optional[T any, N number](name, help string, value func(T) *N) reading[T] {
	return labelled(name, help, nil, func(from T, emit func(float64, ...string)) {
		if v := value(from); v != nil {
			emit(float64(*v))
		}
	})
}

// flag is a gauge that is 1 for true and 0 for false.
func flag[T any](name, help string, value func(T) bool) reading[T] {
	return gauge(name, help, func(from T) float64 { return bit(value(from)) })
}

// oneOf has a sample for every state, of which the current one is 1. No series comes or
// goes with a change, so a rule can match a state without guarding against absence.
func oneOf[T any, S ~string](name, help string, states []S, value func(T) S) reading[T] {
	return labelled(name, help, []string{"state"}, func(from T, emit func(float64, ...string)) {
		for _, state := range states {
			emit(bit(state == value(from)), string(state))
		}
	})
}

// info is always 1, and carries words in its labels.
func info[T any](help string, labels []string, values func(T) []string) reading[T] {
	return labelled("info", help, labels, func(from T, emit func(float64, ...string)) { emit(1, values(from)...) })
}

func bit(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// A scope is a place in the status: the start of its metrics' names, and the labels that identify it.
type scope struct {
	out           chan<- prometheus.Metric
	prefix        string
	names, values []string
	// descs spares a scrape from describing a metric again for each endpoint.
	descs map[string]*prometheus.Desc
}

// under returns the scope of a part, whose metrics have a longer prefix.
func (s scope) under(part string) scope {
	s.prefix += part + "_"
	return s
}

// with returns the scope with one more label.
func (s scope) with(name, value string) scope {
	s.names, s.values = append(slices.Clip(s.names), name), append(slices.Clip(s.values), value)
	return s
}

// collect takes readings from a part of the status, unless it is absent.
func collect[T any](s scope, readings []reading[*T], from *T) {
	if from == nil {
		return
	}
	for _, r := range readings {
		name := s.prefix + r.name
		if s.descs[name] == nil {
			s.descs[name] = prometheus.NewDesc(name, r.help, slices.Concat(s.names, r.labels), nil)
		}
		r.read(from, func(value float64, labels ...string) {
			values := slices.Concat(s.values, labels)
			for i := range values {
				values[i] = strings.ToValidUTF8(values[i], "\uFFFD") // One bad name would fail the whole scrape.
			}
			s.out <- prometheus.MustNewConstMetric(s.descs[name], r.kind, value, values...)
		})
	}
}
