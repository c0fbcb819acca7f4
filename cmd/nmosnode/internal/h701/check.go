package h701

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/capture"
)

// Profile is the set of rules that a stream is judged by.
type Profile string

// The profiles.
const (
	// H701 is the base layer: ST 2022-1 columns alone, from the media's source port.
	H701    Profile = "h701"
	ST20221 Profile = "2022-1"
	ST20225 Profile = "2022-5"
)

// DefaultMTU is that of Ethernet.
const DefaultMTU = 1500

// maxStreams bounds the streams checked at once, each of which holds a window of its media.
const maxStreams = 256

// Options says what to check.
type Options struct {
	Filter
	// Profile, if empty, is ST20221 or ST20225, as each stream's header is.
	Profile Profile
	// MTU is the largest IP packet allowed. Zero means DefaultMTU.
	MTU int
	// FECPorts and FECSourcePorts are those that the sender is configured with, the columns' first, and
	// replace the defaults of Table 7-5 as its note allows. With FECPorts the media's Port is configured too.
	FECPorts, FECSourcePorts []uint
	// Disabled, if set, is a capture of the same sender with FEC turned off.
	Disabled io.ReaderAt
}

// Validate reports the first option that makes no sense.
func (o *Options) Validate() error {
	if !slices.Contains([]Profile{"", H701, ST20221, ST20225}, o.Profile) {
		return fmt.Errorf("unknown profile %q: choose %s, %s or %s", o.Profile, H701, ST20221, ST20225)
	}
	if o.MTU < 0 {
		return fmt.Errorf("the MTU cannot be %d", o.MTU)
	}
	for _, ports := range [][]uint{o.FECPorts, o.FECSourcePorts} {
		if len(ports) > int(dimensions) || slices.ContainsFunc(ports, func(p uint) bool { return p == 0 || p > math.MaxUint16 }) {
			return fmt.Errorf("%v: give the port of the columns and, after a comma, that of any rows, each from 1 to 65535", ports)
		}
	}
	switch ports := o.FECPorts; {
	case len(ports) > 0 && o.Port == 0:
		return errors.New("a configured FEC port needs the media's port too")
	case len(ports) > 1 && ports[column] == ports[row]:
		return errors.New("columns and rows on one port cannot be judged")
	}
	return nil
}

// configured returns a dimension's port from a list of Options, or zero.
func configured(ports []uint, d dimension) uint16 {
	if int(d) < len(ports) {
		return uint16(ports[d])
	}
	return 0
}

// Check fills in the checklist for each protected stream in a capture or, if none has parity, for each
// RTP stream. It reads the file twice, in bounded memory. An error means that it cannot be judged.
func Check(file io.ReaderAt, o Options) (*Report, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	o.MTU = cmp.Or(o.MTU, DefaultMTU)
	found, err := findSessions(file, o)
	if err != nil {
		return nil, err
	}
	report := &Report{Passed: true}
	anyProtected := slices.ContainsFunc(found, (*session).protected)
	var streams []*stream
	routes := map[flowKey]func(*capture.Datagram){}
	for _, session := range found {
		if anyProtected && !session.protected() {
			report.Unprotected = append(report.Unprotected, session.media.destination)
			continue
		}
		if len(streams) == maxStreams {
			return nil, fmt.Errorf("the capture has over %d streams: choose by port or address", maxStreams)
		}
		s := newStream(session, o)
		streams = append(streams, s)
		routes[session.media.flowKey] = s.pushMedia
		for _, t := range s.tracks {
			routes[t.flow.flowKey] = t.push
		}
	}
	for d, err := range capture.Datagrams(file) {
		if err != nil {
			return nil, err
		}
		if push := routes[keyOf(d)]; push != nil && !isRTCP(d.Payload) {
			if err := d.Cut(); err != nil {
				return nil, err
			}
			push(d)
		}
	}
	if o.Disabled != nil {
		if err := checkDisabled(o, streams); err != nil {
			return nil, fmt.Errorf("with FEC disabled: %w", err)
		}
	}
	for _, s := range streams {
		s.finish()
		r := s.summary()
		if r.Passed {
			if err := s.tracks[column].checkEnough(); err != nil {
				return nil, fmt.Errorf("the capture is too short or has too many gaps: %w", err)
			}
		}
		report.Passed = report.Passed && r.Passed
		report.Streams = append(report.Streams, r)
	}
	return report, nil
}

// checkEnough keeps a stream from passing while its columns' parity or their number is untested.
func (t *track) checkEnough() error {
	switch {
	case t.recomputed == 0:
		return fmt.Errorf("no column for %v has all its media packets in it", t.media.destination)
	case !t.counted():
		return fmt.Errorf("counting the columns for %v takes about three matrices", t.media.destination)
	}
	return nil
}

// checkDisabled wants each stream to flow without parity, for long enough that some would have been sent.
func checkDisabled(o Options, streams []*stream) error {
	found, err := findSessions(o.Disabled, o)
	if err != nil {
		return err
	}
	for _, s := range streams {
		i := slices.IndexFunc(found, func(off *session) bool { return off.media.destination == s.media.destination })
		if i < 0 {
			return fmt.Errorf("the capture holds no media stream to %v", s.media.destination)
		}
		off := found[i]
		s.withoutParity = off.media.packets
		if parity := cmp.Or(off.parity[column], off.parity[row]); !s.holds(disabling, parity == nil) {
			s.fail(disabling, parity.first, "the capture made with FEC disabled has FEC to %v", parity.destination)
		} else if off.media.packets < 2*s.span {
			return fmt.Errorf("%d media packets are too few to tell: it takes two matrices, %d", off.media.packets, 2*s.span)
		}
	}
	return nil
}
