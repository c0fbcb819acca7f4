package controller

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/api"
)

func TestParseWhen(t *testing.T) {
	// 1896091200 s after 1970, in a zone one hour ahead of UTC.
	now := time.Date(2030, 1, 31, 13, 0, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"":                          "activate_immediate ",
		"13:01":                     "activate_scheduled_absolute 1896091297:0",
		"13:00:01.04":               "activate_scheduled_absolute 1896091238:40000000",
		"12:00:05Z":                 "activate_scheduled_absolute 1896091242:0",
		"2030-01-31 13:00:02":       "activate_scheduled_absolute 1896091239:0",
		"2030-01-31T07:00:03-05:00": "activate_scheduled_absolute 1896091240:0",
		"1896091300:10":             "activate_scheduled_absolute 1896091300:10",
		"12:59":                     "has passed",
		"1896091236:0":              "has passed",
		"-5s":                       "negative",
		"5":                         "not a delay",
		"1896091300:1000000000":     "not a delay",
	} {
		when, err := ParseWhen(text, now)
		p := when.apply(api.RemoteParams{})
		got := p.Mode + " " + p.RequestedTime
		if err == nil && got != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestADelayCountsFromTheCommand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		when, err := ParseWhen("+5s", time.Now())
		if err != nil {
			t.Fatal(err)
		}
		time.Sleep(1250 * time.Millisecond)
		if p := when.apply(api.RemoteParams{}); p.Mode != "activate_scheduled_relative" || p.RequestedTime != "3:750000000" {
			t.Errorf("got %s %s", p.Mode, p.RequestedTime)
		}
	})
}
