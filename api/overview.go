package api

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/status"
)

// maxWatched is more than the rows on any screen.
const maxWatched = 200

// overview is what has changed since a client's last request. The web page lives on it.
type overview struct {
	Node node.NodeStatus `json:"node"`
	// Cursor is the since of the next request.
	Cursor string `json:"cursor"`
	// Whole says that Endpoints has them all, and that any other is gone.
	Whole     bool             `json:"whole"`
	Endpoints []status.Summary `json:"endpoints"`
	Figures   []figures        `json:"figures"`
}

// figures are the counters of an endpoint that a client watches.
type figures struct {
	Sender   *node.SenderStatus   `json:"sender,omitempty"`
	Receiver *node.ReceiverStatus `json:"receiver,omitempty"`
	Samples  []status.Sample      `json:"samples"`
}

// changes numbers the changes of the endpoints' summaries. It finds them when it is asked, and so costs nothing between requests.
type changes struct {
	mu sync.Mutex
	// epoch names one list of endpoints in one process. A cursor of another epoch says nothing.
	epoch     string
	endpoints []*node.Endpoint
	summaries []status.Summary
	changed   []uint64 // the revision at which each summary last did
	revision  uint64
}

// since fills in the summaries that have changed after a cursor.
func (c *changes) since(cursor string, n *node.Node) overview {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now := slices.Concat(n.Endpoints(node.Receiver), n.Endpoints(node.Sender)); c.epoch == "" || !slices.Equal(now, c.endpoints) {
		c.epoch, c.endpoints, c.summaries, c.changed = rand.Text(), now, make([]status.Summary, len(now)), make([]uint64, len(now))
	}
	digits, known := strings.CutPrefix(cursor, c.epoch+".")
	had, err := strconv.ParseUint(digits, 10, 64)
	out := overview{Whole: !known || err != nil, Endpoints: []status.Summary{}, Figures: []figures{}}
	for i, e := range c.endpoints {
		if summary := e.Summary(); !reflect.DeepEqual(&summary, &c.summaries[i]) {
			c.revision++
			c.summaries[i], c.changed[i] = summary, c.revision
		}
		if out.Whole || c.changed[i] > had {
			out.Endpoints = append(out.Endpoints, c.summaries[i])
		}
	}
	out.Cursor = fmt.Sprint(c.epoch, ".", c.revision)
	return out
}

func (s *Server) overviewHandler() http.HandlerFunc {
	var changes changes
	return func(w http.ResponseWriter, r *http.Request) {
		query := r.URL.Query()
		watched := strings.FieldsFunc(query.Get("watch"), func(r rune) bool { return r == ',' })
		if len(watched) > maxWatched {
			writeError(w, http.StatusBadRequest, fmt.Sprintf("watch takes at most %d endpoints", maxWatched))
			return
		}
		out := changes.since(query.Get("since"), s.node)
		for _, entry := range watched {
			id, text, has := strings.Cut(entry, "@")
			after, err := strconv.ParseFloat(text, 64)
			if has && err != nil {
				writeError(w, http.StatusBadRequest, fmt.Sprintf("in watch, what follows @ must be the uptime_seconds of a sample, not %.60q", text))
				return
			}
			if out.Whole {
				after = 0 // The client's samples may be another process's.
			}
			always := !has || slices.ContainsFunc(out.Endpoints, func(changed status.Summary) bool { return changed.ID == id })
			out.Figures = s.appendFigures(out.Figures, id, after, always)
		}
		out.Node = s.nodeStatus()
		writeJSON(w, http.StatusOK, out)
	}
}

// appendFigures adds those of an endpoint that has samples later than after, or always. An unknown id adds nothing.
func (s *Server) appendFigures(all []figures, id string, after float64, always bool) []figures {
	for _, kind := range []node.Kind{node.Sender, node.Receiver} {
		e := s.node.Endpoint(kind, id)
		if e == nil {
			continue
		}
		f := figures{Samples: e.Samples(after)}
		switch {
		case len(f.Samples) == 0 && !always:
			continue
		case kind == node.Sender:
			f.Sender = new(e.SenderStatus())
		default:
			f.Receiver = new(e.ReceiverStatus())
		}
		all = append(all, f)
	}
	return all
}
