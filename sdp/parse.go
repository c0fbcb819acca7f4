package sdp

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Parse reads the first RTP stream that a file describes, with its duplicate and its repair
// flows. The error is an [*Error].
func Parse(data []byte) (*Description, error) { return Want{}.Parse(data) }

// Parse is [Parse] for the wanted stream.
func (w Want) Parse(data []byte) (*Description, error) {
	doc, sections, err := readDocument(data, w)
	if err != nil {
		return nil, err
	}
	d := &Description{
		Origin: Origin{ID: doc.parsed.Origin.SessionID, Version: doc.parsed.Origin.SessionVersion},
		Name:   string(doc.parsed.SessionName),
	}
	d.Origin.Address, _ = parseAddress(doc.parsed.Origin.UnicastAddress)
	if info := doc.parsed.SessionInformation; info != nil {
		d.Info = string(*info)
	}
	main := firstInUse(sections)
	if main.port() == 0 {
		return nil, main.start.errorf("without a port, or with port 0, this gives a receiver nothing to listen on")
	}
	d.Secure, d.Bandwidth = main.proto() == protoSRTP, main.readBandwidth()
	if d.Media, err = doc.readMedia(main); err != nil {
		return nil, err
	}
	for _, s := range sections {
		if s.off() {
			d.Legs = append(d.Legs, Leg{Inactive: true})
			continue
		}
		legs, err := doc.readLegs(s, &d.Feedback)
		if err != nil {
			return nil, err
		}
		if len(sections) > 1 {
			legs = legs[:1]
		}
		if pt, err := strconv.ParseUint(s.format(), 10, 7); err == nil && uint8(pt) != d.Media.PayloadType {
			legs[0].PayloadType = new(uint8(pt))
		}
		d.Legs, d.Alternatives = append(d.Legs, legs...), append(d.Alternatives, s.alternatives()...)
	}
	slices.Sort(d.Alternatives)
	d.Alternatives = slices.Compact(d.Alternatives)
	if len(d.Legs) > 1 {
		if d.DuplicationDelay, err = readDuplicationDelay(sections[len(sections)-1]); err != nil {
			return nil, err
		}
	}
	slices.SortStableFunc(doc.warnings, func(a, b Error) int { return a.Line - b.Line })
	d.Warnings = doc.warnings
	return d, nil
}

// ParseMedia reads only what the first RTP stream carries, so the file needs no usable address.
// The error is an [*Error].
func ParseMedia(data []byte) (Media, error) { return Want{}.ParseMedia(data) }

// ParseMedia is [ParseMedia] for the wanted stream.
func (w Want) ParseMedia(data []byte) (Media, error) {
	doc, sections, err := readDocument(data, w)
	if err != nil {
		return Media{}, err
	}
	return doc.readMedia(firstInUse(sections))
}

// companions are the encodings that go with a stream's media and cannot stand for it.
var companions = append([]string{encodingPart1, strings.ToLower(encodingPart5), "telephone-event", "cn"}, foreignFEC...)

// alternatives returns the payload types after the first, any of which a sender may use (RFC 4566 section 5.14).
func (s *section) alternatives() (types []uint8) {
	const comfortNoise = 13 // RFC 3551
	for i, format := range s.name.Formats {
		pt, err := strconv.ParseUint(format, 10, 7)
		if i > 0 && err == nil && pt != comfortNoise && !slices.Contains(companions, s.encodingOf(format)) {
			types = append(types, uint8(pt))
		}
	}
	return types
}

// firstInUse prefers a section that is not off.
func firstInUse(sections []*section) *section {
	return sections[max(0, slices.IndexFunc(sections, func(s *section) bool { return !s.off() }))]
}

// stream returns the sections of the wanted stream. IS-05 makes the one listed first leg 1.
func (d *document) stream(want Want) ([]*section, error) {
	if len(d.media) == 0 {
		return nil, &Error{Reason: "the file has no media section (m= line)"}
	}
	streams := slices.DeleteFunc(slices.Clone(d.media), func(s *section) bool {
		return s.isRepair() || s.proto() == protoOther
	})
	if len(streams) == 0 {
		return nil, d.media[0].start.errorf("no section describes media over RTP/AVP")
	}
	first := want.choose(streams)
	members, format := []*section{first}, first.mediaFormat()
	alike := slices.DeleteFunc(slices.Clone(streams), func(s *section) bool { return s.mediaFormat() != format })
	for _, group := range d.groups("DUP") {
		if slices.Contains(group, first) {
			members = group
			break
		}
		// The a=mid lines are missing or misspelt, but two sections of one encoding can only be the two legs.
		if len(alike) == maxLegs && len(group) < maxLegs && sameEncoding(alike[0], alike[1]) {
			members = alike
		}
	}
	var legs []*section
	for _, s := range streams {
		switch {
		case !slices.Contains(members, s) && want.Format == format && !slices.Contains(alike, s): // It is for another endpoint.
		case !slices.Contains(members, s):
			d.warn(s.start.errorf("ignored: no a=group:DUP makes this section a leg of the stream on line %d", first.start.number))
		case len(legs) == maxLegs:
			d.warn(s.start.errorf("ignored: a stream has at most %d legs", maxLegs))
		default:
			legs = append(legs, s)
		}
	}
	d.markBlanks(legs)
	return legs, nil
}

