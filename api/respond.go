package api

import (
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node"
)

// writeBody sends a whole response. All that we serve can change, so nothing may be cached.
func writeBody(w http.ResponseWriter, code int, contentType string, body []byte) {
	header := w.Header()
	header.Set("Content-Type", contentType)
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set("Cache-Control", "no-cache")
	w.WriteHeader(code)
	_, _ = w.Write(body) // The client has gone.
}

func writeJSON(w http.ResponseWriter, code int, value any) {
	body, err := json.Marshal(value)
	if err != nil {
		writeError(w, http.StatusInternalServerError, err.Error())
		return
	}
	writeBody(w, code, "application/json", append(body, '\n'))
}

// writeError sends the error form that all NMOS APIs share.
func writeError(w http.ResponseWriter, code int, message string) {
	writeJSON(w, code, struct {
		Code  int     `json:"code"`
		Error string  `json:"error"`
		Debug *string `json:"debug"`
	}{Code: code, Error: message})
}

// fail sends an error with the status of a *node.Error, or else with 500.
func (s *Server) fail(w http.ResponseWriter, r *http.Request, err error) {
	s.refuse(w, r, errorCode(err), err.Error())
}

func errorCode(err error) int {
	if refusal, ok := errors.AsType[*node.Error](err); ok {
		return refusal.Code
	}
	return http.StatusInternalServerError
}

// refuse sends an error and logs it, since controllers often hide the reason from their operator.
func (s *Server) refuse(w http.ResponseWriter, r *http.Request, code int, message string) {
	writeError(w, code, message)
	s.logRefusal(r, code, message)
}

func (s *Server) logRefusal(r *http.Request, code int, message string, more ...any) {
	s.logLimited("request refused", slices.Concat(requestAttrs(r), []any{"code", code, "error", message}, more)...)
}

func requestAttrs(r *http.Request) []any {
	return []any{"method", r.Method, "path", r.URL.Path[:min(len(r.URL.Path), 200)], "from", r.RemoteAddr}
}

// logLimited logs a warning that a client can cause at will.
func (s *Server) logLimited(message string, attrs ...any) {
	if ok, skipped := s.refusals.allow(time.Now()); ok {
		if skipped > 0 {
			attrs = append(attrs, "not_logged", skipped)
		}
		s.log.Warn(message, attrs...)
	}
}

// logLimiter keeps a client from filling the log.
type logLimiter struct {
	mu              sync.Mutex
	since           time.Time
	logged, skipped int
}

const linesEachSecond = 20

// allow reports whether a line may be logged, and how many were skipped before it.
func (l *logLimiter) allow(now time.Time) (ok bool, skipped int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now.Sub(l.since) >= time.Second {
		l.since, l.logged = now, 0
	}
	l.logged++
	if l.logged > linesEachSecond {
		l.skipped++
		return false, 0
	}
	skipped, l.skipped = l.skipped, 0
	return true, skipped
}
