package resolve

import (
	"fmt"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/is05"
)

// Probe tries each input and output, short of the network, and adds a warning for each that cannot work as things are.
// The error is one that would stop the node from starting.
func (s *Setup) Probe() error {
	counts := map[is05.Kind]int{}
	for _, e := range s.Endpoints {
		key := fmt.Sprintf("%ss[%d]", e.Kind, counts[e.Kind])
		counts[e.Kind]++
		var doubt, err error
		switch {
		case e.Missing != nil: // It has its warning.
		case e.Sender != nil:
			doubt, err = e.Sender.Input.Probe(e.srtp)
		default:
			doubt = e.Receiver.Output.Probe()
		}
		if err != nil {
			return settings.Under(key, err)
		}
		if doubt != nil {
			s.Await(settings.Under(key, doubt), fmt.Sprintf("%s %q", e.Kind, e.Config.Label))
		}
	}
	return nil
}
