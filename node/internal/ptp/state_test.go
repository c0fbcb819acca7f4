package ptp

import (
	"errors"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

const leap = 37 * time.Second

var (
	own, grandmaster = Identity{1, 7: 1}, Identity{0xAB, 7: 2}
	noon             = time.Unix(1_800_000_000, 0)
	following        = Reading{Own: own, Domain: 127, Port: Slave, Grandmaster: grandmaster, Class: 6, Traceable: true, Ahead: leap, LastSync: noon}
)

func TestWhatAReadingMeans(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*Reading)
		named  Identity
		fault  string
	}{
		"software timestamps":     {func(*Reading) {}, grandmaster, ""},
		"hardware timestamps":     {func(r *Reading) { r.LastSync = noon.Add(leap) }, grandmaster, ""},
		"uncalibrated":            {func(r *Reading) { r.Port = Uncalibrated }, grandmaster, "has not locked"},
		"gone, but still named":   {func(r *Reading) { r.Port = Listening }, Identity{}, "no grandmaster in domain 127: its port is listening"},
		"gone between two GETs":   {func(r *Reading) { r.Grandmaster = own }, Identity{}, "no grandmaster"},
		"only a downstream port":  {func(r *Reading) { r.Port = Master }, Identity{}, "no grandmaster"},
		"grandmaster by design":   {func(r *Reading) { r.Port, r.Grandmaster = Master, own }, own, ""},
		"grandmaster by accident": {func(r *Reading) { r.Port, r.Grandmaster, r.Class = Master, own, 248 }, own, "is the grandmaster itself"},
		"far off":                 {func(r *Reading) { r.Offset = -2 * time.Millisecond }, grandmaster, "more than 1ms"},
		"no phc2sys":              {func(r *Reading) { r.LastSync = noon.Add(-time.Hour) }, grandmaster, "phc2sys"},
		"no valid UTC offset":     {func(r *Reading) { r.Ahead, r.AheadInDoubt = 0, true }, grandmaster, ""},
		"another timescale":       {func(r *Reading) { r.Ahead = 0 }, grandmaster, "plus 0 s, but the node adds 37 s"},
	} {
		r, tracker := following, new(Tracker)
		c.change(&r)
		tracker.Update(noon, leap, r, nil)
		s := tracker.Update(noon, leap, r, nil)
		if s.Grandmaster != c.named || s.Locked != (c.fault == "") || !strings.Contains(s.Fault, c.fault) {
			t.Errorf("%s: got %+v, want %q and %q", name, s, c.named, c.fault)
		}
	}
}

func TestAClockIsAstrayOnlyIfItIsKnownToBeSecondsOff(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*Reading)
		astray bool
	}{
		"locked":                  {func(*Reading) {}, false},
		"about to lock":           {func(r *Reading) { r.Port, r.Offset = Uncalibrated, 20*time.Millisecond }, false},
		"yet to step":             {func(r *Reading) { r.Port, r.Offset = Uncalibrated, -time.Hour }, true},
		"no phc2sys":              {func(r *Reading) { r.LastSync = noon.Add(-time.Hour) }, true},
		"another timescale":       {func(r *Reading) { r.Ahead = 0 }, true},
		"once a follower far off": {func(r *Reading) { r.Port, r.Grandmaster, r.Offset = Master, own, time.Hour }, false},
	} {
		r, tracker := following, new(Tracker)
		c.change(&r)
		tracker.Update(noon, leap, r, nil)
		if s := tracker.Update(noon, leap, r, nil); s.Astray != c.astray {
			t.Errorf("%s: %+v", name, s)
		}
	}
}

func TestAMomentIsNoFault(t *testing.T) {
	var tracker Tracker
	stray := following
	stray.Offset = time.Second
	for i, c := range []struct {
		reading Reading
		err     error
		locked  bool
	}{
		{err: os.ErrDeadlineExceeded}, // It has never answered.
		{following, nil, true}, {stray, nil, true}, {following, nil, true},
		{err: os.ErrDeadlineExceeded, locked: true}, {following, nil, true},
		{err: os.ErrDeadlineExceeded, locked: true}, {err: os.ErrDeadlineExceeded, locked: true}, {err: os.ErrDeadlineExceeded},
		{following, nil, true}, {err: syscall.ECONNREFUSED},
	} {
		if s := tracker.Update(noon.Add(time.Duration(i)*time.Second), leap, c.reading, c.err); s.Locked != c.locked || (s.Grandmaster == grandmaster) != c.locked {
			t.Errorf("after %d s: %+v", i, s)
		}
	}
}

func TestAFaultNamesItsCause(t *testing.T) {
	for want, err := range map[string]error{
		"no ptp4l listens at /run/p": os.ErrNotExist,
		"start it":                   syscall.ECONNREFUSED,
		"ptp4lro":                    os.ErrPermission,
		"does not answer at /run/p":  os.ErrDeadlineExceeded,
		"ptp4l cannot be read at /run/p: a stream": errors.New("a stream"),
	} {
		tracker := Tracker{Socket: "/run/p"}
		err = &net.OpError{Op: "dial", Source: &net.UnixAddr{Name: "@random"}, Err: err}
		if s := tracker.Update(noon, leap, Reading{}, err); !strings.Contains(s.Fault, want) {
			t.Errorf("got %q, want %q", s.Fault, want)
		}
	}
}
