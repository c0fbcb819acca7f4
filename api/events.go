package api

import (
	"fmt"
	"net/http"

	"github.com/nmosnode/nmosnode/node"
)

// events serves the node's recent events. The list is bounded, so its cost does not grow with the node.
func (s *Server) events(w http.ResponseWriter, r *http.Request) {
	var since node.Time
	// A client that has seen no event yet may send an empty time, or 0.
	if text := r.URL.Query().Get("since"); text != "" && text != "0" && since.UnmarshalText([]byte(text)) != nil {
		writeError(w, http.StatusBadRequest, fmt.Sprintf("since must be the time of an event, which is TAI as seconds:nanoseconds, not %.60q", text))
		return
	}
	writeJSON(w, http.StatusOK, s.node.Events(since))
}
