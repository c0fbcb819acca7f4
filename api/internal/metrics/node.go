package metrics

import "github.com/nmosnode/nmosnode/node"

var nodeReadings = []reading[*node.NodeStatus]{
	info("The node's id, label and version.", []string{"id", "label", "version"},
		func(n *node.NodeStatus) []string { return []string{n.ID, n.Label, n.Version} }),
	gauge("uptime_seconds", "Time since the node started.",
		func(n *node.NodeStatus) float64 { return n.UptimeSeconds }),
	gauge("tai_offset_seconds", "TAI minus UTC, as the node has it.",
		func(n *node.NodeStatus) int { return n.TAIOffsetSeconds }),
	gauge("problems", "Problems of the node itself, which /healthz lists.",
		func(n *node.NodeStatus) int { return len(n.Problems) }),
}

var interfaceReadings = []reading[*node.Interface]{
	flag("present", "Whether the interface exists and has an address.",
		func(i *node.Interface) bool { return i.Present }),
}

var stateReadings = []reading[*node.StateStatus]{
	counter("syncs", "Writes of the state to disk.",
		func(s *node.StateStatus) uint64 { return s.Syncs }),
	counter("sync_seconds", "Time spent writing the state to disk.",
		func(s *node.StateStatus) float64 { return s.SyncSeconds }),
	counter("failures", "Writes of the state that failed.",
		func(s *node.StateStatus) uint64 { return s.Failures }),
	flag("failing", "Whether the state is not being stored.",
		func(s *node.StateStatus) bool { return s.Error != "" }),
}

var discoveryReadings = []reading[*node.DiscoveryStatus]{
	oneOf("state", "Whether the node is registered.", []string{"off", "searching", "registering", "registered"},
		func(d *node.DiscoveryStatus) string { return string(d.State) }),
	flag("peer_to_peer", "Whether the mDNS advertisement carries the ver_ records.",
		func(d *node.DiscoveryStatus) bool { return d.PeerToPeer }),
	gauge("registries", "Registries found.",
		func(d *node.DiscoveryStatus) int { return len(d.Registries) }),
	gauge("pending_changes", "Changes that the registry has yet to hear of.",
		func(d *node.DiscoveryStatus) int { return d.Pending }),
	gauge("refused_resources", "Resources that the registry turned down.",
		func(d *node.DiscoveryStatus) int { return d.Refused }),
	counter("registrations", "Registrations from scratch.",
		func(d *node.DiscoveryStatus) uint64 { return d.Registrations }),
	gauge("heartbeat_interval_seconds", "The time between heartbeats.",
		func(d *node.DiscoveryStatus) float64 { return d.HeartbeatSeconds }),
	gauge("last_heartbeat_timestamp_seconds", "The Unix time of the last heartbeat that a registry took, or 0.",
		func(d *node.DiscoveryStatus) int64 { return max(0, d.LastHeartbeat.Unix()) }),
}

var securityReadings = []reading[*node.SecurityStatus]{
	flag("tls", "Whether the APIs are served by TLS.",
		func(s *node.SecurityStatus) bool { return s.TLS }),
	flag("authorization", "Whether the APIs want a token.",
		func(s *node.SecurityStatus) bool { return s.Authorization }),
	optional("certificate_expiry_seconds", "The time left to the certificate that expires first.",
		func(s *node.SecurityStatus) *float64 { return s.CertificateExpirySeconds }),
	counter("requests_refused", "Requests that lacked a token which permits them.",
		func(s *node.SecurityStatus) uint64 { return s.RequestsRefused }),
}
