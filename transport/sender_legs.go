package transport

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// senderLeg is a SenderLeg with its sockets. A flow that is off has none.
type senderLeg struct {
	SenderLeg
	media         *udp.Socket
	parity        [2]*udp.Socket // by fec.Dimension
	rtcp          rtcpSockets
	parityEncoder *parityEncoder
}

// legCounters is what has left on a leg, through all its parameters. Only the media's error is reported.
type legCounters struct {
	media  udp.Flow
	parity [2]udp.Flow // by fec.Dimension
}

func (l SenderLeg) protected() bool { return l.Enabled && l.Column.Destination.IsValid() }

func (l SenderLeg) matrix() fec.Matrix {
	return fec.Matrix{Columns: l.Columns, Rows: l.Rows, RowParity: l.Row.Destination.IsValid()}
}

// overhead is what the IP and UDP headers, and the FEC header if any, add to an RTP packet.
func (l SenderLeg) overhead() int {
	n := rtp.LowerHeaders(l.Interface.Addr.Is6())
	if l.protected() {
		n += fec.Overhead
	}
	return n
}

// packetSizes holds the largest RTP packet since the last turn, and in the turn before.
type packetSizes struct {
	now, before int
	turned      time.Duration
}

// largestOn returns the size of the largest IP packet that a leg has been given lately, parity included.
func (s *Sender) largestOn(i int) int {
	if now := s.worker.Now(); now-s.sizes.turned >= time.Second {
		s.sizes = packetSizes{before: s.sizes.now, turned: now}
	}
	leg, size := s.legs[i], max(s.sizes.now, s.sizes.before)
	if !leg.Enabled || size == 0 {
		return 0
	}
	return size + leg.overhead() + s.srtpOverhead(leg.protected())
}

// Check reports why params could not be carried out, as far as that is known without opening
// sockets. It changes nothing.
func (s *Sender) Check(params SenderParams) error {
	if err := s.check(params); err != nil {
		return err
	}
	size := int(s.largest.Load())
	for i, leg := range params.Legs {
		if total := size + leg.overhead() + s.srtpOverhead(true); leg.protected() && total > s.cfg.MTU {
			return fmt.Errorf("leg %d: parity for the input's %d-byte RTP packets needs %d bytes, beyond the MTU of %d",
				i+1, size, total, s.cfg.MTU)
		}
	}
	return nil
}

func (s *Sender) check(params SenderParams) error {
	if s.closing.Load() {
		return ErrClosed
	}
	if len(params.Legs) > 2 {
		return fmt.Errorf("%d legs: at most 2", len(params.Legs))
	}
	for i, leg := range params.Legs {
		if !leg.Enabled {
			continue
		}
		err := checkFlows(leg.Interface, leg.RTP.Destination, leg.Column.Destination, leg.Row.Destination, leg.RTCP.Destination)
		if err == nil && leg.protected() {
			err = leg.matrix().Check(s.cfg.FECFormat)
		}
		if err != nil {
			return fmt.Errorf("leg %d: %w", i+1, err)
		}
	}
	return nil
}

// checkFlows checks the addresses of a leg's flows. All but the first may be off.
func checkFlows(iface Interface, media, column, row, rtcp netip.AddrPort) error {
	if !iface.Addr.IsValid() {
		return errors.New("no interface address")
	}
	if !media.IsValid() {
		return errors.New("no address for RTP")
	}
	names := [...]string{"RTP", "column FEC", "row FEC", "RTCP"}
	flows := [...]netip.AddrPort{media, column, row, rtcp}
	for i, flow := range flows {
		switch {
		case !flow.IsValid():
			continue
		case flow.Port() == 0:
			return fmt.Errorf("%s has no port", names[i])
		case flow.Addr().Is4() != iface.Addr.Is4():
			return fmt.Errorf("the %s address %s and the interface address %s are of different IP versions",
				names[i], flow.Addr(), iface.Addr)
		}
		for j := range i {
			// Columns and rows may share: their headers tell them apart.
			if flows[j] == flow && (j != 1 || i != 2) {
				return fmt.Errorf("%s and %s both use %s", names[j], names[i], flow)
			}
		}
	}
	return nil
}

// Prepare opens the sockets for params. The stream runs on unchanged until Commit,
// which keeps its SSRC and sequence.
func (s *Sender) Prepare(params SenderParams) (*Change, error) {
	if err := s.check(params); err != nil {
		return nil, err
	}
	c := &Change{endpoint: &s.endpoint}
	var legs [2]senderLeg
	for i, leg := range params.Legs {
		if !leg.Enabled {
			continue
		}
		legs[i].SenderLeg = leg
		if err := s.openLeg(c, &legs[i]); err != nil {
			c.Release()
			return nil, fmt.Errorf("leg %d: %w", i+1, err)
		}
	}
	c.swap = func() {
		s.setLegs(legs)
		if !params.Recovery || s.enabled && !s.started && !params.Ended {
			s.started = s.enabled
			c.cleanUp = s.input.enable(s.enabled)
		}
	}
	return c, nil
}

func (s *Sender) openLeg(c *Change, leg *senderLeg) (err error) {
	if leg.media, err = c.open(s.sourceSpec(leg, leg.RTP)); err != nil {
		return err
	}
	if err = s.rtcp.open(c, leg); err != nil || !leg.protected() {
		return err
	}
	for dim, flow := range [...]Flow{fec.Column: leg.Column, fec.Row: leg.Row} {
		if flow.Destination.IsValid() {
			if leg.parity[dim], err = c.open(s.sourceSpec(leg, flow)); err != nil {
				return err
			}
		}
	}
	leg.parityEncoder, err = newParityEncoder(s, leg.matrix())
	return err
}

// sourceSpec describes the socket from which a leg's flow leaves.
func (s *Sender) sourceSpec(leg *senderLeg, flow Flow) udp.Spec {
	return udp.Spec{
		Addr:      netip.AddrPortFrom(leg.Interface.Addr, flow.SourcePort),
		Interface: leg.Interface.Name,
		Send:      true, TTL: s.cfg.TTL, DSCP: s.cfg.DSCP,
	}
}

// setLegs swaps the legs. What was pushed before leaves on the old ones.
func (s *Sender) setLegs(legs [2]senderLeg) {
	s.flush()
	s.keepParityEncoders(&legs)
	s.worker.Flush()
	s.rtcp.setLegs(&legs)
	if s.sealer != nil && !s.enabled {
		s.sealer.Resume()
	}
	if !s.enabled {
		s.stream.restart()
	}
	s.enabled, s.maxPacket = false, s.cfg.MTU
	for i := range legs {
		if leg := &legs[i]; leg.Enabled {
			s.enabled, s.maxPacket = true, min(s.maxPacket, s.cfg.MTU-leg.overhead()-s.srtpOverhead(leg.protected()))
		} else {
			s.sent[i].media.Err = nil
		}
	}
	s.legs = legs
}
