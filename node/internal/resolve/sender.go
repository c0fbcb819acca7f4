package resolve

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"reflect"
	"strconv"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/is05"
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

// Sender is the part of an Endpoint that transmits.
type Sender struct {
	*Endpoint
	Config config.SenderConfig
	Input  *media.Input
	// Media is the input's, as it is configured to go on air. Describer says what is.
	Media sdp.Media
	// Slot is for the node to set with the ID.
	Slot      Slot
	bandwidth sdp.Bandwidth
	// given is Config before the input supplied its defaults.
	given config.SenderConfig
}

func newSender(cfg config.SenderConfig, env *media.Env) (*Endpoint, error) {
	in, err := media.ReadInput(cfg, env)
	if err != nil {
		return nil, err
	}
	s := &Sender{Config: cfg, given: cfg, Input: in, Media: in.Media}
	c := &s.Config
	s.Endpoint = &Endpoint{Kind: is05.Sender, Config: &c.EndpointConfig, Sender: s, role: s, exclusive: in.Exclusive, Missing: in.Missing, env: *env}
	s.read = func(env *media.Env) (*Endpoint, error) { return newSender(cfg, env) }
	c.Format = in.Format
	if c.PayloadType != nil {
		s.Media.PayloadType = *c.PayloadType
	}
	if pt := s.Media.PayloadType; pt >= 64 && pt <= 95 {
		return nil, settings.Errorf("payload_type", "is %d, but receivers take 64 to 95 for RTCP (RFC 5761): use 96 to 127", pt)
	}
	if s.Media.Encoding == "MP2T" && (!in.Guessed || in.Engine.Kind == transport.InputFile) {
		c.FECProfile = cmp.Or(c.FECProfile, fec.ST20221.String())
	}
	c.FECProfile = cmp.Or(c.FECProfile, fec.ST20225.String())
	stated := 1000 * int64(c.BitRate)
	if in.WithoutPCRs { // The key is then the rate at which the file is played.
		stated = withIPHeaders(int(stated))
	}
	s.bandwidth = sdp.Bandwidth{
		Session: cmp.Or(c.RTCP.SessionBandwidth, stated, in.Bandwidth), Senders: c.RTCP.SenderBandwidth, Receivers: c.RTCP.ReceiverBandwidth,
	}
	return s.Endpoint, s.configure(s.defaultLeg(), is05.Param[string]{}, c.Format)
}

func (s *Sender) defaultLeg() is05.Leg {
	addr, port := is05.Auto[netip.Addr](), is05.Auto[uint16]()
	leg := is05.Leg{
		SourceIP: addr, DestinationIP: addr, SourcePort: port, DestinationPort: port, RTPEnabled: is05.Value(true),
		FECEnabled: is05.Value(s.h701()), FECDestinationIP: addr, FECType: is05.Value(is05.FECXOR), FECMode: is05.Value(is05.FEC2D),
		FECBlockWidth: is05.Value[uint16](defaultBlockSide), FECBlockHeight: is05.Value[uint16](defaultBlockSide),
		FEC1DDestinationPort: port, FEC2DDestinationPort: port, FEC1DSourcePort: port, FEC2DSourcePort: port,
		RTCPEnabled: is05.Value(s.hasFeedback()), RTCPDestinationIP: addr, RTCPDestinationPort: port, RTCPSourcePort: port,
		TR02Redundancy: is05.Value(is05.Preferred),
	}
	if s.h701() {
		leg.FECMode = is05.Value(is05.FEC1D)
	}
	return leg
}

func (s *Sender) h701() bool { return s.Config.FECProfile == profileH701 }

func (s *Sender) hasFeedback() bool {
	return feedbackModels[s.Config.Feedback] != transport.FeedbackNone
}

func (s *Sender) fecFormat() fec.Format {
	if s.Config.FECProfile == fec.ST20225.String() {
		return fec.ST20225
	}
	return fec.ST20221
}

// ssrc derives from the id unless it is configured, so that an SDP outlives a restart.
func (s *Sender) ssrc() uint32 {
	id := uuid.MustParse(s.ID)
	return *cmp.Or(s.Config.SSRC, new(binary.BigEndian.Uint32(id[:])))
}

func (s *Sender) constraints(local is05.Constraint) is05.Constraints {
	columns, _, size := s.fecFormat().Limits()
	side := func(most int) is05.Constraint {
		limit := is05.Constraint{Description: "fec_block_width x fec_block_height is at most " + strconv.Itoa(size)}
		if most < maxBlockSide {
			limit.Maximum = most
		}
		return limit
	}
	c := is05.Constraints{"source_ip": local}
	c["fec_type"] = is05.Constraint{Enum: []string{is05.FECXOR}}
	c["fec_block_width"], c["fec_block_height"] = side(columns), side(size/minBlockSide)
	c["ext_tr02_redundancy"] = is05.Constraint{Enum: []string{is05.Preferred, is05.Optional}}
	if s.h701() {
		c["fec_mode"] = is05.Constraint{Enum: []string{is05.FEC1D}}
		c["destination_port"] = is05.Constraint{Description: "even, while FEC is enabled"}
		c["fec1D_destination_port"] = is05.Constraint{Description: "destination_port + 2"}
		c["fec1D_source_port"] = is05.Constraint{Description: "the same as source_port"}
	}
	return c
}

func (*Sender) localAddress(leg is05.Leg) (string, is05.Param[netip.Addr]) {
	return "source_ip", leg.SourceIP
}

func (s *Sender) same(other *Endpoint) bool {
	o := other.Sender
	return reflect.DeepEqual(s.Config, o.Config) && reflect.DeepEqual(s.Media, o.Media) &&
		reflect.DeepEqual(s.bandwidth, o.bandwidth) && s.Input.Engine.SRT == o.Input.Engine.SRT && s.Input.Engine.Addr == o.Input.Engine.Addr && s.Input.Engine.From == o.Input.Engine.From
}

// Engine returns the sender's configuration in the engine's terms.
func (s *Sender) Engine() transport.SenderConfig {
	c, rtcp := s.Config, s.Config.RTCP
	out := transport.SenderConfig{
		Name: c.Label, Input: s.Input.Engine,
		PayloadType: s.Media.PayloadType, Encoding: s.Media.Encoding, ClockRate: s.Media.ClockRate, SSRC: s.ssrc(),
		Description: s.EngineDescription(s.Media),
		TTL:         c.TTL, DSCP: c.DSCP, MTU: c.MTU, Burst: c.Burst, FECFormat: s.fecFormat(), SRTP: s.srtp,
		RTCP: transport.SenderRTCP{
			CNAME: cmp.Or(rtcp.CNAME, s.ID), AppAlone: rtcp.AppAlone, MaxMembers: rtcp.MaxMembers, Bandwidth: transport.Bandwidth(s.bandwidth),
			Feedback: feedbackModels[c.Feedback], Rules: rtcp.Rules, SummariesFrom: rtcp.SummariesFrom,
			ReceiverBandwidth: float64(rtcp.Allowance), MaxForwardRate: rtcp.MaxForwardRate, Upstream: rtcp.Upstream,
		},
	}
	copy(out.RTCP.Targets[:], rtcp.Targets)
	return out
}
