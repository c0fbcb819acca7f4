// Package metrics shows a node's status to Prometheus. It counts nothing itself: each scrape
// reads the status once, so the metrics and /api/v1/ cannot disagree. Package status lists the tags that declare them.
package metrics

import (
	"net/http"
	"reflect"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/nmosnode/nmosnode/node/status"
)

// Handler serves the metrics of a status, and those of the process. Each scrape holds every sample in memory.
func Handler(read func() status.Status) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(read), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}

type collector func() status.Status

// Describe sends nothing, which makes the collector unchecked. The tests check it instead.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect reads the status.
func (c collector) Collect(out chan<- prometheus.Metric) {
	root().collect(out, reflect.ValueOf(new(c())), nil)
}

var root = sync.OnceValue(func() *group { return newGroup(reflect.TypeFor[status.Status](), "nmosnode_", nil) })
