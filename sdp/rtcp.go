package sdp

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
)

// RTCP says where a leg's reports go.
type RTCP struct {
	// Destination is where the sender's reports go (RFC 3605). With a feedback target,
	// SDP can state its port alone (RFC 6128), and the address is the leg's group.
	Destination netip.AddrPort
	// FeedbackTarget, if set, takes the reports of a multicast leg's receivers by unicast
	// (RFC 5760 section 10.2). It needs a model in [Description.Feedback].
	FeedbackTarget netip.AddrPort
}

// Feedback is the a=rtcp-unicast attribute (RFC 5760 section 10.1).
type Feedback struct {
	Model FeedbackModel
	// Rules lists the departures from the default processing of the summary model.
	Rules []FeedbackRule
}

// FeedbackModel is what a Distribution Source does with its receivers' reports.
type FeedbackModel string

// The feedback models.
const (
	FeedbackNone       FeedbackModel = ""
	FeedbackReflection FeedbackModel = "reflection"
	FeedbackRSI        FeedbackModel = "rsi"
)

// FeedbackRule says how one type of RTCP packet is processed.
type FeedbackRule struct {
	Processing Processing
	PacketType uint8
}

// Processing is the action of a FeedbackRule. RFC 5760 allows further tokens.
type Processing string

// The actions that RFC 5760 defines.
const (
	Aggregate Processing = "aggr"
	Forward   Processing = "forward"
	Terminate Processing = "term"
)

// readRTCP returns nil unless the file asks for RTCP. It fills in feedback if the leg uses it.
func (d *document) readRTCP(s *section, leg *Leg, feedback *Feedback) (*RTCP, error) {
	group := leg.Destination.Addr()
	stated, hasRTCP := s.first("rtcp")
	unicast, hasFeedback := s.first("rtcp-unicast")
	hasFeedback = hasFeedback && group.IsMulticast()
	if !hasRTCP && !hasFeedback {
		return nil, nil
	}
	if !hasRTCP && s.port() == math.MaxUint16 {
		return nil, s.start.errorf("no port is left above this one for RTCP")
	}
	r := &RTCP{Destination: netip.AddrPortFrom(group, s.port()+1)}
	target := r.Destination
	var err error
	if hasRTCP {
		if target, err = parseRTCP(stated, group); err != nil {
			return nil, err
		}
		if target.Port() == 0 {
			return nil, nil
		}
	}
	if !hasFeedback {
		return &RTCP{Destination: target}, nil
	}

	if target.Addr().IsMulticast() {
		// No separate feedback target is named, so the Distribution Source is the target.
		if !leg.Source.IsValid() {
			d.warn(unicast.errorf("ignored: neither a=source-filter nor a=rtcp names a unicast address for the feedback"))
			return &RTCP{Destination: target}, nil
		}
		// RFC 5760 10.2: a=rtcp moves the target alone. One that spells out a group can only mean the group.
		if named, _ := parseRTCP(stated, netip.Addr{}); hasRTCP && named.Addr().IsMulticast() {
			r.Destination = target
		}
		target = netip.AddrPortFrom(leg.Source, target.Port())
	}
	r.FeedbackTarget = target
	if f, ok := s.first("multicast-rtcp"); ok {
		if r.Destination, err = parseRTCP(f, group); err != nil {
			return nil, err
		}
	}
	if r.Destination.Port() == 0 {
		return nil, s.start.errorf("the group has no RTCP port")
	}
	*feedback, err = parseFeedback(unicast)
	return r, err
}

// parseRTCP reads a port and an optional address.
func parseRTCP(f line, fallback netip.Addr) (netip.AddrPort, error) {
	words := strings.Fields(f.value)
	if len(words) != 1 && len(words) != 4 {
		return netip.AddrPort{}, f.errorf("want a port, or \"<port> IN IP4 <address>\"")
	}
	port, err := strconv.ParseUint(words[0], 10, 16)
	if err != nil {
		return netip.AddrPort{}, f.errorf("port %q is not a number from 0 to 65535", words[0])
	}
	address := fallback
	if len(words) == 4 {
		host, _, _ := strings.Cut(words[3], "/")
		if address, err = parseAddress(host); err != nil {
			return netip.AddrPort{}, f.errorf("%v", err)
		}
		if address.IsUnspecified() {
			address = fallback
		}
	}
	return netip.AddrPortFrom(address, uint16(port)), nil
}

func parseFeedback(f line) (Feedback, error) {
	model, rules := cutWord(strings.ToLower(closeUp(f.value, ":")))
	feedback := Feedback{Model: FeedbackModel(model)}
	switch feedback.Model {
	case FeedbackReflection:
	case FeedbackRSI:
		for _, rule := range strings.Fields(rules) {
			processing, number, _ := strings.Cut(rule, ":")
			packetType, err := strconv.ParseUint(number, 10, 8)
			if err != nil || !isToken(processing) {
				return Feedback{}, f.errorf("rule %q is not of the form \"forward:204\"", rule)
			}
			feedback.Rules = append(feedback.Rules, FeedbackRule{Processing(processing), uint8(packetType)})
		}
	default:
		return Feedback{}, f.errorf("the feedback model must be \"reflection\" or \"rsi\"")
	}
	return feedback, nil
}

func (f Feedback) attribute() string {
	words := []string{"rtcp-unicast:" + string(f.Model)}
	if f.Model == FeedbackRSI {
		for _, rule := range f.Rules {
			words = append(words, fmt.Sprintf("%s:%03d", rule.Processing, rule.PacketType))
		}
	}
	return strings.Join(words, " ")
}

// hasFeedbackTarget reports whether RFC 5760 applies to the leg.
func (l Leg) hasFeedbackTarget() bool {
	return l.RTCP != nil && l.RTCP.FeedbackTarget.IsValid() && l.Destination.Addr().IsMulticast()
}

func (l Leg) rtcpAttributes() []string {
	if l.RTCP == nil {
		return nil
	}
	var attributes []string
	target := l.RTCP.Destination
	if l.hasFeedbackTarget() {
		target = l.RTCP.FeedbackTarget
		if port := cmp.Or(l.RTCP.Destination.Port(), l.Destination.Port()+1); port != l.Destination.Port()+1 {
			attributes = append(attributes, fmt.Sprintf("multicast-rtcp:%d", port))
		}
	}
	return append(attributes, fmt.Sprintf("rtcp:%d IN %s %s", target.Port(), addressType(target.Addr()), plain(target.Addr())))
}
