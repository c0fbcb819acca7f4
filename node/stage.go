package node

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/schemas"
)

// Result is the outcome of a request that was carried out.
type Result struct {
	// Staged is the body of the response. After an immediate activation it has that activation's time.
	Staged Params
	Storage
}

// Code returns the HTTP status: 202 if an activation was scheduled, or else 200.
func (r Result) Code() int {
	if r.Staged.Activation.Scheduled() {
		return http.StatusAccepted
	}
	return http.StatusOK
}

// Patch carries out the body of a PATCH of /staged. It returns once an immediate activation
// is in effect and the change is stored. A failure is an *Error.
func (e *Endpoint) Patch(version APIVersion, body []byte) (Result, error) {
	received := e.node.moment()
	p, err := e.parsePatch(version, body)
	if err != nil {
		return Result{}, badRequest(err)
	}
	return e.submit(p, received)
}

// Connect activates a receiver with a sender's SDP, in place of whatever was staged.
// It is what a PUT of IS-04's legacy /target does. A failure is an *Error.
func (e *Endpoint) Connect(senderID, transportFile string) (Result, error) {
	body, err := json.Marshal(struct {
		SenderID nullable[string] `json:"sender_id"`
		File     fileJSON         `json:"transport_file"`
	}{nullable[string]{senderID}, fileJSON{&transportFile, new(sdpMediaType)}})
	if err != nil {
		return Result{}, badRequest(err)
	}
	p, err := e.parsePatch(V11, body)
	if err != nil {
		return Result{}, badRequest(err)
	}
	p.masterEnable, p.activation, p.fromActive = Value(true), &Activation{Mode: Immediate}, true
	return e.submit(p, e.node.moment())
}

// Disconnect disables an endpoint at once, and discards what was staged. A failure is an *Error.
func (e *Endpoint) Disconnect() (Result, error) {
	p := &patch{peer: Value(""), masterEnable: Value(false), activation: &Activation{Mode: Immediate}, fromActive: true}
	return e.submit(p, e.node.moment())
}

func (e *Endpoint) submit(p *patch, received moment) (Result, error) {
	r := &request{endpoint: e, patch: p}
	storage := e.node.carryOut([]*request{r}, received)
	if r.err != nil {
		return Result{}, r.err
	}
	return Result{r.staged, storage}, nil
}

// BulkEntry is the outcome of one entry of a bulk request.
type BulkEntry struct {
	ID string `json:"id"`
	// Code is the HTTP status that the entry would have had as a PATCH.
	Code  int    `json:"code"`
	Error string `json:"error,omitempty"`
}

// Bulk carries out the body of a bulk request. Entries succeed or fail one by one; the immediate
// activations take effect together, and all is stored with one sync. A failure is an *Error.
func (n *Node) Bulk(kind Kind, version APIVersion, body []byte) ([]BulkEntry, Storage, error) {
	received := n.moment()
	var entries []struct {
		ID     string          `json:"id"`
		Params json.RawMessage `json:"params"`
	}
	if err := schemas.Bulk.Validate(body); err != nil {
		return nil, Storage{}, badRequest(err)
	}
	if err := json.Unmarshal(body, &entries); err != nil {
		return nil, Storage{}, badRequest(err)
	}
	requests := make([]*request, len(entries))
	seen := map[*Endpoint]bool{}
	for i, entry := range entries {
		r := &request{endpoint: n.Endpoint(kind, entry.ID)}
		var err error
		switch {
		case r.endpoint == nil:
			r.err = refusef(http.StatusNotFound, "no %s has the id %s", kind, entry.ID)
		case seen[r.endpoint]:
			r.err = refusef(http.StatusBadRequest, "an earlier entry of this request has the same id")
		default:
			if r.patch, err = r.endpoint.parsePatch(version, entry.Params); err != nil {
				r.err = badRequest(err)
			}
		}
		requests[i], seen[r.endpoint] = r, true
	}
	storage := n.carryOut(requests, received)
	outcomes := make([]BulkEntry, len(entries))
	for i, r := range requests {
		outcomes[i] = BulkEntry{ID: entries[i].ID, Code: Result{Staged: r.staged}.Code()}
		if r.err != nil {
			outcomes[i].Code, outcomes[i].Error = r.err.Code, r.err.Message
		}
	}
	return outcomes, storage, nil
}

// request is one endpoint's part of a PATCH or a bulk request. It ends with staged or with err.
type request struct {
	endpoint *Endpoint
	patch    *patch
	staged   Params
	err      *Error
}

