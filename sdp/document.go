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

// section is the session level, or one media section.
type section struct {
	parent     *section // the session level; nil for that itself
	start      line     // m=
	name       pion.MediaName
	connection *field
	bandwidth  []pion.Bandwidth
	attributes map[string][]field
}

// field is the value of an attribute or of a c= line.
type field struct {
	value string
	line  line
}

func (f field) errorf(format string, args ...any) *Error { return f.line.errorf(format, args...) }

func readDocument(data []byte) (*document, error) {
	if len(data) > MaxSize {
		return nil, &Error{Reason: fmt.Sprintf("the file is larger than the limit of %d KiB", MaxSize>>10)}
	}
	// A code page can only change free text, on which no parameter depends.
	text, _, err := DecodeText(data)
	if err != nil {
		return nil, &Error{Reason: err.Error()}
	}
	doc := &document{}
	sections, err := normalise(text, doc.warn)
	if err != nil {
		return nil, err
	}
	if doc.parsed, err = unmarshal(slices.Concat(sections...)); err != nil {
		return nil, err
	}
	doc.session = newSection(sections[0], doc.parsed.ConnectionInformation, doc.parsed.Attributes)
	doc.session.bandwidth = doc.parsed.Bandwidth
	for i, m := range doc.parsed.MediaDescriptions {
		s := newSection(sections[i+1], m.ConnectionInformation, m.Attributes)
		s.parent, s.start, s.name, s.bandwidth = doc.session, sections[i+1][0], m.MediaName, m.Bandwidth
		doc.media = append(doc.media, s)
	}
	return doc, nil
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
	s := &section{attributes: map[string][]field{}}
	for _, l := range lines {
		switch {
		case l.kind == 'c' && c != nil && c.Address != nil:
			s.connection = &field{c.Address.Address, l}
		case l.kind == 'a' && len(attributes) > 0:
			a := attributes[0]
			attributes = attributes[1:]
			if a.Key == "rtpmap" || a.Key == "fmtp" {
				format, rest := cutWord(a.Value)
				a.Key, a.Value = a.Key+":"+format, rest
			}
			s.attributes[a.Key] = append(s.attributes[a.Key], field{a.Value, l})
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
func (s *section) all(name string) []field {
	if own := s.attributes[name]; len(own) > 0 || s.parent == nil {
		return own
	}
	return s.parent.attributes[name]
}

// first returns the first of all.
func (s *section) first(name string) (field, bool) {
	if all := s.all(name); len(all) > 0 {
		return all[0], true
	}
	return field{}, false
}

// forFormat returns what follows the preferred payload type in its a=rtpmap or a=fmtp.
func (s *section) forFormat(name string) (field, bool) {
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

// group is an a=group line (RFC 5888) and the sections that it names, in its order.
type group struct {
	field
	members []*section
}

// groups returns the groups with any of the given semantics. Some devices put the line
// after the first m=, so every section is searched.
func (d *document) groups(semantics ...string) []group {
	var groups []group
	for _, s := range append([]*section{d.session}, d.media...) {
		for _, f := range s.attributes["group"] {
			words := strings.Fields(f.value)
			if len(words) == 0 || !slices.Contains(semantics, strings.ToUpper(words[0])) || len(groups) == maxSections {
				continue
			}
			g := group{field: f}
			for _, mid := range words[1:min(len(words), 1+maxGroupSize)] {
				if m := d.sectionWithMID(mid, g.members); m != nil {
					g.members = append(g.members, m)
				}
			}
			groups = append(groups, g)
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
