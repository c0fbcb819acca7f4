package sdp

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// line is one SDP line, reworded so that pion/sdp takes it, and where it came from.
type line struct {
	number int
	text   string // as written
	kind   byte
	value  string
}

func (l line) errorf(format string, args ...any) *Error {
	return &Error{Line: l.number, Text: shorten(l.text, 100), Reason: shorten(fmt.Sprintf(format, args...), 300)}
}

func shorten(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:limit], "") + "..."
}

// sessionOrder is RFC 4566's order of the lines that we keep.
const sessionOrder = "vosicbta"

// normalise splits text into the session's lines, then each media section's. pion/sdp refuses
// much that devices write, so the lines come back in its order and spelling, with the missing
// ones added and those that mean nothing to a receiver dropped.
func normalise(text string, warn func(*Error)) ([][]line, error) {
	if n := strings.Count(strings.TrimSuffix(text, "\n"), "\n") + 1; n > maxLines {
		return nil, &Error{Reason: fmt.Sprintf("the file has %d lines, and the limit is %d", n, maxLines)}
	}
	sections := [][]line{nil}
	started := false
	for i, raw := range strings.Split(text, "\n") {
		l := line{number: i + 1, text: strings.TrimFunc(raw, isBlank)}
		if l.text == "" || l.text[0] == '#' || l.text[0] == ';' {
			continue
		}
		key, value, found := strings.Cut(l.text, "=")
		key = strings.ToLower(strings.TrimSpace(key))
		if !found || len(key) != 1 || key[0] < 'a' || key[0] > 'z' {
			// FFmpeg prints this title above the description.
			if !started && strings.EqualFold(l.text, "SDP:") {
				continue
			}
			return nil, l.errorf("not an SDP line, which is a letter, \"=\" and a value")
		}
		l.kind, l.value = key[0], strings.TrimFunc(value, isBlank)
		started = true

		switch {
		case l.kind == 'm' && len(sections) > maxSections:
			return nil, l.errorf("more than %d media sections", maxSections)
		case l.kind == 'm':
			sections = append(sections, nil)
		case l.kind == 'v' && len(sections) > 1:
			return nil, l.errorf("a second description starts here; give one at a time")
		}
		keep, err := l.reword()
		if err != nil && l.kind != 'b' {
			return nil, err
		} else if err != nil {
			warn(err)
		}
		if !keep {
			continue
		}
		at := len(sections) - 1
		if l.kind == 'o' || l.kind == 's' {
			at = 0
		}
		// Of the lines that occur once, the first counts. For c=, that is the base layer.
		if strings.IndexByte("osic", l.kind) >= 0 {
			if first, ok := firstOf(sections[at], l.kind); ok {
				if l.kind == 'c' && first.value != l.value {
					warn(l.errorf("ignored: line %d already gives the address", first.number))
				}
				continue
			}
		}
		sections[at] = append(sections[at], l)
	}
	if !started {
		return nil, &Error{Reason: "the file is empty"}
	}
	sections[0] = completeSession(sections[0])
	return sections, nil
}

func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

func firstOf(lines []line, kind byte) (line, bool) {
	if i := slices.IndexFunc(lines, func(l line) bool { return l.kind == kind }); i >= 0 {
		return lines[i], true
	}
	return line{}, false
}

func completeSession(lines []line) []line {
	for _, l := range []line{{kind: 'v', value: "0"}, {kind: 'o', value: "- 0 0 IN IP4 -"}, {kind: 's'}, {kind: 't', value: "0 0"}} {
		if _, ok := firstOf(lines, l.kind); !ok {
			lines = append(lines, l)
		}
	}
	slices.SortStableFunc(lines, func(a, b line) int {
		return strings.IndexByte(sessionOrder, a.kind) - strings.IndexByte(sessionOrder, b.kind)
	})
	return lines
}

// reword puts the value in pion/sdp's spelling, and reports whether the line is worth keeping.
func (l *line) reword() (keep bool, err *Error) {
	switch l.kind {
	case 'v':
		if strings.Contains(l.value, `\n`) || strings.Contains(l.value, "m=") {
			return false, l.errorf("the whole description is on one line: its line ends were lost, or escaped twice")
		}
		if l.value != "0" {
			return false, l.errorf("the SDP version must be 0")
		}
		return false, nil
	case 'o':
		l.rewordOrigin()
	case 'c':
		err = l.rewordConnection()
	case 'm':
		err = l.rewordMedia()
	case 'b':
		return l.rewordBandwidth()
	case 'a':
		return l.rewordAttribute(), nil
	case 's', 'i':
	default:
		return false, nil
	}
	return err == nil, err
}

