package sdp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"
)

// validate refuses a description that would not be read back as it was meant.
func (d *Description) validate() error {
	if len(d.Legs) < 1 || len(d.Legs) > maxLegs {
		return fmt.Errorf("a stream has 1 or %d legs, not %d", maxLegs, len(d.Legs))
	}
	if !slices.ContainsFunc(d.Legs, func(l Leg) bool { return usable(l.Destination) }) {
		return errors.New("no leg has a destination address and port")
	}
	if d.DuplicationDelay < 0 || d.DuplicationDelay > maxDuplicationDelay {
		return fmt.Errorf("the duplication delay must be from 0 to %v", maxDuplicationDelay)
	}
	for _, bits := range []*int64{new(d.Bandwidth.Session / 1000), d.Bandwidth.Senders, d.Bandwidth.Receivers} {
		if bits != nil && (*bits < 0 || *bits > maxBandwidth) {
			return fmt.Errorf("bandwidth %d is out of range", *bits)
		}
	}
	for _, rule := range d.Feedback.Rules {
		if !isToken(string(rule.Processing)) {
			return fmt.Errorf("feedback processing %q is not a single word", rule.Processing)
		}
	}
	if err := d.Media.validate(); err != nil {
		return err
	}
	for i, leg := range d.Legs {
		if err := d.validateLeg(leg); err != nil {
			return fmt.Errorf("leg %d: %w", i+1, err)
		}
	}
	return nil
}

func (m Media) validate() error {
	switch {
	case !slices.Contains(mediaTypes, m.Type):
		return fmt.Errorf("media type %q is not one of %s", m.Type, strings.Join(mediaTypes, ", "))
	case m.PayloadType > 127:
		return fmt.Errorf("payload type %d is above 127", m.PayloadType)
	case m.Encoding != "" && (!isToken(m.Encoding) || m.ClockRate == 0):
		return fmt.Errorf("encoding %q must be a single word, with a clock rate", m.Encoding)
	}
	for _, p := range m.Params {
		if p.Name == "" || strings.ContainsFunc(p.Name+p.Value, func(r rune) bool { return r == ';' || unicode.IsControl(r) }) {
			return fmt.Errorf("format parameter %q needs a name, and no semicolon or control character", p.Name)
		}
	}
	return nil
}

func (d *Description) validateLeg(l Leg) error {
	switch c := l.RefClock; {
	case !usable(l.Destination) && (!l.Inactive || l.Destination.Port() != 0):
		return errors.New("the destination needs an address and a port")
	case l.Source.IsMulticast():
		return fmt.Errorf("source %s is a multicast address", l.Source)
	case l.PayloadType != nil && *l.PayloadType > 127:
		return fmt.Errorf("payload type %d is above 127", *l.PayloadType)
	case l.SSRC != nil && cleanText(l.SSRC.CNAME) == "":
		return errors.New("an SSRC needs a CNAME")
	case c.Kind == RefClockPTP && len(c.ID) != 8:
		return errors.New("a PTP grandmaster has an id of 8 bytes")
	case c.Kind == RefClockLocalMAC && len(c.ID) != 6:
		return errors.New("a local clock has a MAC address of 6 bytes")
	case c.Version != "" && !isToken(c.Version):
		return fmt.Errorf("PTP version %q is not a single word", c.Version)
	}
	if l.hasFeedbackTarget() {
		if target := l.RTCP.FeedbackTarget; !usable(target) || target.Addr().IsMulticast() || target.Addr().IsUnspecified() {
			return fmt.Errorf("feedback target %s is not a unicast address and port", target)
		}
		if d.Feedback.Model != FeedbackReflection && d.Feedback.Model != FeedbackRSI {
			return errors.New("a feedback target needs a feedback model")
		}
	} else if l.RTCP != nil && !usable(l.RTCP.Destination) {
		return errors.New("RTCP needs an address and a port")
	}
	switch f := l.FEC; {
	case f == nil:
	case !usable(netip.AddrPortFrom(f.Address, f.ColumnPort)):
		return errors.New("FEC needs an address and a column port")
	case f.PayloadType > 127:
		return fmt.Errorf("FEC payload type %d is above 127", f.PayloadType)
	case f.Format != FECUnstated && d.Media.ClockRate == 0:
		return errors.New("FEC needs the media's clock rate")
	case f.Format == FECST2022Part1 && (f.Columns < 1 || f.Rows < 1):
		return errors.New("ST 2022-1 FEC needs the size of its matrix")
	}
	return nil
}

func usable(a netip.AddrPort) bool { return a.IsValid() && a.Port() != 0 }
