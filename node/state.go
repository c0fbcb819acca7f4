package node

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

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
	// Played holds, by the sender's id, each playing of a file that has ended.
	Played map[string]string `json:"played,omitempty"`
}

// endpointRecord is what the node stores of an endpoint that a controller has changed.
type endpointRecord struct {
	// Label is for whoever reads the file.
	Label string `json:"label"`
	// Initial is a digest of what the configuration staged. The record is in force only while that is the same.
	Initial string `json:"initial"`
	Version Time   `json:"version"`
	// Active keeps "auto", as it was staged.
	Active json.RawMessage `json:"active"`
	// Staged is left out where it says nothing new.
	Staged   json.RawMessage `json:"staged,omitempty"`
	Override Override        `json:"override,omitzero"`
	Failure  *Failure        `json:"failure,omitempty"`
}

// Storage tells how a change was stored. It is zero on a node without a state directory.
type Storage struct {
	// Time is what storing added to the request.
	Time time.Duration
	// Err says why the change, although in effect, would not survive a restart.
	Err error
}

// digest sums up the keys of the configuration that say what an endpoint starts with.
// The name of an SDP file stands for its content while that is missing.
func (e *Endpoint) digest() string {
	if name := e.ReceiverConfig().SDP; name != "" && e.setup.Initial.Description() == nil {
		return e.digestWith(name)
	}
	return e.digestWith(e.setup.Initial.TransportFile)
}

func (e *Endpoint) digestWith(file any) string {
	hash := sha256.New()
	// Writing to a hash cannot fail.
	_ = json.NewEncoder(hash).Encode([]any{e.setup.Initial.MasterEnable, file, e.setup.Config.TransportParams})
	return hex.EncodeToString(hash.Sum(nil)[:8])
}

func (e *Endpoint) record() endpointRecord {
	s := e.Snapshot()
	// A record has every parameter set, so that parameter_sets can change without loss.
	whole := func(p Params) json.RawMessage { return p.WithSets(nil).AppendJSON(nil, V11) }
	r := endpointRecord{Label: e.Label(), Initial: e.digest(), Version: s.Version, Active: whole(s.requested), Override: s.override, Failure: s.failure}
	if s.Staged.Activation.Scheduled() || !s.Staged.SameSettings(s.requested) {
		r.Staged = whole(s.Staged)
	}
	return r
}

// legacy returns what the store has of an endpoint, or would have. Its successor starts from that, as it would after a restart.
func (e *Endpoint) legacy() json.RawMessage {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.changed {
		return e.inherited
	}
	data, _ := json.Marshal(e.record()) // Plain data.
	return data
}