// carryOut stages the requests that have not failed yet, and activates those that ask for it.
func (n *Node) carryOut(requests []*request, received moment) Storage {
	var endpoints, changed []*Endpoint
	for _, r := range requests {
		// Refused without the lock, so that a long request cannot hold up a scheduled activation.
		if r.err == nil {
			r.err = r.checkUnlocked()
		}
		if r.err == nil {
			endpoints = append(endpoints, r.endpoint)
		}
	}
	unlock := lockAll(endpoints)
	var activations []*activation
	for _, r := range requests {
		if r.err != nil {
			continue
		}
		var a *activation
		if a, r.err = r.stage(received); r.err == nil {
			changed = append(changed, r.endpoint)
		}
		if a != nil {
			activations = append(activations, a)
		}
	}
	now := n.commit(activations)
	n.schedule(changed)
	stored := n.save(changed)
	unlock()

	for _, r := range requests {
		if r.staged.Activation.Mode == Immediate {
			r.staged.Activation.Time = now
		}
		n.logRequest(r)
	}
	n.finish(activations)
	return stored()
}

func (r *request) checkUnlocked() *Error {
	if a := r.endpoint.Snapshot().Staged.Activation; a.Scheduled() && !r.patch.cancels() {
		return refusef(http.StatusLocked, "%s is locked by an activation scheduled for %s; set activation.mode to null to cancel it",
			r.endpoint.name(), a.Time)
	}
	return nil
}

// stage checks a request against the endpoint's state, whose lock the caller holds. It returns an
// immediate activation prepared, with nothing changed yet; any other request it carries out.
func (r *request) stage(received moment) (*activation, *Error) {
	e, n := r.endpoint, r.endpoint.node
	if e.closed {
		return nil, refusef(http.StatusServiceUnavailable, "%s is being stopped or reloaded", e.name())
	}
	if err := r.checkUnlocked(); err != nil {
		return nil, err
	}
	before := e.Snapshot().Staged
	if r.patch.fromActive {
		before = e.Snapshot().requested
	}
	staged, net := r.patch.applyTo(before), n.network.Load()
	if err := e.checkInterfaces(before, staged, net); err != nil {
		return nil, badRequest(err)
	}
	staged.Activation = *cmp.Or(r.patch.activation, &Activation{})
	resolve := e.plan
	// The engine's verdict follows the input. It must never keep an operator from going off air.
	if !staged.MasterEnable && slices.Equal(staged.Legs, before.Legs) {
		resolve = e.role.resolve
	}
	plan, err := resolve(staged, net)
	if err != nil {
		return nil, badRequest(err)
	}
	if staged.Activation.Mode != "" {
		if err := plan.checkResolved(); err != nil {
			return nil, err
		}
	}

	var due *pending
	switch staged.Activation.Mode {
	case Immediate:
		a, err := e.prepare(plan)
		if err != nil {
			return nil, refusef(http.StatusInternalServerError, "%s was not activated, and runs as before: %v", e.name(), err)
		}
		r.staged = staged
		return a, nil
	case ScheduledAbsolute:
		due = &pending{endpoint: e, at: max(r.patch.requested, received.tai)}
	case ScheduledRelative:
		if r.patch.requested > is05.MaxTime-received.tai {
			return nil, badRequest(fieldError("activation.requested_time", "is too far ahead"))
		}
		due = &pending{endpoint: e, at: received.tai + r.patch.requested, deadline: received.steady.Add(time.Duration(r.patch.requested))}
	}
	if due != nil {
		staged.Activation.Time = due.at
	}
	r.staged = staged
	e.update(func(s *Snapshot) { s.Staged = staged })
	e.setPending(due)
	return nil, nil
}

func (n *Node) logRequest(r *request) {
	e := r.endpoint
	switch a := r.staged.Activation; {
	case e == nil:
	case r.err != nil && r.err.Code == http.StatusInternalServerError:
		n.log.Error("activation failed", string(e.kind), e.Label(), "error", r.err.Message)
	case r.err != nil:
	case a.Scheduled():
		n.log.Info("activation scheduled", string(e.kind), e.Label(), "activation_time", a.Time)
	case a.Mode == "":
		n.log.Debug("staged", string(e.kind), e.Label())
	}
	if r.err == nil && r.patch.file != nil && r.patch.file.description != nil {
		if warnings := r.patch.file.description.Warnings; len(warnings) > 0 {
			n.log.Warn("part of an SDP was passed over", string(e.kind), e.Label(), "count", len(warnings), "first", warnings[0].Error())
		}
	}
}
