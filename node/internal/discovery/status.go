package discovery

import (
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// State says in one word how the node can be found. It is public, as node.DiscoveryState.
type State string

// The states. Package node exports each.
const (
	StateOff         State = "off"         // the configuration has no registry
	StateSearching   State = "searching"   // no registry works, and the node keeps looking
	StateRegistering State = "registering" // a registry knows the node, but not all of its resources
	StateRegistered  State = "registered"
)

// Status says what discovery is doing, and why. It is public, as node.DiscoveryStatus.
type Status struct {
	State            State     `json:"state" enum:"off,searching,registering,registered" help:"Whether the node is registered."`
	Message          string    `json:"message" doc:"What discovery is doing, and why."`
	Registry         string    `json:"registry,omitempty" doc:"The registry in use."`
	APIVersion       string    `json:"api_version,omitempty" doc:"The version in use."`
	PeerToPeer       bool      `json:"peer_to_peer" help:"Whether the mDNS advertisement carries the ver_ records."`
	Search           string    `json:"search,omitempty" doc:"Where registries are looked for."`
	Registries       []API     `json:"registries" help:"Registries found." doc:"Those found, the best first."`
	Pending          int       `json:"pending" metric:"pending_changes" help:"Changes that the registry has yet to hear of."`
	Refused          int       `json:"refused" metric:"refused_resources" help:"Resources that the registry turned down."`
	Registrations    uint64    `json:"registrations" help:"Registrations from scratch."`
	HeartbeatSeconds float64   `json:"heartbeat_interval_seconds" help:"The time between heartbeats."`
	LastHeartbeat    time.Time `json:"last_heartbeat,omitzero" metric:"last_heartbeat_timestamp_seconds" help:"The Unix time of the last heartbeat that a registry took, or 0." doc:"When a registry last took a heartbeat."`
	SystemAPI        string    `json:"system_api,omitempty" doc:"The IS-09 server that gave the interval."`
	LastError        string    `json:"last_error,omitempty" doc:"The latest failure or refusal. It stays after a recovery."`
}

// maxNotes bounds the memory of what has been logged.
const maxNotes = 256

// reporter turns events into the status and the log. A fault that lasts is logged once.
type reporter struct {
	log *slog.Logger
	// changed receives a value when the state does.
	changed chan struct{}

	mu     sync.Mutex
	status Status
	notes  map[string]string // the last line logged on each subject
}

func newReporter(log *slog.Logger, state State, message string) *reporter {
	return &reporter{
		log: log, changed: make(chan struct{}, 1), notes: map[string]string{},
		status: Status{State: state, Message: message},
	}
}

func (r *reporter) snapshot() Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.status
}

func (r *reporter) update(change func(s *Status)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	was := r.status.State
	change(&r.status)
	if r.status.State != was {
		signal(r.changed)
	}
}

// note logs line unless it was the last on its subject. The lock must be held.
func (r *reporter) note(log func(string, ...any), subject, line string) {
	if r.notes[subject] == line {
		return
	}
	if len(r.notes) >= maxNotes {
		clear(r.notes)
	}
	r.notes[subject] = line
	log(line)
}

// noRegistry reports that there is no registry left to try. where is empty before the first search.
func (r *reporter) noRegistry(apis []API, where string) {
	r.update(func(s *Status) {
		for _, api := range apis {
			if api.Unsuitable != "" {
				r.note(r.log.Warn, "unsuitable "+api.Name, fmt.Sprintf("passing over the registry %s: %s", api.Name, api.Unsuitable))
			}
		}
		switch {
		case len(suitable(apis)) > 0:
			s.Message = "no registry works, so the node keeps trying: " + s.LastError
			return // each failure has been logged
		case len(apis) > 0:
			s.Message = fmt.Sprintf("no registry suits, so the node keeps looking: at %s, %s", apis[0].URL, apis[0].Unsuitable)
		case where != "":
			s.Message = "no registry is advertised, so the node keeps looking (" + where + ")"
		default:
			return
		}
		r.note(r.log.Info, "no registry", s.Message)
	})
}

func (r *reporter) failed(url string, err error) {
	r.update(func(s *Status) {
		s.LastError = fmt.Sprintf("the registry %s failed: %v", url, err)
		s.State, s.Message, s.Registry, s.APIVersion = StateSearching, s.LastError, "", ""
		r.note(r.log.Warn, url, s.LastError)
	})
}

func (r *reporter) expired(url string) {
	r.update(func(s *Status) {
		s.LastError = fmt.Sprintf("the registry %s has forgotten the node, so the node registers again", url)
		s.State, s.Message = StateRegistering, s.LastError
		r.note(r.log.Warn, url, s.LastError)
	})
}

func (r *reporter) registering(at registry) {
	r.update(func(s *Status) {
		s.State, s.Registry, s.APIVersion = StateRegistering, at.url, string(at.version)
		s.Message = "registering with " + at.url
		s.Registrations++
	})
}

func (r *reporter) progress(pending, refused int) {
	r.update(func(s *Status) { s.Pending, s.Refused = pending, refused })
}

// registered reports that the registry is up to date.
func (r *reporter) registered(at registry, resources int) {
	r.update(func(s *Status) {
		s.Registry, s.APIVersion, s.Message = at.url, string(at.version), "registered with "+at.url
		if s.Refused > 0 {
			s.Message += fmt.Sprintf(", which refused %d of the node's resources", s.Refused)
		} else {
			delete(r.notes, "refused")
		}
		if s.State != StateRegistered {
			s.State = StateRegistered
			delete(r.notes, at.url)
			delete(r.notes, "no registry")
			r.log.Info(s.Message, "api_version", at.version, "resources", resources)
		}
	})
}

// refused logs only the first of a run of refusals, since there may be thousands.
func (r *reporter) refused(url string, err error) {
	r.update(func(s *Status) {
		s.LastError = fmt.Sprintf("the registry %s refused a resource: %v", url, err)
		if r.notes["refused"] == "" {
			r.note(r.log.Warn, "refused", s.LastError)
		}
	})
}

func (r *reporter) heartbeat() {
	r.update(func(s *Status) { s.LastHeartbeat = time.Now() })
}

func (r *reporter) deregistered(url string, err error) {
	if err != nil {
		r.log.Warn(fmt.Sprintf("could not deregister from %s, which will drop the node by itself: %v", url, err))
		return
	}
	r.log.Info("deregistered from " + url)
}

func (r *reporter) system(url string, heartbeat time.Duration, err error) {
	r.update(func(s *Status) {
		if err != nil {
			r.note(r.log.Warn, "system "+url, fmt.Sprintf("the System API %s failed: %v", url, err))
			return
		}
		s.SystemAPI = url
		r.note(r.log.Info, "system "+url, fmt.Sprintf("the System API %s sets the heartbeat interval to %v", url, heartbeat))
	})
}
