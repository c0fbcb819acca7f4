package resolve

import (
	"strings"
	"testing"
)

func TestRTCPConfigErrors(t *testing.T) {
	sender := func(keys string) string { return "senders: [{label: tx, input: tone, legs: 1, " + keys + "}]" }
	target := func(keys string) string { return `feedback_targets: [{label: a, listen: "127.0.0.1:9", ` + keys + "}]" }
	const allow = "allow_destinations: [232.0.0.0/8, 192.0.2.0/25]\n"
	for text, words := range map[string]string{
		sender("rtcp: {rules: [forward:204]}"):                                                    "senders[0].rtcp.rules",
		sender("feedback: rsi, rtcp: {rules: [forward:201]}"):                                     "cannot be changed",
		sender("feedback: rsi, rtcp: {rules: [forward:204, term:204]}"):                           "second rule for packet type 204",
		sender("feedback: reflection, rtcp: {allowance: 5}"):                                      "needs feedback: rsi",
		sender("feedback: rsi, rtcp: {upstream: true}"):                                           "needs input: receiver:LABEL",
		sender(`feedback: rsi, rtcp: {targets: ["192.0.2.1:1", "192.0.2.1:3"]}`):                  "one address for each",
		sender(`feedback: rsi, rtcp: {targets: ["232.1.1.1:1"]}`):                                 "must be a unicast address",
		sender(`rtcp: {cname: "a\nb"}`):                                                           "rtcp.cname",
		allow + sender(`feedback: rsi, rtcp: {targets: ["192.0.2.200:1"]}`):                       "outside allow_destinations",
		allow + sender("feedback: rsi, rtcp: {summaries_from: [192.0.2.0/24]}"):                   "outside allow_destinations",
		target("mode: forward"):                                                                   "feedback_targets[0].source",
		target(`source: "127.0.0.1:9"`):                                                           "must differ from listen",
		target(`source: "192.0.2.1:9", rules: [forward:204]`):                                     "needs mode: summarise",
		allow + target(`source: "192.0.2.200:9"`):                                                 "outside allow_destinations",
		target(`source: "192.0.2.1:9"}, {label: a, listen: "127.0.0.1:7", source: "192.0.2.1:9"`): "is also the label",
	} {
		if _, err := setUp(t, text); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s: got %v, want %q", text, err, words)
		}
	}
}

func TestASplicedStreamHasNoUpstreamSender(t *testing.T) {
	_, err := setUp(t, `receivers: [{label: rx, splice: true}]
senders: [{label: tx, input: "receiver:rx", feedback: rsi, rtcp: {upstream: true}}]`)
	if err == nil || !strings.Contains(err.Error(), "without splice") {
		t.Errorf("got %v", err)
	}
}

func TestPassThroughWithoutARelayIsWarnedOf(t *testing.T) {
	b, err := setUp(t, "interfaces: [red]\nreceivers: [{label: rx, tr02: {pass_through: true}}]")
	if err != nil || len(b.Warnings) != 1 || !strings.Contains(b.Warnings[0], "never reports On Line") {
		t.Fatalf("got %+v, %v", b, err)
	}
}
