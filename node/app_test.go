package node

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/nmosnode/nmosnode/transport"
)

// program is a Source that has nothing to send, and a Sink. It counts its calls.
type program struct{ inside, reads, overlaps, closes atomic.Int32 }

func (p *program) ReadPackets(ctx context.Context) ([][]byte, error) {
	if p.inside.Add(1) > 1 {
		p.overlaps.Add(1)
	}
	defer p.inside.Add(-1)
	p.reads.Add(1)
	<-ctx.Done()
	return nil, ctx.Err()
}

func (*program) WritePackets(context.Context, [][]byte) error { return nil }

func (p *program) Close() error {
	p.closes.Add(1)
	return nil
}

func TestAReloadHandsASourceOverAndClosesNothing(t *testing.T) {
	const config = "interfaces: [red]\nsenders: [{label: tx, input: 'app:p', ttl: %d}%s]\nreceivers: [{label: rx, output: 'app:p', max_skew: %[1]dms}]"
	synctest.Test(t, func(t *testing.T) {
		var p program
		r := newModel().startWith(t, fmt.Sprintf(config, 8, ""), Options{App: &App{
			Sources: map[string]transport.Source{"p": &p}, Sinks: map[string]transport.Sink{"p": &p},
		}})
		expect := func(when string, reads, inside int32) {
			t.Helper()
			synctest.Wait()
			equal(t, when+": reads, calls under way, overlaps, closes",
				[]int32{p.reads.Load(), p.inside.Load(), p.overlaps.Load(), p.closes.Load()}, []int32{reads, inside, 0, 0})
		}
		expect("at the start", 1, 1)

		release := r.m.hold("close tx")
		done := r.reloadAside(fmt.Sprintf(config, 9, ""))
		expect("while both senders are open", 1, 1)
		release()
		equal(t, "the reload's error", <-done, nil)
		expect("after the reload", 2, 1)

		r.m.with(func() { r.m.broken["bad"] = true })
		contains(t, fmt.Sprint(<-r.reloadAside(fmt.Sprintf(config, 10, ", {label: bad, input: tone}"))), "a pipe cannot loop")
		contains(t, fmt.Sprint(<-r.reloadAside(fmt.Sprintf(config, 10, ", {label: twin, input: 'app:p'}"))), `the Source "p" is also used by senders[0]`)
		expect("after reloads that failed", 2, 1)

		equal(t, "Close", r.Close(), nil)
		expect("after Close", 2, 0)
	})
}
