package ncp

import (
	"strconv"

	"github.com/nmosnode/nmosnode/node"
)

// The methods of the monitors.
const (
	lostMethod   = "GetLostPacketCounters"
	lateMethod   = "GetLatePacketCounters"
	errorsMethod = "GetTransmissionErrorCounters"
	resetMethod  = "ResetCountersAndMessages"
)

// counter is an NcCounter, and the method that returns it.
type counter struct {
	method      string
	Name        string `json:"name"`
	Value       uint64 `json:"value"`
	Description string `json:"description"`
}

func legName(i int) string { return "leg" + strconv.Itoa(i+1) }

func receiverCounters(s node.ReceiverStatus) []counter {
	all := []counter{{lostMethod, "output", s.Lost, "Packets missing from the output, after merge and repair."}}
	for i, leg := range s.Legs {
		all = append(all,
			counter{lostMethod, legName(i), leg.Lost, "Packets that the leg had not delivered in time."},
			counter{lateMethod, legName(i), leg.Late, "Packets that the leg delivered too late for use."})
	}
	return all
}

func senderCounters(s node.SenderStatus) []counter {
	all := []counter{
		{errorsMethod, "oversize", s.Input.Oversize, "Packets that exceed the MTU, or whose parity does."},
		{errorsMethod, "unsealed", s.Input.Unsealed, "Packets that SRTP held back."},
	}
	for i, leg := range s.Legs {
		all = append(all, counter{errorsMethod, legName(i), leg.Dropped, "Packets that the system refused to send on the leg."})
	}
	return all
}

// rebase makes the counters start from 0.
func (m *monitor) rebase(totals []counter) {
	m.baseline = m.baseline[:0]
	for _, c := range totals {
		m.baseline = append(m.baseline, c.Value)
	}
}

// since returns a method's counters, as they have risen since the last reset.
func (m *monitor) since(totals []counter, method string) []counter {
	var counters []counter
	for i, c := range totals {
		if i < len(m.baseline) {
			c.Value -= min(c.Value, m.baseline[i])
		}
		if c.method == method {
			counters = append(counters, c)
		}
	}
	return counters
}
