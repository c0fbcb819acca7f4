package controller

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/api"
)

// taiOffset is TAI minus UTC since 2017. A time given as TAI does not depend on it.
const taiOffset = 37 * time.Second

// taiPattern wants nine digits or more, so that "14:30" is a time of day.
var taiPattern = regexp.MustCompile(`^(\d{9,11}):(\d{1,9})$`)

// When is the time of an activation. The zero value is at once.
type When struct {
	at time.Time
	// A relative activation needs no agreement between our clock and the node's.
	relative bool
}

// ParseWhen reads a delay, a time of day, a date and time, or a TAI timestamp.
func ParseWhen(text string, now time.Time) (When, error) {
	if text == "" || text == "now" {
		return When{}, nil
	}
	if delay, err := time.ParseDuration(text); err == nil {
		if delay < 0 {
			return When{}, errors.New("a delay cannot be negative")
		}
		return When{at: now.Add(delay), relative: true}, nil
	}
	at, ok := parseInstant(text, now)
	if !ok {
		return When{}, fmt.Errorf("%q is not a delay (+5s), a time (14:30:00, 2030-01-31T14:30:00Z) or TAI (1896100237:0)", text)
	}
	// A node switches at once for a time that has passed, which a typing error should not cause.
	if at.Before(now) {
		return When{}, fmt.Errorf("%s has passed", at.Format(time.RFC3339))
	}
	return When{at: at}, nil
}

func parseInstant(text string, now time.Time) (time.Time, bool) {
	if at, ok := FromTAI(text); ok {
		return at, true
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		for _, full := range []string{strings.Replace(text, " ", "T", 1), now.Format("2006-01-02T") + text} {
			if at, err := time.ParseInLocation(layout, full, now.Location()); err == nil {
				return at, true
			}
		}
	}
	return time.Time{}, false
}

// FromTAI reads an NMOS timestamp.
func FromTAI(text string) (time.Time, bool) {
	match := taiPattern.FindStringSubmatch(text)
	if match == nil {
		return time.Time{}, false
	}
	// The pattern admits only numbers that fit.
	seconds, _ := strconv.ParseInt(match[1], 10, 64)
	nanoseconds, _ := strconv.ParseInt(match[2], 10, 64)
	return time.Unix(seconds, nanoseconds).Add(-taiOffset), true
}

// Clock formats an NMOS timestamp in local time.
func Clock(tai string) string {
	if at, ok := FromTAI(tai); ok {
		return at.Format("2006-01-02 15:04:05.000 MST")
	}
	return Printable(tai)
}

// Scheduled reports whether the activation is for later.
func (w When) Scheduled() bool { return !w.at.IsZero() }

// apply adds the activation to a PATCH that is about to be sent. A delay is shortened by the
// time already spent, so that the requests of one command meet at one instant.
func (w When) apply(p api.RemoteParams) api.RemoteParams {
	switch {
	case !w.Scheduled():
		p.Mode = "activate_immediate"
	case w.relative:
		delay := max(time.Until(w.at), 0)
		p.Mode, p.RequestedTime = "activate_scheduled_relative", fmt.Sprintf("%d:%d", delay/time.Second, delay%time.Second)
	default:
		tai := w.at.Add(taiOffset)
		p.Mode, p.RequestedTime = "activate_scheduled_absolute", fmt.Sprintf("%d:%d", tai.Unix(), tai.Nanosecond())
	}
	return p
}
