package rsi

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/pion/rtcp"
)

// Processing is what a Distribution Source does with one type of packet from receivers.
type Processing string

// The kinds of processing (section 10.1).
const (
	Aggregate Processing = "aggr"
	Forward   Processing = "forward"
	Terminate Processing = "term"
)

// Rule departs from the default, which aggregates RR and SDES and terminates the rest.
type Rule struct {
	Processing Processing
	Type       rtcp.PacketType
}

// String returns the rule as a=rtcp-unicast writes it, such as "forward:204".
func (r Rule) String() string { return fmt.Sprintf("%s:%03d", r.Processing, uint8(r.Type)) }

// MarshalText returns what String does.
func (r Rule) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads what String returns. It refuses a rule for SR or RR, whose processing
// the RFC fixes, and for RSI, which only a Distribution Source may send to the group.
func (r *Rule) UnmarshalText(text []byte) error {
	word, number, _ := strings.Cut(strings.ToLower(strings.TrimSpace(string(text))), ":")
	kind, err := strconv.ParseUint(number, 10, 8)
	rule := Rule{Processing(word), rtcp.PacketType(kind)}
	switch {
	case rule.Processing != Aggregate && rule.Processing != Forward && rule.Processing != Terminate, err != nil, kind < 192, kind > 223:
		return fmt.Errorf("%q is not aggr, forward or term, a colon, and an RTCP packet type from 192 to 223", text)
	case rule.Type == rtcp.TypeSenderReport, rule.Type == rtcp.TypeReceiverReport, rule.Type == Type:
		return fmt.Errorf("%q: the processing of SR (200), RR (201) and RSI (209) cannot be changed", text)
	}
	*r = rule
	return nil
}
