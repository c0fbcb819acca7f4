package media

import (
	"cmp"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// Receiver is what a relay knows of the receiver that it repeats.
type Receiver struct {
	Format config.Format
	// Description is the SDP that the configuration stages, or nil.
	Description *sdp.Description
	// Missing is true while the receiver cannot be opened. Its SDP may be what it lacks.
	Missing bool
}

func (in *Input) readRelay(label string) error {
	r, ok := in.env.Receivers[label]
	if !ok {
		return settings.Errorf("input", "no receiver has the label %q", label)
	}
	in.Engine.Kind, in.Relays, in.Format = transport.InputReceiver, label, cmp.Or(in.Format, r.Format)
	err := in.describeRTP(r.Description)
	if r.Missing {
		in.Missing = settings.Errorf("input", "receiver %q is not running", label)
		if r.Description == nil && in.config.InputSDP == "" {
			return in.guess(in.Missing)
		}
	}
	return err
}
