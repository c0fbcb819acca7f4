package transport

import (
	"encoding/binary"
	"slices"
	"time"

	pion "github.com/pion/rtcp"
)

// contribution joins one leg of a Distribution Source to the session of its upstream
// Media Sender, through the receiver that is its input (RFC 5760 appendix A.2).
type contribution struct {
	sender *Sender
	leg    int
}

// session returns the receiver's leg of the same number or, when only the other leg brings the
// flow, that one. It is nil if the receiver has no RTCP.
func (c contribution) session(now time.Duration) *receiverSession {
	sessions := c.sender.cfg.Input.Receiver.rtcp.sessions
	own, other := sessions[c.leg], sessions[1-c.leg]
	brings := func(s *receiverSession) bool {
		reports := s.Reception(now)
		return len(reports) > 0 && reports[0].SSRC == c.sender.ssrc
	}
	if own == nil || other != nil && !brings(own) && brings(other) {
		return other
	}
	return own
}

func (c contribution) Forward(now time.Duration, datagram []byte) {
	if s := c.session(now); s != nil {
		s.Forward(now, datagram)
	}
}

func (c contribution) Reception(now time.Duration) []pion.ReceptionReport {
	if s := c.session(now); s != nil {
		return s.Reception(now)
	}
	return nil
}

// forwardToRelays hands a datagram of the Media Sender's to the relays that distribute its flow.
func (r *receiverRTCP) forwardToRelays(now time.Duration, from *receiverSession, datagram []byte) {
	for _, relay := range r.receiver.relays {
		s := relay.sender
		if !s.cfg.RTCP.Upstream {
			continue
		}
		if ssrc := binary.BigEndian.Uint32(datagram[4:]); !s.inputFlowing() {
			s.rtcp.setSSRC(now, ssrc)
		} else if ssrc != s.ssrc {
			continue
		}
		for i, session := range s.rtcp.sessions {
			if session != nil && (contribution{s, i}).session(now) == from {
				session.FromUpstream(now, datagram)
			}
		}
	}
}

// onLineDownstream reports whether a receiver of any relay has its flow On Line (TR-02 7.4.2).
func (r *receiverRTCP) onLineDownstream() bool {
	return slices.ContainsFunc(r.receiver.relays, func(relay *relayInput) bool { return relay.sender.rtcp.onLine })
}
