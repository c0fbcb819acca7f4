package sdp

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode"

	pion "github.com/pion/sdp/v3"
)

var (
	legMIDs    = [maxLegs]string{"primary", "secondary"}
	repairMIDs = [2]string{"-columns", "-rows"}
)

// Marshal writes the description: a section for each leg, in order, then the repair flows.
// Two legs that differ only in SSRC and source share one section, as RFC 7104 section 4 has it.
func (d *Description) Marshal() ([]byte, error) {
	if err := d.validate(); err != nil {
		return nil, fmt.Errorf("cannot write SDP: %w", err)
	}
	out := d.sessionLevel()

	// sections lists the legs that each media section describes.
	sections := slices.Collect(slices.Chunk(d.Legs, 1))
	if d.sharesSection() {
		sections = [][]Leg{d.Legs}
	} else if len(d.Legs) > 1 {
		addAttributes(out, "group:DUP "+strings.Join(legMIDs[:], " "))
		addAttributes(out, d.delayAttributes()...)
	}
	// At session level the attribute would turn feedback on for a leg that has none.
	sessionFeedback := !slices.ContainsFunc(d.Legs, func(l Leg) bool { return !l.hasFeedbackTarget() })

	var repairs []*pion.MediaDescription
	for i, legs := range sections {
		leg, mid := legs[0], legMIDs[i]
		m := d.mediaSection(legs)
		if leg.hasFeedbackTarget() && !sessionFeedback {
			addAttributes(m, d.Feedback.attribute())
		}
		if leg.FEC != nil {
			if leg.FEC.Format != FECST2022Part1 {
				addAttributes(m, fmt.Sprintf("fec-source-flow: id=%d", i))
			}
			group := "group:FEC-FR " + mid
			for flow := range leg.FEC.flows() {
				group += " " + mid + repairMIDs[flow]
				repairs = append(repairs, d.repairSection(legs, flow, mid+repairMIDs[flow]))
			}
			addAttributes(out, group)
		}
		if len(d.Legs) > 1 || leg.FEC != nil {
			addAttributes(m, "mid:"+mid)
		}
		out.WithMedia(m)
	}
	if sessionFeedback {
		addAttributes(out, d.Feedback.attribute())
	}
	out.MediaDescriptions = append(out.MediaDescriptions, repairs...)

	text, err := out.Marshal()
	if err != nil {
		return nil, fmt.Errorf("cannot write SDP: %w", err)
	}
	// pion/sdp leaves a space after an m= line with no format.
	return bytes.ReplaceAll(text, []byte(" \r\n"), []byte("\r\n")), nil
}

func (d *Description) sessionLevel() *pion.SessionDescription {
	origin := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	for _, a := range []netip.Addr{d.Origin.Address, d.Legs[0].Source, d.Legs[len(d.Legs)-1].Source} {
		if a.IsValid() && !a.IsMulticast() && !a.IsUnspecified() {
			origin = plain(a)
			break
		}
	}
	out := &pion.SessionDescription{
		Origin: pion.Origin{
			Username: "-", SessionID: d.Origin.ID, SessionVersion: d.Origin.Version,
			NetworkType: "IN", AddressType: addressType(origin), UnicastAddress: origin.String(),
		},
		SessionName:      pion.SessionName(cmp.Or(cleanText(d.Name), "-")),
		TimeDescriptions: []pion.TimeDescription{{}},
	}
	if info := pion.Information(cleanText(d.Info)); info != "" {
		out.SessionInformation = &info
	}
	// FFmpeg looks for a transport stream's address and source at session level.
	if leg := d.Legs[0]; d.isOneLegMP2T() {
		out.ConnectionInformation = connection(leg.Destination.Addr(), leg.TTL)
		addAttributes(out, sourceFilter(leg.Destination.Addr(), leg.Source)...)
	}
	return out
}

func (d *Description) isOneLegMP2T() bool {
	return len(d.Legs) == 1 && strings.EqualFold(d.Media.Encoding, "MP2T")
}

// sharesSection reports whether only the SSRC can tell the legs apart at their destination.
func (d *Description) sharesSection() bool {
	if len(d.Legs) < maxLegs {
		return false
	}
	a, b := d.Legs[0], d.Legs[1]
	if a.SSRC == nil || b.SSRC == nil || a.SSRC.ID == b.SSRC.ID || a.Source.IsValid() != b.Source.IsValid() {
		return false
	}
	b.SSRC, b.Source = a.SSRC, a.Source
	return reflect.DeepEqual(a, b)
}

