package sdp

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"net"
	"strconv"
	"strings"
)

const defaultPTPVersion = "IEEE1588-2008"

// RefClock is the a=ts-refclk attribute (RFC 7273, ST 2110-10). The zero value is unstated.
type RefClock struct {
	Kind RefClockKind
	// ID is the grandmaster's eight bytes for RefClockPTP, and the interface's six for RefClockLocalMAC.
	ID net.HardwareAddr
	// Version is the PTP standard. Empty is written as IEEE1588-2008.
	Version string
	Domain  uint8
}

// RefClockKind says what a stream's timestamps follow.
type RefClockKind uint8

// The kinds of reference clock.
const (
	RefClockUnstated  RefClockKind = iota
	RefClockPTP                    // one PTP grandmaster
	RefClockTraceable              // any PTP grandmaster that is traceable to TAI
	RefClockLocalMAC               // the sender's own clock
)

// MediaClock is the a=mediaclk attribute (RFC 7273). The zero value is unstated.
type MediaClock struct {
	Kind MediaClockKind
	// Offset is the RTP timestamp at the reference clock's epoch, for MediaClockDirect.
	Offset uint32
}

// MediaClockKind says how RTP timestamps relate to the reference clock.
type MediaClockKind uint8

// The kinds of media clock.
const (
	MediaClockUnstated MediaClockKind = iota
	MediaClockDirect                  // derived from the reference clock
	MediaClockSender                  // running free
)

// readRefClock takes the first clock that it understands. We lock to none, so others are no fault.
func (s *section) readRefClock() RefClock {
	for _, f := range s.all("ts-refclk") {
		source, value, _ := strings.Cut(f.value, "=")
		switch strings.ToLower(strings.TrimSpace(source)) {
		case "localmac":
			if id := parseHardwareID(value); len(id) == 6 {
				return RefClock{Kind: RefClockLocalMAC, ID: id}
			}
		case "ptp":
			if clock, ok := parsePTP(closeUp(value, ":")); ok {
				return clock
			}
		}
	}
	return RefClock{}
}

func parsePTP(value string) (RefClock, bool) {
	parts := strings.Split(strings.ToUpper(value), ":")
	if parts[0] == "TRACEABLE" {
		return RefClock{Kind: RefClockTraceable, Version: defaultPTPVersion}, true
	}
	if len(parts) < 2 || !isToken(parts[0]) {
		return RefClock{}, false
	}
	if parts[1] == "TRACEABLE" {
		return RefClock{Kind: RefClockTraceable, Version: parts[0]}, true
	}
	clock := RefClock{Kind: RefClockPTP, Version: parts[0], ID: parseHardwareID(parts[1])}
	if len(parts) > 2 {
		domain, err := strconv.ParseUint(strings.TrimPrefix(parts[2], "DOMAIN-NMBR="), 10, 8)
		if err != nil {
			return RefClock{}, false
		}
		clock.Domain = uint8(domain)
	}
	return clock, len(clock.ID) == 8
}

var withoutSeparators = strings.NewReplacer("-", "", ":", "", " ", "", ".", "")

func parseHardwareID(s string) net.HardwareAddr {
	id, err := hex.DecodeString(withoutSeparators.Replace(s))
	if err != nil {
		return nil
	}
	return id
}

func (s *section) readMediaClock() MediaClock {
	// "mediaclock" is the name in drafts of RFC 7273, and some devices kept it.
	for _, name := range []string{"mediaclk", "mediaclock"} {
		f, _ := s.first(name)
		for _, word := range strings.Fields(strings.ToLower(closeUp(f.value, "="))) {
			switch kind, value, _ := strings.Cut(word, "="); kind {
			case "sender":
				return MediaClock{Kind: MediaClockSender}
			case "direct":
				// The offset counts modulo 2^32, as timestamps do.
				if offset, err := strconv.ParseInt(cmp.Or(value, "0"), 10, 64); err == nil {
					return MediaClock{Kind: MediaClockDirect, Offset: uint32(offset)}
				}
			}
		}
	}
	return MediaClock{}
}

// clockAttributes go in every section, since ST 2110-10 does not take them at session level.
func (d *Description) clockAttributes(leg Leg) []string {
	var attributes []string
	c := leg.RefClock
	version, id := cmp.Or(c.Version, defaultPTPVersion), strings.ToUpper(strings.ReplaceAll(c.ID.String(), ":", "-"))
	switch c.Kind {
	case RefClockPTP:
		attributes = append(attributes, fmt.Sprintf("ts-refclk:ptp=%s:%s:%d", version, id, c.Domain))
	case RefClockTraceable:
		attributes = append(attributes, "ts-refclk:ptp="+version+":traceable")
	case RefClockLocalMAC:
		attributes = append(attributes, "ts-refclk:localmac="+id)
	}
	switch d.Media.Clock.Kind {
	case MediaClockDirect:
		attributes = append(attributes, fmt.Sprintf("mediaclk:direct=%d", d.Media.Clock.Offset))
	case MediaClockSender:
		attributes = append(attributes, "mediaclk:sender")
	}
	return attributes
}
