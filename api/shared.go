package api

import (
	"maps"
	"net/http"
	"strings"
	"sync"
)

// shared is for a GET whose cost grows with the node. It makes one response at a time, and the requests that
// arrive meanwhile share the next, so none gets an answer older than itself. vary names the request headers
// on which the response depends.
func shared(handler http.HandlerFunc, vary ...string) http.HandlerFunc {
	turn := make(chan struct{}, 1)
	var mu sync.Mutex
	next := map[string]*recording{}
	record := func(response *recording, key string, r *http.Request) {
		turn <- struct{}{}
		defer func() { <-turn }()
		mu.Lock()
		delete(next, key)
		mu.Unlock()
		defer close(response.done)
		handler(response, r)
		response.whole = true
	}
	return func(w http.ResponseWriter, r *http.Request) {
		var key string
		for _, name := range vary {
			key += strings.Join(r.Header.Values(name), ",") + "\n"
		}
		mu.Lock()
		response, joined := next[key]
		if !joined {
			response = &recording{code: http.StatusOK, header: http.Header{}, done: make(chan struct{})}
			next[key] = response
		}
		mu.Unlock()
		if !joined {
			record(response, key, r)
		}
		if <-response.done; !response.whole {
			writeError(w, http.StatusInternalServerError, ownFault)
			return
		}
		maps.Copy(w.Header(), response.header.Clone())
		w.WriteHeader(response.code)
		_, _ = w.Write(response.body) // The client has gone.
	}
}

// sharedJSON serves what read returns, as shared does.
func sharedJSON[T any](read func() T) http.HandlerFunc {
	return shared(func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, read()) })
}

// recording is a response in memory.
type recording struct {
	code   int
	header http.Header
	body   []byte
	// done is closed when the handler has returned, and whole is set unless it panicked.
	done  chan struct{}
	whole bool
}

func (r *recording) Header() http.Header  { return r.header }
func (r *recording) WriteHeader(code int) { r.code = code }

func (r *recording) Write(p []byte) (int, error) {
	r.body = append(r.body, p...)
	return len(p), nil
}
