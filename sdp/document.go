package sdp

import (
	"fmt"
	"slices"
	"sort"
	"strings"
	"unicode"

	pion "github.com/pion/sdp/v3"
)

// The transport protocols of an m= line, once normalised.
const (
	protoRTP   = "RTP/AVP"
	protoSRTP  = "RTP/SAVP"
	protoFEC   = "UDP/FEC"
	protoOther = "UDP"
)

// maxBandwidth keeps a b= value in kilobits far from overflow when it is turned into bits.
const maxBandwidth = 1e12

// These bound the work and the memory that a contrived file can cost.
const (
	maxGroupSize = 16
	maxWarnings  = 32
)

var mediaTypes = []string{"audio", "video", "text", "application", "message"}

// document is a file as pion/sdp parsed it, with each value tied to its line.
type document struct {
	parsed   pion.SessionDescription
	session  *section
	media    []*section
	warnings []Error
}

// section is the session level, or one media section. The value of its c= line is the address alone,
// and that of an attribute is what follows its name.
type section struct {
	parent     *section // the session level; nil for that itself
	start      line     // m=
	name       pion.MediaName
	connection *line
	bandwidth  []pion.Bandwidth
	attributes map[string][]line
	// blank is set for a leg that was left without an address.
	blank bool
}

// readDocument returns a file, and the sections of the wanted stream.
func readDocument(data []byte, want Want) (*document, []*section, error) {
	if len(data) > MaxSize {
		return nil, nil, &Error{Reason: fmt.Sprintf("the file is larger than the limit of %d KiB", MaxSize>>10)}
	}
	// A code page can only change free text, on which no parameter depends.
	text, _, err := DecodeText(data)
	if err != nil {
		return nil, nil, &Error{Reason: err.Error()}
	}
	doc := &document{}
	sections, err := normalise(text, doc.warn)
	if err != nil {
		return nil, nil, err
	}
	if doc.parsed, err = unmarshal(slices.Concat(sections...)); err != nil {
		return nil, nil, err
	}
	doc.session = newSection(sections[0], doc.parsed.ConnectionInformation, doc.parsed.Attributes)
	doc.session.bandwidth = doc.parsed.Bandwidth
	for i, m := range doc.parsed.MediaDescriptions {
		s := newSection(sections[i+1], m.ConnectionInformation, m.Attributes)
		s.parent, s.start, s.name, s.bandwidth = doc.session, sections[i+1][0], m.MediaName, m.Bandwidth
		doc.media = append(doc.media, s)
	}
	stream, err := doc.stream(want)
	return doc, stream, err
}

// unmarshal runs pion/sdp. Its errors name no line, so the line at fault is found as the end
// of the shortest beginning that it refuses.
func unmarshal(lines []line) (pion.SessionDescription, error) {
	try := func(n int) (parsed pion.SessionDescription, err error) {
		var text strings.Builder
		for _, l := range lines[:n] {
			fmt.Fprintf(&text, "%c=%s\r\n", l.kind, l.value)
		}
		err = parsed.UnmarshalString(text.String())
		return parsed, err
	}
	parsed, err := try(len(lines))
	if err == nil {
		return parsed, nil
	}
	bad := sort.Search(len(lines)-1, func(i int) bool {
		_, err := try(i + 1)
		return err != nil
	})
	return parsed, lines[bad].errorf("%s", strings.TrimPrefix(err.Error(), "sdp: "))
}

func newSection(lines []line, c *pion.ConnectionInformation, attributes []pion.Attribute) *section {
	s := &section{attributes: map[string][]line{}}
	for _, l := range lines {
		switch {
		case l.kind == 'c' && c != nil && c.Address != nil:
			l.value = c.Address.Address
			s.connection = &l
		case l.kind == 'a' && len(attributes) > 0:
			a := attributes[0]
			attributes = attributes[1:]
			if a.Key == "rtpmap" || a.Key == "fmtp" {
				format, rest := cutWord(a.Value)
				a.Key, a.Value = a.Key+":"+format, rest
			}
			l.value = a.Value
			s.attributes[a.Key] = append(s.attributes[a.Key], l)
		}
	}
	return s
}

func (d *document) warn(e *Error) {
	if len(d.warnings) < maxWarnings && !slices.Contains(d.warnings, *e) {
		d.warnings = append(d.warnings, *e)
	}
}

// all returns the section's attributes of one name or, if it has none, the session's.
func (s *section) all(name string) []line {
	if own := s.attributes[name]; len(own) > 0 || s.parent == nil {
		return own
	}
	return s.parent.attributes[name]
}

// first returns the first of all.
func (s *section) first(name string) (line, bool) {
	if all := s.all(name); len(all) > 0 {
		return all[0], true
	}
	return line{}, false
}

// forFormat returns what follows the preferred payload type in its a=rtpmap or a=fmtp.
func (s *section) forFormat(name string) (line, bool) {
	return s.first(name + ":" + s.format())
}

// format is the section's preferred payload type, as written.
func (s *section) format() string {
	if len(s.name.Formats) == 0 {
		return ""
	}
	return s.name.Formats[0]
}

func (s *section) proto() string { return strings.Join(s.name.Protos, "/") }

func (s *section) port() uint16 { return uint16(s.name.Port.Value) }

func (s *section) mid() string {
	if own := s.attributes["mid"]; len(own) > 0 {
		return own[0].value
	}
	return ""
}

// groups returns the sections that each a=group line (RFC 5888) with any of the given semantics names, in its order.
// Some devices put the line after the first m=, so every section is searched.
func (d *document) groups(semantics ...string) [][]*section {
	var groups [][]*section
	for _, s := range append([]*section{d.session}, d.media...) {
		for _, f := range s.attributes["group"] {
			words := strings.Fields(f.value)
			if len(words) == 0 || !slices.Contains(semantics, strings.ToUpper(words[0])) || len(groups) == maxSections {
				continue
			}
			var members []*section
			for _, mid := range words[1:min(len(words), 1+maxGroupSize)] {
				if m := d.sectionWithMID(mid, members); m != nil {
					members = append(members, m)
				}
			}
			groups = append(groups, members)
		}
	}
	return groups
}

// sectionWithMID prefers the exact spelling, and passes over the sections already taken.
func (d *document) sectionWithMID(mid string, taken []*section) *section {
	var found *section
	for _, s := range d.media {
		if !strings.EqualFold(s.mid(), mid) || slices.Contains(taken, s) {
			continue
		}
		if s.mid() == mid {
			return s
		}
		if found == nil {
			found = s
		}
	}
	return found
}

// cutWord splits s at its first white space.
func cutWord(s string) (word, rest string) {
	if i := strings.IndexFunc(s, unicode.IsSpace); i >= 0 {
		return s[:i], strings.TrimSpace(s[i:])
	}
	return s, ""
}
