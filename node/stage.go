package node

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/nmosnode/nmosnode/node/internal/manifest"
	"github.com/nmosnode/nmosnode/node/internal/schedule"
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

// Stage carries out a patch, by the rules of a PATCH of /staged. It returns once an immediate
// activation is in effect and the change is stored. A failure is an *Error.
func (e *Endpoint) Stage(patch Patch) (Result, error) { return e.stage(patch, false) }

// Patch is Stage for the body of a request.
func (e *Endpoint) Patch(version APIVersion, body []byte) (Result, error) {
	received := e.node.scheduler.Now()
	change, err := is05.ParsePatch(e.setup.Defaults, version, body)
	if err != nil {
		return Result{}, badRequest(err)
	}
	return e.submit(&request{endpoint: e, change: change}, received)
}

// Connect activates a receiver with a sender's SDP, in place of whatever was staged.
// It is what a PUT of IS-04's legacy /target does. A failure is an *Error.
func (e *Endpoint) Connect(senderID, transportFile string) (Result, error) {
	return e.stage(Patch{
		PeerID: Value(senderID), MasterEnable: Value(true), TransportFile: Value(transportFile), Activation: &Activation{Mode: Immediate},
	}, true)
}

// Disconnect disables an endpoint at once, and discards what was staged. A failure is an *Error.
func (e *Endpoint) Disconnect() (Result, error) {
	return e.stage(Patch{PeerID: is05.Null[string](), MasterEnable: Value(false), Activation: &Activation{Mode: Immediate}}, true)
}

// Target carries out a PUT of IS-04's legacy /target on a receiver: a sender resource connects it
// with the SDP at that sender's manifest_href, and {} disconnects it. A failure is an *Error.
func (e *Endpoint) Target(ctx context.Context, body []byte) (Result, error) {
	agent := e.node.publication.agent.Load()
	if agent == nil {
		return Result{}, errUnpublished
	}
	sender, err := manifest.ParseTarget(body)
	if err != nil {
		return Result{}, badRequest(err)
	}
	if sender == nil {
		return e.Disconnect()
	}
	file, err := manifest.Fetch(ctx, agent.Transport(), sender.Href)
	if err != nil {
		return Result{}, refusef(http.StatusBadRequest, "manifest_href %.200q cannot be used: %v", sender.Href.Redacted(), err)
	}
	return e.Connect(sender.ID, file)
}

func (e *Endpoint) stage(patch Patch, fromActive bool) (Result, error) {
	received := e.node.scheduler.Now()
	change, err := is05.CheckPatch(e.setup.Defaults, patch)
	if err != nil {
		return Result{}, badRequest(err)
	}
	return e.submit(&request{endpoint: e, change: change, fromActive: fromActive}, received)
}

func (e *Endpoint) submit(r *request, received schedule.Moment) (Result, error) {
	storage := e.node.carryOut([]*request{r}, received)
	if r.err != nil {
		return Result{}, r.err
	}
	return Result{r.staged, storage}, nil
}

// maxBulkParams is the limit that the API sets on the body of a PATCH.
const maxBulkParams = 1 << 20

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
	received := n.scheduler.Now()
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
		case len(entry.Params) > maxBulkParams:
			r.err = refusef(http.StatusRequestEntityTooLarge, "params is larger than the limit of %d bytes", maxBulkParams)
		default:
			if r.change, err = is05.ParsePatch(r.endpoint.setup.Defaults, version, entry.Params); err != nil {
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
