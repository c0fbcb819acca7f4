package node

import (
	"encoding/binary"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport/fec"
)

// TransportFile returns a sender's SDP, which describes its active parameters even while it is disabled.
func (e *Endpoint) TransportFile() ([]byte, error) {
	s, ok := e.role.(*sender)
	if !ok {
		return nil, refusef(http.StatusNotFound, "a receiver has no transport file of its own")
	}
	return s.describe(e.Snapshot()).Marshal()
}

func (s *sender) describe(state *Snapshot) *sdp.Description {
	id := uuid.MustParse(s.id)
	d := &sdp.Description{
		// Both numbers stay below 2^53, which JavaScript controllers can hold.
		Origin: sdp.Origin{ID: binary.BigEndian.Uint64(id[8:]) & (1<<53 - 1), Version: uint64(state.fileVersion / Time(time.Microsecond))},
		Name:   s.Label(), Info: s.config.Description, Media: s.media, Bandwidth: s.bandwidth, Secure: s.secure(),
	}
	for i, l := range state.Active.Legs {
		leg := sdp.Leg{
			Destination: addrPort(l.DestinationIP, l.DestinationPort), Source: l.SourceIP.Get(),
			TTL: s.config.TTL, Inactive: !l.RTPEnabled.Get(), RefClock: s.refClock(state.paths[i]),
		}
		if l.FECEnabled.Get() {
			leg.FEC = s.describeFEC(l)
		}
		if l.RTCPEnabled.Get() {
			s.describeRTCP(i, l, d, &leg)
		}
		d.Legs = append(d.Legs, leg)
	}
	return d
}

func (s *sender) describeFEC(l Leg) *sdp.FEC {
	f := &sdp.FEC{
		Format: sdp.FECST2022Part1, Address: l.FECDestinationIP.Get(), ColumnPort: l.FEC1DDestinationPort.Get(),
		Columns: int(l.FECBlockWidth.Get()), Rows: int(l.FECBlockHeight.Get()),
	}
	if s.fecFormat() == fec.ST20225 {
		f.Format = sdp.FECST2022Part5
	}
	if l.FECMode.Get() == fec2D {
		f.RowPort = l.FEC2DDestinationPort.Get()
	}
	return f
}

// refClock claims PTP only where the configuration says that the system clock follows it.
func (s *sender) refClock(p path) sdp.RefClock {
	ptp := s.node.Config().PTP
	id, err := ptp.grandmasterID()
	switch {
	case err != nil:
		return sdp.RefClock{Kind: sdp.RefClockLocalMAC, ID: p.mac[:]}
	case ptp.Traceable:
		return sdp.RefClock{Kind: sdp.RefClockTraceable}
	}
	return sdp.RefClock{Kind: sdp.RefClockPTP, ID: id, Domain: ptp.Domain}
}
