package api

import (
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/nmosnode/nmosnode/node"
)

const transportRTP = "urn:x-nmos:transport:rtp"

// connectionRoutes adds the IS-05 Connection API.
func (s *Server) connectionRoutes(r chi.Router) {
	r.Get("/x-nmos/connection", listing(string(node.V10)+"/", string(node.V11)+"/"))
	for _, version := range []node.APIVersion{node.V10, node.V11} {
		base := "/x-nmos/connection/" + string(version)
		r.Get(base, listing("bulk/", "single/"))
		r.Get(base+"/bulk", listing("senders/", "receivers/"))
		r.Get(base+"/single", listing("senders/", "receivers/"))
		for _, kind := range []node.Kind{node.Sender, node.Receiver} {
			connectionAPI{s, version, kind}.routes(r, base)
		}
	}
}

// connectionAPI serves one kind of endpoint in one version of IS-05.
type connectionAPI struct {
	*Server
	version node.APIVersion
	kind    node.Kind
}

type endpointHandler func(http.ResponseWriter, *http.Request, *node.Endpoint)

func (c connectionAPI) routes(r chi.Router, base string) {
	all := base + "/single/" + string(c.kind) + "s"
	one := all + "/{id}"
	var children []string
	get := func(child string, handle endpointHandler) {
		children = append(children, child+"/")
		r.Get(one+"/"+child, c.withEndpoint(handle))
	}
	get("constraints", func(w http.ResponseWriter, _ *http.Request, e *node.Endpoint) {
		writeJSON(w, http.StatusOK, e.Constraints(c.version))
	})
	get("staged", func(w http.ResponseWriter, _ *http.Request, e *node.Endpoint) {
		c.writeParams(w, http.StatusOK, e.Settled().Staged)
	})
	get("active", func(w http.ResponseWriter, _ *http.Request, e *node.Endpoint) {
		c.writeParams(w, http.StatusOK, e.Settled().Active)
	})
	if c.kind == node.Sender {
		get("transportfile", c.transportFile)
	}
	if c.version != node.V10 {
		get("transporttype", func(w http.ResponseWriter, _ *http.Request, _ *node.Endpoint) {
			writeJSON(w, http.StatusOK, transportRTP)
		})
	}
	r.Get(all, shared(c.list))
	r.Get(one, c.withEndpoint(func(w http.ResponseWriter, _ *http.Request, _ *node.Endpoint) {
		writeJSON(w, http.StatusOK, children)
	}))
	r.Patch(one+"/staged", c.withEndpoint(c.patch))
	r.Post(base+"/bulk/"+string(c.kind)+"s", c.withBody(maxBulkBody, c.bulk))
}

func (c connectionAPI) withEndpoint(handle endpointHandler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		id := chi.URLParam(r, "id")
		if e := c.node.Endpoint(c.kind, id); e != nil {
			handle(w, r, e)
		} else {
			writeError(w, http.StatusNotFound, fmt.Sprintf("no %s has the id %.60s", c.kind, id))
		}
	}
}

func (c connectionAPI) list(w http.ResponseWriter, _ *http.Request) {
	endpoints := c.node.Endpoints(c.kind)
	ids := make([]string, len(endpoints))
	for i, e := range endpoints {
		ids[i] = e.ID() + "/"
	}
	writeJSON(w, http.StatusOK, ids)
}

// paramsBufferSize holds two legs and a usual SDP.
const paramsBufferSize = 8 << 10

var paramsBuffers = sync.Pool{New: func() any { return new([paramsBufferSize]byte) }}

func (c connectionAPI) writeParams(w http.ResponseWriter, code int, params node.Params) {
	buffer := paramsBuffers.Get().(*[paramsBufferSize]byte)
	defer paramsBuffers.Put(buffer)
	writeBody(w, code, "application/json", append(params.AppendJSON(buffer[:0], c.version), '\n'))
}

func (c connectionAPI) transportFile(w http.ResponseWriter, r *http.Request, e *node.Endpoint) {
	file, err := e.TransportFile()
	if err != nil {
		c.fail(w, r, err)
		return
	}
	writeBody(w, http.StatusOK, "application/sdp", file)
}

func (c connectionAPI) patch(w http.ResponseWriter, r *http.Request, e *node.Endpoint) {
	c.withBody(maxBody, func(w http.ResponseWriter, r *http.Request, body []byte) {
		result, err := e.Patch(c.version, body)
		if err != nil {
			c.fail(w, r, err)
			return
		}
		reportStorage(w, result.Storage)
		c.writeParams(w, result.Code(), result.Staged)
	})(w, r)
}

func (c connectionAPI) bulk(w http.ResponseWriter, r *http.Request, body []byte) {
	entries, storage, err := c.node.Bulk(c.kind, c.version, body)
	if err != nil {
		c.fail(w, r, err)
		return
	}
	for _, entry := range entries {
		if entry.Error != "" {
			c.logRefusal(r, entry.Code, entry.ID+": "+entry.Error)
		}
	}
	reportStorage(w, storage)
	writeJSON(w, http.StatusOK, entries)
}

// reportStorage uses headers, since IS-05 leaves no room in the body.
func reportStorage(w http.ResponseWriter, storage node.Storage) {
	if storage.Time > 0 {
		w.Header().Set("Server-Timing", fmt.Sprintf("store;dur=%.3f", float64(storage.Time)/float64(time.Millisecond)))
	}
	if storage.Err != nil {
		w.Header().Set("Warning", "199 - "+strconv.QuoteToASCII("in effect, but not stored: "+storage.Err.Error()))
	}
}