func sameEncoding(a, b *section) bool {
	x, _ := a.forFormat("rtpmap")
	y, _ := b.forFormat("rtpmap")
	return a.name.Media == b.name.Media && strings.EqualFold(x.value, y.value)
}

// readLegs returns the section's leg, or two where a=ssrc-group:DUP puts both in one section.
func (d *document) readLegs(s *section, feedback *Feedback) ([]Leg, error) {
	address, ttl, err := s.readConnection()
	if err != nil {
		return nil, err
	}
	sources, err := d.readSources(s, address)
	if err != nil {
		return nil, err
	}
	ssrcs, duplicated, err := d.readSSRCs(s)
	if err != nil {
		return nil, err
	}
	legs := make([]Leg, 1, maxLegs)
	if duplicated {
		legs = legs[:maxLegs]
	}
	if len(sources) > len(legs) {
		filter, _ := s.first("source-filter")
		d.warn(filter.errorf("source %s is ignored: a leg has one source", sources[len(legs)]))
	}
	for i := range legs {
		leg := &legs[i]
		*leg = Leg{Destination: netip.AddrPortFrom(address, s.port()), TTL: ttl, Inactive: s.inactive(), RefClock: s.readRefClock()}
		if len(sources) > 0 {
			leg.Source = sources[min(i, len(sources)-1)]
		}
		if i < len(ssrcs) {
			leg.SSRC = &ssrcs[i]
		}
		if leg.RTCP, err = d.readRTCP(s, leg, feedback); err != nil {
			return nil, err
		}
		if leg.FEC, err = d.readFEC(s); err != nil {
			return nil, err
		}
	}
	return legs, nil
}

// inactive applies the direction attributes, of which the section's override the session's.
func (s *section) inactive() bool {
	for _, direction := range []string{"sendonly", "recvonly", "sendrecv"} {
		if len(s.attributes[direction]) > 0 {
			return false
		}
	}
	return len(s.all("inactive")) > 0
}

// readSSRCs returns the section's sources, in the order of its a=ssrc-group:DUP if it has one.
func (d *document) readSSRCs(s *section) (ssrcs []SSRC, duplicated bool, err error) {
	cnames := map[uint32]string{}
	for _, f := range s.attributes["ssrc"] {
		word, rest := cutWord(f.value)
		id, err := strconv.ParseUint(word, 10, 32)
		if err != nil {
			d.warn(f.errorf("ignored: %q is not a 32-bit SSRC", word))
			continue
		}
		if len(ssrcs) == 0 {
			ssrcs = []SSRC{{ID: uint32(id)}}
		}
		if name, value, _ := strings.Cut(rest, ":"); strings.EqualFold(strings.TrimSpace(name), "cname") {
			cnames[uint32(id)] = strings.TrimSpace(value)
		}
	}
	for _, f := range s.attributes["ssrc-group"] {
		words := strings.Fields(f.value)
		if len(words) <= maxLegs || !strings.EqualFold(words[0], "DUP") {
			continue
		}
		ssrcs, duplicated = nil, true
		for _, word := range words[1 : 1+maxLegs] {
			id, err := strconv.ParseUint(word, 10, 32)
			if err != nil {
				return nil, false, f.errorf("%q is not a 32-bit SSRC", word)
			}
			ssrcs = append(ssrcs, SSRC{ID: uint32(id)})
		}
		break
	}
	for i := range ssrcs {
		ssrcs[i].CNAME = cnames[ssrcs[i].ID]
	}
	return ssrcs, duplicated, nil
}

// readDuplicationDelay takes the first value, which is that of the first copy.
func readDuplicationDelay(s *section) (time.Duration, error) {
	f, ok := s.first("duplication-delay")
	if !ok {
		return 0, nil
	}
	word, _ := cutWord(f.value)
	delay, ok := parseMilliseconds(word)
	if !ok || delay > maxDuplicationDelay {
		return 0, f.errorf("the delay must be from 0 to %d milliseconds", maxDuplicationDelay.Milliseconds())
	}
	return delay.Round(time.Millisecond), nil
}

func (s *section) readBandwidth() Bandwidth {
	var b Bandwidth
	for _, line := range slices.Concat(s.parent.bandwidth, s.bandwidth) {
		value := int64(line.Bandwidth)
		switch line.Type {
		case "AS":
			b.Session = value * 1000
		case "RS":
			b.Senders = &value
		case "RR":
			b.Receivers = &value
		}
	}
	return b
}