// rewordOrigin never fails: nothing that a receiver does depends on the origin.
func (l *line) rewordOrigin() {
	f := strings.Fields(l.value)
	if len(f) < 5 {
		l.value = "- 0 0 IN IP4 -"
		return
	}
	// Count from the end, since user names come empty or with spaces.
	f = f[len(f)-5:]
	l.value = fmt.Sprintf("- %d %d IN IP4 %s", numberOrZero(f[0], 64), numberOrZero(f[1], 64), f[4])
}

// numberOrZero reads a number of at most so many bits, where a bad one is no fault.
func numberOrZero(s string, bits int) uint64 {
	if n, err := strconv.ParseUint(strings.TrimSpace(s), 10, bits); err == nil {
		return n
	}
	return 0
}

const wantConnection = `want "c=IN IP4 <address>" or "c=IN IP6 <address>"`

func (l *line) rewordConnection() *Error {
	f := strings.Fields(closeUp(l.value, "/"))
	// A device's template may have had nothing to fill in, as in "IN IP4 /32".
	bare, _, _ := strings.Cut(strings.ToUpper(strings.Join(f, " ")), "/")
	if bare == "" || bare == "IN" || bare == "IN IP4" || bare == "IN IP6" {
		l.value = "IN IP4 " + noAddress
		return nil
	}
	if len(f) != 3 {
		return l.errorf(wantConnection)
	}
	l.value = strings.ToUpper(f[0]+" "+f[1]) + " " + f[2]
	return nil
}

func (l *line) rewordMedia() *Error {
	f := strings.Fields(closeUp(l.value, "/"))
	if len(f) > 1 && strings.HasPrefix(strings.ToUpper(f[1]), "RTP/") { // The same, for the port.
		f = slices.Insert(f, 1, "0")
	}
	if len(f) < 3 {
		return l.errorf("want \"m=<media> <port> RTP/AVP <payload type>\"")
	}
	port, _, _ := strings.Cut(f[1], "/")
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return l.errorf("port %q is not a number from 0 to 65535", port)
	}
	media := strings.ToLower(f[0])
	if !slices.Contains(mediaTypes, media) {
		media = "application"
	}
	proto := strings.ToUpper(f[2])
	switch proto {
	case protoRTP, protoSRTP, protoFEC:
	case "RTP/AVPF", "RTP/AVP/UDP", "UDP/RTP/AVP", "FEC/UDP/RTP/AVP", "FEC/RTP/AVP":
		proto = protoRTP
	case "RTP/SAVPF":
		proto = protoSRTP
	default:
		proto = protoOther
	}
	l.value = strings.Join(append([]string{media, port, proto}, f[3:]...), " ")
	return nil
}

func (l *line) rewordBandwidth() (bool, *Error) {
	name, value, _ := strings.Cut(l.value, ":")
	name = strings.ToUpper(strings.TrimSpace(name))
	if name != "AS" && name != "RS" && name != "RR" {
		return false, nil
	}
	n, err := strconv.ParseFloat(strings.TrimSpace(value), 64)
	if err != nil || !(n >= 0 && n <= maxBandwidth) {
		return false, l.errorf("ignored: the bandwidth is not a number from 0 to %d", int64(maxBandwidth))
	}
	l.value = fmt.Sprintf("%s:%d", name, int64(math.Ceil(n)))
	return true, nil
}

// rewordAttribute puts the name in lower case, and takes white space for a missing colon.
func (l *line) rewordAttribute() bool {
	end := strings.IndexFunc(l.value, func(r rune) bool { return r == ':' || unicode.IsSpace(r) })
	if end < 0 {
		end = len(l.value)
	}
	rest := strings.TrimPrefix(strings.TrimSpace(l.value[end:]), ":")
	l.value = strings.ToLower(l.value[:end]) + ":" + strings.TrimSpace(rest)
	return end > 0
}

// closeUp removes white space around each sep.
func closeUp(s, sep string) string {
	parts := strings.Split(s, sep)
	for i := range parts {
		parts[i] = strings.TrimSpace(parts[i])
	}
	return strings.Join(parts, sep)
}
