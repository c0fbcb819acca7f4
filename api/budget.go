package api

import (
	"net/http"
	"slices"
	"sync"
	"time"
)

// Responses share one budget of memory, beyond those that are small enough for every connection to hold one.
const (
	freeResponseBytes  = 64 << 10
	totalResponseBytes = 64 << 20
)

// responseBudget bounds the large responses that wait for their clients. It makes room by cutting off those
// that have waited longest, so a client that reads is never refused on account of those that do not.
type responseBudget struct {
	limit int
	// cutOff is told of each response that was.
	cutOff func(*http.Request)

	mu   sync.Mutex
	used int
	// bodies holds the oldest first.
	bodies []*heldBody
}

// heldBody is charged once, however many clients share it.
type heldBody struct {
	first   *byte
	size    int
	writers map[*budgetWriter]bool
}

// apply is the middleware. It suits handlers that write a body whole.
func (b *responseBudget) apply(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(&budgetWriter{w, r, b}, r) })
}

type budgetWriter struct {
	http.ResponseWriter
	request *http.Request
	budget  *responseBudget
}

func (w *budgetWriter) Write(body []byte) (int, error) {
	if len(body) > freeResponseBytes {
		defer w.budget.release(w, w.budget.hold(w, body))
	}
	return w.ResponseWriter.Write(body)
}

// hold charges a body. One that is larger than the whole budget goes out alone.
func (b *responseBudget) hold(w *budgetWriter, body []byte) *heldBody {
	b.mu.Lock()
	defer b.mu.Unlock()
	if i := slices.IndexFunc(b.bodies, func(h *heldBody) bool { return h.first == &body[0] }); i >= 0 {
		b.bodies[i].writers[w] = true
		return b.bodies[i]
	}
	for len(b.bodies) > 0 && b.used+cap(body) > b.limit {
		for slow := range b.bodies[0].writers {
			// A server that has no deadlines has its owner's limits.
			_ = http.NewResponseController(slow.ResponseWriter).SetWriteDeadline(time.Now())
			b.cutOff(slow.request)
		}
		b.remove(0)
	}
	held := &heldBody{&body[0], cap(body), map[*budgetWriter]bool{w: true}}
	b.bodies, b.used = append(b.bodies, held), b.used+held.size
	return held
}

func (b *responseBudget) release(w *budgetWriter, held *heldBody) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(held.writers, w)
	if i := slices.Index(b.bodies, held); i >= 0 && len(held.writers) == 0 {
		b.remove(i)
	}
}

func (b *responseBudget) remove(i int) {
	b.used -= b.bodies[i].size
	b.bodies = slices.Delete(b.bodies, i, i+1)
}
