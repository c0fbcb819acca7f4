package resolve

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// DescribeOutput returns the SDP of an rtp:// output. route is the receiver's active SDP, or nil, and changed is when it became so.
// It names no clock, source or SSRC, since a player keeps the file while the routes change.
func (r *Receiver) DescribeOutput(route *sdp.Description, changed is05.Time, stats *transport.ReceiverStats) (*sdp.Description, error) {
	switch out := r.Output; {
	case out.Engine.Kind != transport.OutputRTP:
		return nil, errors.New("only an rtp:// output has one")
	case !out.Engine.Addr.Addr().IsValid():
		return nil, out.Missing
	}
	m, err := r.outputMedia(route, stats)
	if err != nil {
		return nil, err
	}
	m.Clock = sdp.MediaClock{}
	return &sdp.Description{
		Origin: origin(r.ID, changed), Name: r.Config.Label, Info: r.Config.Description, Media: m,
		Legs: []sdp.Leg{{Destination: r.Output.Engine.Addr}},
	}, nil
}

func (r *Receiver) outputMedia(route *sdp.Description, stats *transport.ReceiverStats) (sdp.Media, error) {
	carried := stats.OutputDescription
	switch {
	case route != nil && route.Media.Encoding != "":
	case stats.TS != nil:
		return sdp.Media{Type: "video", PayloadType: carried.PayloadType, Encoding: "MP2T", ClockRate: 90000}, nil
	default:
		return sdp.Media{}, errors.New("its media is not known yet; route the receiver with an SDP that names the encoding")
	}
	m := route.Media
	routed := r.EngineDescription(m)
	// The engine is not told of the SDP of a receiver that is disabled.
	if routed.PayloadType = carried.PayloadType; routed == carried {
		m.PayloadType = carried.PayloadType
	}
	if stats.Flowing && slices.Contains(route.Alternatives, stats.PayloadType) {
		return sdp.Media{}, fmt.Errorf("the sender uses payload type %d, and only the first on its m= line is read", stats.PayloadType)
	}
	return m, nil
}

// origin returns the o= line of an endpoint. Both numbers stay below 2^53, which JavaScript controllers can hold.
func origin(endpointID string, changed is05.Time) sdp.Origin {
	id := uuid.MustParse(endpointID)
	return sdp.Origin{ID: binary.BigEndian.Uint64(id[8:]) & (1<<53 - 1), Version: uint64(changed / is05.Time(time.Microsecond))}
}