// mediaSection describes one leg, or two that share their destination.
func (d *Description) mediaSection(legs []Leg) *pion.MediaDescription {
	leg, last := legs[0], legs[len(legs)-1]
	m := newMediaSection(d.Media.Type, leg.Destination, leg.TTL)
	media := d.Media
	media.PayloadType = *cmp.Or(leg.PayloadType, &media.PayloadType)
	d.setPayload(m, media.PayloadType)
	if kilobits := (d.Bandwidth.Session + 999) / 1000; kilobits > 0 {
		m.Bandwidth = append(m.Bandwidth, pion.Bandwidth{Type: "AS", Bandwidth: uint64(kilobits)})
	}
	if share := d.Bandwidth.Senders; share != nil {
		m.Bandwidth = append(m.Bandwidth, pion.Bandwidth{Type: "RS", Bandwidth: uint64(*share)})
	}
	if share := d.Bandwidth.Receivers; share != nil {
		m.Bandwidth = append(m.Bandwidth, pion.Bandwidth{Type: "RR", Bandwidth: uint64(*share)})
	}
	// FFmpeg would add this filter to the session's, and join each repair flow's source twice.
	if !d.isOneLegMP2T() || leg.FEC == nil {
		addAttributes(m, sourceFilter(leg.Destination.Addr(), leg.Source, last.Source)...)
	}
	addAttributes(m, media.attributes()...)
	addAttributes(m, d.clockAttributes(leg)...)
	addAttributes(m, leg.rtcpAttributes()...)
	for _, l := range legs {
		if l.SSRC != nil {
			addAttributes(m, fmt.Sprintf("ssrc:%d cname:%s", l.SSRC.ID, cleanText(l.SSRC.CNAME)))
		}
	}
	if len(legs) > 1 {
		addAttributes(m, fmt.Sprintf("ssrc-group:DUP %d %d", leg.SSRC.ID, last.SSRC.ID))
		addAttributes(m, d.delayAttributes()...)
	}
	if leg.Inactive {
		addAttributes(m, "inactive")
	}
	return m
}

func (d *Description) delayAttributes() []string {
	if ms := d.DuplicationDelay.Milliseconds(); ms > 0 {
		return []string{fmt.Sprintf("duplication-delay:%d", ms)}
	}
	return nil
}

func (d *Description) setPayload(m *pion.MediaDescription, payloadType uint8) {
	proto := protoRTP
	if d.Secure {
		proto = protoSRTP
	}
	m.MediaName.Protos = strings.Split(proto, "/")
	m.MediaName.Formats = []string{strconv.Itoa(int(payloadType))}
}

func newMediaSection(media string, to netip.AddrPort, ttl uint8) *pion.MediaDescription {
	return &pion.MediaDescription{
		MediaName:             pion.MediaName{Media: media, Port: pion.RangedPort{Value: int(to.Port())}},
		ConnectionInformation: connection(to.Addr(), ttl),
	}
}

func connection(a netip.Addr, ttl uint8) *pion.ConnectionInformation {
	a = plain(cmp.Or(a, netip.IPv4Unspecified()))
	address := &pion.Address{Address: a.String()}
	if a.Is4() && a.IsMulticast() {
		address.TTL = new(int(cmp.Or(ttl, defaultTTL)))
	}
	return &pion.ConnectionInformation{NetworkType: "IN", AddressType: addressType(a), Address: address}
}

// sourceFilter returns no attribute unless a source of the destination's family is known.
func sourceFilter(destination netip.Addr, sources ...netip.Addr) []string {
	var list string
	for _, source := range slices.Compact(sources) {
		if source.IsValid() && !source.IsUnspecified() && destination.IsValid() && addressType(source) == addressType(destination) {
			list += " " + plain(source).String()
		}
	}
	if list == "" {
		return nil
	}
	return []string{fmt.Sprintf("source-filter: incl IN %s %s%s", addressType(destination), plain(destination), list)}
}

// addAttributes adds to the session level or to a media section.
func addAttributes[T interface{ WithPropertyAttribute(string) T }](level T, attributes ...string) {
	for _, a := range attributes {
		level.WithPropertyAttribute(a)
	}
}

// cleanText keeps free text on its line. It also parts "m=", since some controllers
// split a file into sections wherever they find it.
func cleanText(s string) string {
	words := strings.FieldsFunc(strings.ToValidUTF8(s, "\ufffd"), func(r rune) bool { return unicode.IsControl(r) || isBlank(r) })
	return strings.ReplaceAll(strings.Join(words, " "), "m=", "m =")
}
