package config

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/internal/settings"
)

func decode(t *testing.T, text string) (c Config) {
	t.Helper()
	if err := new(settings.Decoder).Text(text, &c); err != nil {
		t.Fatal(err)
	}
	return c
}

func TestCheckFillsInDefaultsOnACopy(t *testing.T) {
	const text = `
cors_origins: ["HTTPS://A.example:443/"]
ptp: {grandmaster: 080011.FFFE.21E1B0}
senders: [{label: tx, input: tone}]
receivers: [{label: rx}]`
	given := decode(t, text)
	c, err := Check(given)
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintln(c.Label, c.Listen, c.CORSOrigins, c.PTP.Grandmaster, *c.TAIOffset, c.Senders[0].Legs, c.Senders[0].Feedback, c.Receivers[0].Output)
	if want := "nmosnode 127.0.0.1:8080 [https://a.example] 08-00-11-ff-fe-21-e1-b0 37 2 none discard\n"; got != want {
		t.Errorf("\n got %swant %s", got, want)
	}
	if !reflect.DeepEqual(given, decode(t, text)) {
		t.Errorf("the caller's configuration became %+v", given)
	}
	// A reload checks the running configuration again.
	if again, err := Check(c); err != nil || !reflect.DeepEqual(again, c) {
		t.Errorf("a second check gives %+v, %v", again, err)
	}
}

func TestCheckNamesTheKey(t *testing.T) {
	for text, want := range map[string]string{
		"receivers: [{label: a}, {label: a}]":                      `receivers[1].label: "a" is also the label of receivers[0]`,
		"receivers: [{label: a, legs: 1, tr02: {default_leg: 2}}]": "receivers[0].tr02.default_leg: is 2",
		"senders: [{label: a, ssrc: 1, srtp: {key_file: key}}]":    "senders[0].ssrc: cannot be set with srtp",
		"auth: {issuers: ['https://auth.example']}":                "auth.issuers: needs tls.certificates",
		"auth: {client_id: a}":                                     "auth.issuers: is missing",
	} {
		if _, err := Check(decode(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", text, err, want)
		}
	}
	if _, err := Check(decode(t, "receivers: [{label: a}]\nsenders: [{label: a, input: tone}]")); err != nil {
		t.Errorf("a sender and a receiver cannot share a label: %v", err)
	}
}
