package node

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"reflect"
	"strconv"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/fec"
)

const (
	profileH701 = "h701"
	// The least and the most that IS-05 allows for fec_block_width and fec_block_height.
	minBlockSide, maxBlockSide = 4, 200
	defaultBlockSide           = 10
)

var feedbackModels = map[string]transport.FeedbackModel{
	"none": transport.FeedbackNone, "reflection": transport.FeedbackReflection, "rsi": transport.FeedbackRSI,
}

// sender is the role of an endpoint that transmits.
type sender struct {
	*Endpoint
	config    SenderConfig
	input     transport.Input
	media     sdp.Media
	bandwidth sdp.Bandwidth
	// relayed is the receiver whose output is the input, or nil.
	relayed *receiver
	// slot decides the automatic groups and source ports.
	slot   slot
	stream senderStream
}

// newSender checks a sender's configuration and fills in its defaults. The sender is never nil.
func newSender(cfg *SenderConfig, net *network, receivers map[string]*receiver) (*sender, error) {
	s := &sender{config: *cfg}
	s.Endpoint = &Endpoint{kind: Sender, config: &s.config.EndpointConfig, role: s}
	if err := s.readInput(net, receivers); err != nil {
		return s, err
	}
	c := &s.config
	if c.PayloadType != nil {
		s.media.PayloadType = *c.PayloadType
	}
	if pt := s.media.PayloadType; pt >= 64 && pt <= 95 {
		return s, settings.Errorf("payload_type", "is %d, but receivers take 64 to 95 for RTCP (RFC 5761): use 96 to 127", pt)
	}
	if s.media.Clock.Kind == sdp.MediaClockUnstated {
		s.media.Clock.Kind = sdp.MediaClockDirect
	}
	if s.media.Encoding == mp2tMedia.Encoding {
		c.FECProfile = cmp.Or(c.FECProfile, fec.ST20221.String())
	}
	c.FECProfile = cmp.Or(c.FECProfile, fec.ST20225.String())
	c.Feedback = cmp.Or(c.Feedback, "none")
	err := cmp.Or(s.configure(s.defaultLeg(), nil), s.readRTCP(net))
	*cfg = s.config
	return s, cmp.Or(err, s.checkSRTP())
}

func (s *sender) defaultLeg() Leg {
	addr, port := auto[netip.Addr](), auto[uint16]()
	leg := Leg{
		SourceIP: addr, DestinationIP: addr, SourcePort: port, DestinationPort: port, RTPEnabled: Value(true),
		FECEnabled: Value(s.h701()), FECDestinationIP: addr, FECType: Value(fecXOR), FECMode: Value(fec2D),
		FECBlockWidth: Value[uint16](defaultBlockSide), FECBlockHeight: Value[uint16](defaultBlockSide),
		FEC1DDestinationPort: port, FEC2DDestinationPort: port, FEC1DSourcePort: port, FEC2DSourcePort: port,
		RTCPEnabled: Value(s.hasFeedback()), RTCPDestinationIP: addr, RTCPDestinationPort: port, RTCPSourcePort: port,
		TR02Redundancy: Value(rolePreferred),
	}
	if s.h701() {
		leg.FECMode = Value(fec1D)
	}
	return leg
}

func (s *sender) h701() bool { return s.config.FECProfile == profileH701 }

func (s *sender) hasFeedback() bool {
	return feedbackModels[s.config.Feedback] != transport.FeedbackNone
}

func (s *sender) fecFormat() fec.Format {
	if s.config.FECProfile == fec.ST20225.String() {
		return fec.ST20225
	}
	return fec.ST20221
}

// ssrc derives from the id unless it is configured, so that an SDP outlives a restart.
func (s *sender) ssrc() uint32 {
	id := uuid.MustParse(s.id)
	return *cmp.Or(s.config.SSRC, new(binary.BigEndian.Uint32(id[:])))
}

func (s *sender) constrain(c Constraints, ours []netip.Addr) {
	columns, _, size := s.fecFormat().Limits()
	side := func(most int) Constraint {
		limit := Constraint{Description: "fec_block_width x fec_block_height is at most " + strconv.Itoa(size)}
		if most < maxBlockSide {
			limit.Maximum = most
		}
		return limit
	}
	c["source_ip"] = addressEnum(ours)
	c["fec_type"] = Constraint{Enum: []string{fecXOR}}
	c["fec_block_width"], c["fec_block_height"] = side(columns), side(size/minBlockSide)
	c["ext_tr02_redundancy"] = Constraint{Enum: []string{rolePreferred, roleOptional}}
	if s.h701() {
		c["fec_mode"] = Constraint{Enum: []string{fec1D}}
		c["destination_port"] = Constraint{Description: "even, while FEC is enabled"}
		c["fec1D_destination_port"] = Constraint{Description: "destination_port + 2"}
		c["fec1D_source_port"] = Constraint{Description: "the same as source_port"}
	}
}

func (s *sender) sameSetup(other role) bool {
	o, ok := other.(*sender)
	return ok && reflect.DeepEqual(s.config, o.config) && reflect.DeepEqual(s.media, o.media) &&
		reflect.DeepEqual(s.bandwidth, o.bandwidth) && s.input.Addr == o.input.Addr && s.relayed == o.relayed && s.sameKey(o.Endpoint)
}

func (s *sender) open(e engine) (err error) {
	c := s.config
	config := transport.SenderConfig{
		Name: c.Label, Input: s.input,
		PayloadType: s.media.PayloadType, Encoding: s.media.Encoding, ClockRate: s.media.ClockRate, SSRC: s.ssrc(),
		TTL: c.TTL, DSCP: c.DSCP, MTU: c.MTU, Burst: c.Burst, FECFormat: s.fecFormat(),
		RTCP: s.engineRTCP(), SRTP: s.srtp,
	}
	var relayed receiverStream
	if s.relayed != nil {
		relayed = s.relayed.stream
	}
	s.stream, err = e.newSender(config, relayed)
	return err
}

func (s *sender) check(p *plan) error { return s.stream.Check(p.sender) }

func (s *sender) prepare(p *plan) (change, error) {
	if !p.requested.MasterEnable {
		return s.stream.prepare(transport.SenderParams{})
	}
	return s.stream.prepare(p.sender)
}

func (s *sender) close() error { return s.stream.Close() }
