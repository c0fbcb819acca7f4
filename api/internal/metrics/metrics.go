// Package metrics shows a node's status to Prometheus. It counts nothing itself: each scrape
// reads the status once, so the metrics and /api/v1/ cannot disagree.
package metrics

import (
	"net/http"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/nmosnode/nmosnode/node"
)

// maxScrapes bounds the scrapes under way, each of which holds every sample in memory.
const maxScrapes = 8

// Handler serves the metrics of a status, and those of the process.
func Handler(status func() node.Status) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(status), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes, ErrorHandling: promhttp.ContinueOnError})
}

type collector func() node.Status

// Describe sends nothing, which makes the collector unchecked. The tests check it instead.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect reads the status.
func (c collector) Collect(out chan<- prometheus.Metric) {
	status := c()
	root := scope{out: out, prefix: "nmosnode_", descs: map[string]*prometheus.Desc{}}
	collect(root, nodeReadings, &status.NodeStatus)
	collect(root.under("discovery"), discoveryReadings, &status.Discovery)
	collect(root.under("security"), securityReadings, &status.Security)
	collect(root.under("state"), stateReadings, status.State)
	for i, link := range status.Interfaces {
		collect(root.under("interface").with("interface", link.Name).with("leg", strconv.Itoa(i+1)), interfaceReadings, &link)
	}
	for _, sender := range status.Senders {
		collectSender(root.under("sender"), &sender)
	}
	for _, receiver := range status.Receivers {
		collectReceiver(root.under("receiver"), &receiver)
	}
	for _, target := range status.FeedbackTargets {
		collectRTCP(root.under("feedback_target").with("label", target.Label), &target.RTCPStatus, &target.Audience)
	}
}

func collectSender(s scope, sender *node.SenderStatus) {
	s = collectEndpoint(s, &sender.EndpointStatus)
	collect(s, senderReadings, sender)
	for i, leg := range sender.Legs {
		s := collectLeg(s, i, &leg.LegStatus)
		collect(s, senderLegReadings, &leg)
		if rtcp := leg.RTCP; rtcp != nil {
			collectRTCP(s, &rtcp.RTCPStatus, &rtcp.Audience)
			collect(s.under("tr02"), partAReadings, rtcp.TR02)
		}
	}
}

func collectReceiver(s scope, receiver *node.ReceiverStatus) {
	s = collectEndpoint(s, &receiver.EndpointStatus)
	collect(s, receiverReadings, receiver)
	collect(s.under("selection"), selectionReadings, receiver.Selection)
	for i, leg := range receiver.Legs {
		s := collectLeg(s, i, &leg.LegStatus)
		collect(s, receiverLegReadings, &leg)
		if rtcp := leg.RTCP; rtcp != nil {
			collectRTCP(s, &rtcp.RTCPStatus, rtcp.Audience)
			collect(s.under("rtcp"), receiverRTCPReadings, rtcp)
			collect(s.under("tr02"), partBReadings, &rtcp.TR02)
			collect(s.under("tr02_sender"), partAReadings, rtcp.SenderTR02)
		}
	}
}

// collectEndpoint collects what senders and receivers share, and returns the endpoint's scope.
func collectEndpoint(s scope, endpoint *node.EndpointStatus) scope {
	s = s.with("id", endpoint.ID).with("label", endpoint.Label)
	collect(s, endpointReadings, endpoint)
	return s
}

// collectLeg collects what their legs share, and returns the leg's scope.
func collectLeg(s scope, index int, leg *node.LegStatus) scope {
	s = s.under("leg").with("leg", strconv.Itoa(index+1))
	collect(s, legReadings, leg)
	return s
}

func collectRTCP(s scope, session *node.RTCPStatus, audience *node.AudienceStatus) {
	collect(s.under("rtcp"), sessionReadings, session)
	collect(s.under("audience"), audienceReadings, audience)
}