// save queues the endpoints' state for one sync, and returns a function that waits for it.
// The caller holds their locks, which keeps each endpoint's records in order.
func (n *Node) save(endpoints []*Endpoint) (wait func() Storage) {
	for _, e := range endpoints {
		e.changed = true
	}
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

// restore gives an endpoint a snapshot of a later version than after, from a record if it has one that fits, and
// otherwise from the configuration. An endpoint that should be on air is left suspended, for resume.
// A record that does not fit is kept: it fits again once the file is mended. The caller holds e.mu.
func (e *Endpoint) restore(record json.RawMessage, after Time) {
	n := e.node
	state := &Snapshot{Staged: e.setup.Initial, Version: after}
	active := e.firstPlan
	if e.inherited = record; record != nil {
		switch stored, err := e.readRecord(record, state); {
		case err == nil:
			active = stored
		case errors.Is(err, errSuperseded):
			n.log.Info("stored state set aside", string(e.Kind()), e.Label(), "reason", err)
		default:
			// Falling back on "enabled: true" could put on air what an operator took off.
			off := *active
			off.Requested.MasterEnable = false
			state.Staged.MasterEnable = false
			active = &off
			n.log.Error("stored state no longer fits; the endpoint starts disabled", string(e.Kind()), e.Label(), "error", err)
			state.failure = &Failure{Time: n.Now(), Error: "the stored state no longer fits the configuration: " + err.Error()}
		}
	}
	e.restoreOverride(state)
	state.await(active, n.Now())
	e.snapshot.Store(state)
	if a := state.Staged.Activation; a.Scheduled() {
		e.pending = &pending{Due: schedule.Due{At: a.Time}, endpoint: e}
	}
}

// readRecord returns the plan of a record's last activation, and gives state the rest of the record.
// An activation that has fallen due since is the last one, so the route that it ends never returns to air.
func (e *Endpoint) readRecord(data json.RawMessage, state *Snapshot) (*resolve.Plan, error) {
	var record endpointRecord
	if err := json.Unmarshal(data, &record); err != nil {
		return nil, err
	}
	state.Version = max(state.Version, record.Version)
	if isNull(record.Active) {
		return nil, errors.New("it has no active parameters")
	}
	outdated := record.Initial != e.digest()
	if outdated && record.Initial != e.digestWith(e.ReceiverConfig().SDP) {
		return nil, errSuperseded
	}
	now, last := e.node.Now(), record.Active
	// Of parameters that cannot be read, the activation may still be.
	staged, _ := is05.ParseParams(e.setup.Defaults, record.Staged)
	overdue := staged.Activation.Scheduled() && staged.Activation.Time <= now
	if overdue {
		last = record.Staged
	}
	active, err := e.readParams(last)
	if err != nil {
		return nil, err
	}
	state.Staged, state.override, state.failure = active.Requested, record.Override, record.Failure
	state.Staged.Activation = Activation{}
	e.changed = e.changed || outdated // It is stored again, under the SDP that has come.
	if overdue {
		state.takeStaged(active, now)
		e.node.log.Info("an overdue activation takes effect", string(e.Kind()), e.Label())
		e.changed = true
	} else if !isNull(record.Staged) {
		if p, err := e.readParams(record.Staged); err == nil {
			state.Staged = p.Requested
		} else {
			state.failure = &Failure{Time: now, Error: "the stored staged parameters no longer fit the configuration: " + err.Error()}
			e.node.log.Error("stored staged parameters set aside", string(e.Kind()), e.Label(), "error", err)
		}
	}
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

// keepState has the store write what the disk lacks, and takes the records of a disk that came after the start.
func (n *Node) keepState(context.Context) error {
	if n.store == nil {
		return nil
	}
	if found := n.store.TakeFound(); found != nil {
		n.adopt(found)
	}
	err := n.store.Check()
	if err == nil {
		return nil
	}
	if _, foreign := errors.AsType[*store.ForeignError](err); foreign && n.startAgain != nil && !slices.ContainsFunc(n.table.Load().all, (*Endpoint).hasRecord) {
		close(n.startAgain)
		n.startAgain = nil
	}
	return errShown
}

// hasRecord reports whether a request has ever changed the endpoint.
func (e *Endpoint) hasRecord() bool { return e.legacy() != nil }

// adopt puts records into force, except where an endpoint has been changed since the start.
func (n *Node) adopt(records store.Records) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.stopped() {
		return
	}
	delete(records, nodeKey)
	n.labels.Take(records)
	var adopted []*Endpoint
	for id, record := range records {
		if e := n.table.Load().byID[id]; e == nil {
			n.parked[id] = record
		} else {
			adopted = append(adopted, e)
		}
	}
	unlock := lockAll(adopted)
	untouched := slices.DeleteFunc(slices.Clone(adopted), func(e *Endpoint) bool { return e.changed })
	for _, e := range untouched {
		e.restore(records[e.ID()], e.Snapshot().Version)
		e.update(func(s *Snapshot) { s.suspended = true }) // It may have to go off air.
	}
	n.schedule(untouched)
	unlock()
	n.resume(untouched)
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
	n.labels.Take(records)
	return own, records, nil
}

// maxParked is how many records are kept of endpoints that the configuration no longer names.
const maxParked = 10000

// saveNode stores the node's own record, and deletes the oldest parked records beyond the limit.
func (n *Node) saveNode() {
	records := store.Records{}
	if excess := len(n.parked) - maxParked; excess > 0 {
		versions := map[string]Time{}
		for id, data := range n.parked {
			var record endpointRecord
			_ = json.Unmarshal(data, &record) // One that cannot be read goes first.
			versions[id] = record.Version
		}
		for _, id := range slices.SortedFunc(maps.Keys(versions), func(a, b string) int { return cmp.Compare(versions[a], versions[b]) })[:excess] {
			delete(n.parked, id)
			records[id] = nil
		}
	}
	own := nodeRecord{ID: n.ID(), Slots: n.slots, Played: n.played}
	if n.store != nil && (len(records) > 0 || own.ID != n.saved.ID || !maps.Equal(own.Slots, n.saved.Slots) || !maps.Equal(own.Played, n.saved.Played)) {
		records[nodeKey], _ = json.Marshal(own) // Plain data.
		n.store.Put(records)
		n.saved = own
	}
}

// UserLabel returns the text that a controller has stored under a name, which may be nil, and whether there is one.
func (n *Node) UserLabel(name string) (text *string, set bool) { return n.labels.Get(name) }

// SetUserLabel stores a text of at most 255 characters, as IS-12 asks of a userLabel. It takes effect at once, and wait
// returns when it is on the disk. An endpoint's has its id for a name, and like its route is kept for a time after its removal.
func (n *Node) SetUserLabel(name string, text *string) (wait func() error, err error) {
	endpoints := n.table.Load()
	gone := func(name string) bool { return endpoints.byID[name] == nil && uuid.Validate(name) == nil }
	wait = func() error { return nil }
	err = n.labels.Set(name, text, len(endpoints.all)+maxParked, gone, func(changes store.Records) {
		if n.store != nil {
			wait = n.store.Put(changes).Wait
		}
	})
	return wait, err
}
