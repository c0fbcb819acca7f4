package api

import (
	"context"
	"net/http"
	"sync"
	"time"
)

// peersLifetime keeps a stream of requests from becoming a stream of mDNS queries.
const peersLifetime = 5 * time.Second

// peers is where a controller, such as the web page, can read about other nodes' senders.
type peers struct {
	Registries []string `json:"registries"`
	Nodes      []string `json:"nodes"`
}

// peersHandler runs one search at a time, and those who wait for it share its answer.
func (s *Server) peersHandler() http.HandlerFunc {
	var mu sync.Mutex
	var last peers
	var expires time.Time
	find := func(ctx context.Context) peers {
		mu.Lock()
		defer mu.Unlock()
		if time.Now().After(expires) {
			found := s.node.Peers(context.WithoutCancel(ctx))
			last = peers{append([]string{}, found.Registries...), append([]string{}, found.Nodes...)}
			expires = time.Now().Add(peersLifetime)
		}
		return last
	}
	return func(w http.ResponseWriter, r *http.Request) { writeJSON(w, http.StatusOK, find(r.Context())) }
}
