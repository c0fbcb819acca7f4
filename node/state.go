package node

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/internal/schedule"
	"github.com/nmosnode/nmosnode/node/internal/store"
	"github.com/nmosnode/nmosnode/node/is05"
)

// nodeKey is the key of the node's own record. Each endpoint's is under its id.
const nodeKey = "node"

// nodeRecord is what the node stores of itself.
type nodeRecord struct {
	ID    string                  `json:"id"`
	Slots map[string]resolve.Slot `json:"slots"`
}

// endpointRecord is what the node stores of an endpoint that a controller has changed.
type endpointRecord struct {
	// Label is for whoever reads the file.
	Label string `json:"label"`
	// Initial is a digest of what the configuration staged. If that changes, the record is dropped.
	Initial string `json:"initial"`
	Version Time   `json:"version"`
	// Active keeps "auto", as it was staged.
	Active json.RawMessage `json:"active"`
	// Staged is left out where it says nothing new.
	Staged   json.RawMessage `json:"staged,omitempty"`
	Override Override        `json:"override,omitzero"`
}

// Storage tells how a change was stored. It is zero on a node without a state directory.
type Storage struct {
	// Time is what storing added to the request.
	Time time.Duration
	// Err says why the change, although in effect, would not survive a restart.
	Err error
}

// digest sums up the keys of the configuration that say what an endpoint starts with.
func (e *Endpoint) digest() string {
	hash := sha256.New()
	// Writing to a hash cannot fail.
	_ = json.NewEncoder(hash).Encode([]any{e.setup.Initial.MasterEnable, e.setup.Initial.TransportFile, e.setup.Config.TransportParams})
	return hex.EncodeToString(hash.Sum(nil)[:8])
}

func (e *Endpoint) record() endpointRecord {
	s := e.Snapshot()
	r := endpointRecord{Label: e.Label(), Initial: e.digest(), Version: s.Version, Active: s.requested.AppendJSON(nil, V11), Override: s.override}
	if s.Staged.Activation.Scheduled() || !s.Staged.SameSettings(s.requested) {
		r.Staged = s.Staged.AppendJSON(nil, V11)
	}
	return r
}

// save queues the endpoints' state for one sync, and returns a function that waits for it.
// The caller holds their locks, which keeps each endpoint's records in order.
func (n *Node) save(endpoints []*Endpoint) (wait func() Storage) {
	if n.store == nil || len(endpoints) == 0 {
		return func() Storage { return Storage{} }
	}
	start := time.Now()
	records := make(store.Records, len(endpoints))
	var err error
	for _, e := range endpoints {
		data, failed := json.Marshal(e.record())
		records[e.ID()], err = data, cmp.Or(err, failed)
	}
	batch, encoding := n.store.Put(records), time.Since(start)
	return func() Storage {
		start := time.Now()
		err = cmp.Or(err, batch.Wait())
		return Storage{Time: encoding + time.Since(start), Err: err}
	}
}

// errSuperseded means that a record is sound, but the configuration has changed since.
var errSuperseded = errors.New("the configuration has changed what it starts with")

// restore gives an open endpoint its first snapshot, from a record if it has one that still fits, and
// otherwise from the configuration. An endpoint that should be on air is left suspended, for resume.
// It reports whether to keep the record: one that does not fit may fit again once the file is mended.
func (e *Endpoint) restore(record json.RawMessage) (keep bool) {
	n := e.node
	state := &Snapshot{Staged: e.setup.Initial}
	active := e.firstPlan
	if record != nil {
		switch stored, err := e.readRecord(record, state); {
		case err == nil:
			active, keep = stored, true
		case errors.Is(err, errSuperseded):
			n.log.Info("stored state dropped", string(e.Kind()), e.Label(), "reason", err)
		default:
			// Falling back on "enabled: true" could put on air what an operator took off.
			off := *active
			off.Requested.MasterEnable = false
			state.Staged.MasterEnable = false
			active, keep = &off, true
			n.log.Error("stored state no longer fits; the endpoint starts disabled", string(e.Kind()), e.Label(), "error", err)
			state.failure = &Failure{Time: n.Now(), Error: "the stored state no longer fits the configuration: " + err.Error()}
		}
	}
	e.restoreOverride(state)
	state.show(active, n.Now())
	state.suspended = active.Requested.MasterEnable
	state.Active.MasterEnable = false
	e.snapshot.Store(state)
	if a := state.Staged.Activation; a.Scheduled() {
		e.pending = &pending{Due: schedule.Due{At: a.Time}, endpoint: e}
	}
	return keep
}

// readRecord returns the plan of a record's last activation, and gives state its version and staged parameters.
func (e *Endpoint) readRecord(data json.RawMessage, state *Snapshot) (*resolve.Plan, error) {
	var record endpointRecord
	if err := json.Unmarshal(data, &record); err != nil {
		return nil, err
	}
	state.Version = record.Version
	if isNull(record.Active) {
		return nil, errors.New("it has no active parameters")
	}
	if record.Initial != e.digest() {
		return nil, errSuperseded
	}
	active, err := e.readParams(record.Active)
	if err != nil {
		return nil, err
	}
	staged := active.Requested
	staged.Activation = Activation{}
	if !isNull(record.Staged) {
		if p, err := e.readParams(record.Staged); err == nil {
			staged = p.Requested
		} else {
			state.failure = &Failure{Time: e.node.Now(), Error: "the stored staged parameters no longer fit the configuration: " + err.Error()}
			e.node.log.Error("stored staged parameters dropped", string(e.Kind()), e.Label(), "error", err)
		}
	}
	state.Staged, state.override = staged, record.Override
	return active, nil
}

func isNull(data json.RawMessage) bool { return data == nil || string(data) == "null" }

func (e *Endpoint) readParams(stored json.RawMessage) (*resolve.Plan, error) {
	params, err := is05.ParseParams(e.setup.Defaults, stored)
	if err != nil {
		return nil, err
	}
	return e.plan(params, e.node.network.Load())
}

// storedID returns the id of the node that stored records, or "".
func storedID(records store.Records) string {
	var own nodeRecord
	_ = json.Unmarshal(records[nodeKey], &own) // Without a record, they are no one's.
	return own.ID
}

// keepState has the store write what the disk lacks.
func (n *Node) keepState(context.Context) error {
	if n.store != nil && n.store.Check() != nil {
		return errShown
	}
	return nil
}

// openStore opens the state directory, if there is one, and returns its records.
func (n *Node) openStore(dir string) (own nodeRecord, records store.Records, err error) {
	if dir == "" {
		return own, nil, nil
	}
	if n.store, records, err = store.Open(dir, storedID, n.log); err != nil {
		return own, nil, err
	}
	if data := records[nodeKey]; data != nil {
		if err := json.Unmarshal(data, &own); err != nil {
			return own, nil, fmt.Errorf("state_dir %s: the node's record: %w", dir, err)
		}
		delete(records, nodeKey)
	}
	return own, records, nil
}

// saveNode stores the node's own record, and deletes the records under the given ids.
func (n *Node) saveNode(forget []string) {
	if n.store == nil {
		return
	}
	records := store.Records{}
	for _, id := range forget {
		records[id] = nil
	}
	records[nodeKey], _ = json.Marshal(nodeRecord{ID: n.ID(), Slots: n.slots}) // Plain data.
	n.store.Put(records)
}
