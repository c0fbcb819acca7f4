package transport

import (
	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// Change is a set of parameters whose sockets are open, ready to be swapped in.
// It is for one goroutine at a time.
type Change struct {
	endpoint *endpoint
	// sockets are the new ones until the swap, and the old ones after it.
	sockets []*udp.Socket
	// swap runs on the endpoint's loop, and has the new sockets listen.
	swap func()
	// cleanUp, if swap sets it, runs in Release.
	cleanUp func()
}

// open opens a socket that lasts as long as the new parameters do.
func (c *Change) open(spec udp.Spec) (*udp.Socket, error) {
	s, err := c.endpoint.engine.sockets.Open(c.endpoint.worker.Worker, spec)
	if err == nil {
		c.sockets = append(c.sockets, s)
	}
	return s, err
}

// Commit swaps the changes in, and returns when all have taken effect. Endpoints that share a
// loop switch together, between two rounds of packets. A closed endpoint stays closed.
func Commit(changes ...*Change) {
	byWorker := map[*worker][]*Change{}
	for _, c := range changes {
		byWorker[c.endpoint.worker] = append(byWorker[c.endpoint.worker], c)
	}
	calls := make([]loop.Call, 0, len(byWorker))
	for w, group := range byWorker {
		calls = append(calls, w.Begin(func() {
			for _, c := range group {
				c.apply()
			}
		}))
	}
	for _, call := range calls {
		call.Wait()
	}
}

func (c *Change) apply() {
	ep := c.endpoint
	if ep.closed || c.swap == nil {
		return
	}
	// What has arrived belongs to the old parameters, and must not start the new stream.
	for _, s := range ep.sockets {
		s.Drain()
	}
	c.swap()
	c.swap = nil
	ep.sockets, c.sockets = c.sockets, ep.sockets
	for _, s := range c.sockets {
		s.Stop()
	}
}

// Release closes the sockets that are no longer needed: the old ones after Commit, or the new
// ones without it. Call it for every Change. It is apart from Commit because closing is slow.
func (c *Change) Release() {
	for _, s := range c.sockets {
		s.Close()
	}
	if c.cleanUp != nil {
		c.cleanUp()
	}
	c.sockets, c.swap, c.cleanUp = nil, nil, nil
}
