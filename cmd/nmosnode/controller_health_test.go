package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/controller"
)

// reportHealth has the node answer as an nmosnode does. Each report is the members of an endpoint's status.
func (n *vendorNode) reportHealth(e *vendorEndpoint, reports ...string) {
	n.serve("/healthz", http.StatusOK, `{"status":"ok","problems":[]}`)
	var bodies []string
	for _, report := range reports {
		bodies = append(bodies, fmt.Sprintf(`{"id":%q,%s}`, e.id, report))
	}
	n.serve("/api/v1/"+e.kind+"s/"+e.id, http.StatusOK, bodies...)
	n.serve("/api/v1/status", http.StatusOK, fmt.Sprintf(`{"time":"1:0","%ss":[%s]}`, e.kind, bodies[len(bodies)-1]))
}

// modelled is the report of a node that has the health model, with one problem.
func modelled(health, severity, code, message string) string {
	return fmt.Sprintf(`"health":%q,"domains":{"link":{"state":"healthy"}},"problems":[{"code":%q,"domain":"connection","severity":%q,"message":%q,"since":"1:0"}]`,
		health, code, severity, message)
}

func TestStatusCheckFollowsTheNode(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	t.Parallel()
	var checks []func()
	for _, c := range []struct {
		report string
		code   int
		notes  []string
	}{
		{`"health":"ok","domains":{},"problems":[]`, 0, nil},
		{modelled("ok", "warning", "advised", "try this"), 0, []string{"connection warning [advised]: try this"}},
		{modelled("degraded", "error", "loss", "packets are missing"), exitUnhealthy, []string{"connection error [loss]: packets are missing"}},
		{modelled("disabled", "warning", "output", "no such file") + `,"output":{"error":"no such file"}`, 0, []string{"connection warning [output]: no such file"}},
		{modelled("down", "error", "socket", "leg 1: in use") + `,"failure":{"error":"in use"}`, exitUnhealthy, []string{"connection error [socket]: leg 1: in use"}},
		{`"health":"disabled","domains":{},"failure":{"error":"in use"}`, exitUnhealthy, []string{"in use"}},
		{`"health":"a newer word","domains":{}`, exitUnhealthy, nil},
		// A node that has no domains.
		{`"health":"ok"`, 0, nil},
		{`"health":"degraded","legs":[{},{"error":"no route"}]`, exitUnhealthy, []string{"leg 2: no route"}},
		{`"health":"ok","output":{"error":"disk full"}`, exitUnhealthy, []string{"output: disk full"}},
	} {
		n := newVendorNode(t, "a")
		n.reportHealth(n.receiver("r", "10.1.0.2"), c.report)
		checks = append(checks, func() {
			var out strings.Builder
			code := run(t.Context(), []string{"status", "--check", "--node", n.URL}, nil, &out, &out)
			if notes := strings.Split(strings.TrimSpace(out.String()), "\nreceiver a/r: ")[1:]; code != c.code || !slices.Equal(notes, c.notes) {
				t.Errorf("%s: exit %d with %q, want %d with %q", c.report, code, notes, c.code, c.notes)
			}
		})
	}
	// Each waits half a second for its rate.
	var wg sync.WaitGroup
	for _, check := range checks {
		wg.Go(check)
	}
	wg.Wait()
}

func TestStatusJSONKeepsProblemsAsText(t *testing.T) {
	n := newVendorNode(t, "a")
	n.reportHealth(n.receiver("r", "10.1.0.2"), modelled("disabled", "warning", "output", "no such file"))
	var report struct{ Endpoints []controller.Status }
	if err := json.Unmarshal([]byte(n.control(t, 0, "status --json")), &report); err != nil {
		t.Fatal(err)
	}
	want := controller.Problem{Code: "output", Domain: "connection", Severity: "warning", Message: "no such file", Since: 1e9}
	if s := report.Endpoints[0]; !slices.Equal(s.Problems, []string{want.Message}) || !slices.Equal(s.Details, []controller.Problem{want}) || s.Domains.Link.State != "healthy" {
		t.Errorf("got %+v", s)
	}
}

func TestAnUnreadStatusIsNoGoodNews(t *testing.T) {
	n := newVendorNode(t, "a")
	n.sender("s", true, "232.0.0.1")
	r := n.receiver("r", "10.1.0.2")
	n.serve("/api/v1/status", http.StatusForbidden, `{"error":"not with this token"}`)
	n.serve("/api/v1/receivers/"+r.id, http.StatusForbidden, `{"error":"not with this token"}`)
	// Another vendor's node may answer so.
	if out := n.control(t, 0, "connect s r --check") + n.control(t, 0, "status --check"); strings.Contains(out, "token") {
		t.Error(out)
	}
	n.serve("/healthz", http.StatusOK, `{"status":"ok","problems":[]}`)
	wantPhrases(t, n.control(t, exitUnreachable, "status --check"), "a receiver r unknown", "not with this token")
	wantPhrases(t, n.control(t, 0, "connect s r"), "cannot tell whether media reaches a/r: not with this token")
	n.control(t, exitUnhealthy, "connect s r --check")
}

func TestConnectSaysWhenNoMediaFollows(t *testing.T) {
	n := newVendorNode(t, "a")
	s, r := n.sender("s", true, "232.0.0.1"), n.receiver("r", "10.1.0.2")
	silent := modelled("down", "error", "no_packets", "nothing arrives\u009b")
	n.reportHealth(s, modelled("down", "error", "no_input", "nothing to send"))
	n.reportHealth(r, silent)
	stdout, stderr := control(t, 0, "connect", "s", "r", "--media-timeout", "1ms", "--node", n.URL)
	wantPhrases(t, stdout, "receiver a/r is connected to a/s")
	wantPhrases(t, stderr, "warning: no media reaches a/r after 1ms sender a/s: connection error [no_input]: nothing to send "+
		`receiver a/r: connection error [no_packets]: nothing arrives\u009b`)
	wantPhrases(t, n.control(t, exitUnhealthy, "connect s r --media-timeout 1ms --check --json"), `"health": "down"`, `"warnings": [ "no media reaches`)

	quiet := func(line string) {
		t.Helper()
		if out := n.control(t, 0, line); strings.Contains(out, "warning") {
			t.Errorf("%s: %s", line, out)
		}
	}
	quiet("connect s r --media-timeout 0")
	quiet("disconnect r")
	quiet("connect s r --at +1h --media-timeout 1h")
	n.control(t, 0, "cancel r")

	// One leg starts before the other.
	oneLeg := modelled("degraded", "error", "no_packets", "leg 2: nothing arrives")
	n.reportHealth(r, oneLeg, `"health":"ok"`)
	quiet("connect s r --check --media-timeout 1h")
	n.reportHealth(s, `"health":"ok"`)
	n.reportHealth(r, oneLeg)
	wantPhrases(t, n.control(t, 0, "connect s r --media-timeout 1ms"), "media reaches a/r, but it is degraded sender a/s is ok", "leg 2: nothing arrives")
}
