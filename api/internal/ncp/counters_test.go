package ncp

import (
	"fmt"
	"testing"

	"github.com/nmosnode/nmosnode/node"
)

func TestCountersRunFromTheLastReset(t *testing.T) {
	receiver := func(n uint64) []counter {
		return receiverCounters(node.ReceiverStatus{Lost: n, Legs: []node.ReceiverLegStatus{{Lost: 2 * n, Late: 3 * n}, {Lost: 4 * n, Late: 5 * n}}})
	}
	sender := func(n uint64) []counter {
		return senderCounters(node.SenderStatus{Input: node.InputStatus{Oversize: n, Unsealed: 2 * n}, Legs: []node.SenderLegStatus{{Dropped: 3 * n}}})
	}
	for _, c := range []struct {
		totals       func(uint64) []counter
		method, want string
	}{
		{receiver, lostMethod, "output=10 leg1=20 leg2=40 "},
		{receiver, lateMethod, "leg1=30 leg2=50 "},
		{sender, errorsMethod, "oversize=10 unsealed=20 leg1=30 "},
	} {
		var m monitor
		for _, total := range []uint64{10, 20, 30} {
			got := ""
			for _, counter := range m.since(c.totals(total), c.method) {
				got += fmt.Sprintf("%s=%d ", counter.Name, counter.Value)
			}
			if got != c.want {
				t.Errorf("%s at %d: %s, want %s", c.method, total, got, c.want)
			}
			m.rebase(c.totals(total))
		}
	}
}
