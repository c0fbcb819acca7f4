package metrics

import (
	"cmp"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

// A group is the metrics of one struct at one place in the status. Its tags are read once, so that a scrape
// only follows the indexes of fields.
type group struct {
	labels   [][]int // the fields that label every metric in and below the struct
	info     *prometheus.Desc
	infoFrom [][]int
	metrics  []metric
	children []child
}

type metric struct {
	index []int
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	read  reader
}

// A child is a field that holds a struct with metrics, a pointer to one, or a slice of them.
type child struct {
	*group
	index []int
	// labelled gives the elements of a slice their numbers as a label, and a struct its name.
	labelled bool
	name     string
}

// newGroup reads the tags of a struct. labels names those that the structs above it give.
func newGroup(t reflect.Type, prefix string, labels []string) *group {
	for t.Kind() != reflect.Struct {
		t = t.Elem()
	}
	g, fields := &group{}, reflect.VisibleFields(t)
	for _, f := range fields {
		if label := f.Tag.Get("label"); label != "" && f.Type.Kind() != reflect.Slice && !isChild(f) {
			g.labels, labels = append(g.labels, f.Index), with(labels, label)
		}
	}
	infoHelp, infoLabels := "", labels
	for _, f := range fields {
		jsonName, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		if help, ok := f.Tag.Lookup("info"); ok {
			g.infoFrom, infoHelp, infoLabels = append(g.infoFrom, f.Index), cmp.Or(infoHelp, help), with(infoLabels, jsonName)
		}
		if f.Tag.Get("help") != "" {
			g.metrics = append(g.metrics, newMetric(f, prefix+cmp.Or(f.Tag.Get("metric"), jsonName), labels))
		}
		if isChild(f) {
			label := f.Tag.Get("label")
			g.children = append(g.children, child{newGroup(f.Type, prefix+f.Tag.Get("prefix"), with(labels, label)), f.Index, label != "", jsonName})
		}
	}
	if infoHelp != "" {
		g.info = prometheus.NewDesc(prefix+"info", infoHelp, infoLabels, nil)
	}
	return g
}

func isChild(f reflect.StructField) bool {
	_, ok := f.Tag.Lookup("prefix")
	return ok
}

func newMetric(f reflect.StructField, name string, labels []string) metric {
	if f.Type.Kind() == reflect.Uint64 {
		name += "_total"
	}
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	read, label := newReader(f)
	return metric{f.Index, prometheus.NewDesc(name, f.Tag.Get("help"), with(labels, label), nil), kind, read}
}

// with returns the names of labels and one more, unless that is empty.
func with(labels []string, label string) []string {
	if label == "" {
		return labels
	}
	return append(slices.Clip(labels), label)
}

// collect sends the samples of a struct, unless it is absent. labels holds the values of those from above.
func (g *group) collect(out chan<- prometheus.Metric, v reflect.Value, labels []string) {
	v = reflect.Indirect(v)
	if !v.IsValid() {
		return
	}
	labels = appendTexts(labels, v, g.labels)
	if g.info != nil {
		out <- prometheus.MustNewConstMetric(g.info, prometheus.GaugeValue, 1, appendTexts(labels, v, g.infoFrom)...)
	}
	for _, m := range g.metrics {
		m.read(v.FieldByIndex(m.index), func(value float64, label ...string) {
			out <- prometheus.MustNewConstMetric(m.desc, m.kind, value, append(labels, label...)...)
		})
	}
	for _, c := range g.children {
		switch field := v.FieldByIndex(c.index); {
		case field.Kind() == reflect.Slice:
			c.collectEach(out, field, labels)
		case c.labelled:
			c.collect(out, field, append(labels, c.name))
		default:
			c.collect(out, field, labels)
		}
	}
}

// collectEach sends the samples of a slice. Elements that no label tells apart, such as one problem on both legs, count once.
func (c child) collectEach(out chan<- prometheus.Metric, slice reflect.Value, labels []string) {
	seen := map[string]bool{}
	for i := range slice.Len() {
		v := slice.Index(i)
		if c.labelled {
			c.collect(out, v, append(labels, strconv.Itoa(i+1)))
			continue
		}
		if key := strings.Join(appendTexts(appendTexts(nil, v, c.labels), v, c.infoFrom), "\xff"); !seen[key] {
			seen[key] = true
			c.collect(out, v, labels)
		}
	}
}

func appendTexts(labels []string, v reflect.Value, fields [][]int) []string {
	for _, index := range fields {
		labels = append(labels, strings.ToValidUTF8(text(v.FieldByIndex(index)), "\uFFFD")) // One bad name would fail the whole scrape.
	}
	return labels
}
