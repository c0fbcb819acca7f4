package api

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/status"
)

func TestEventsSince(t *testing.T) {
	b := newBench(t)
	activations := func(query string) (labels []string, times []string) {
		t.Helper()
		var events []status.Event
		if err := json.Unmarshal(b.call("GET", "/api/v1/events"+query, "", 200).Body.Bytes(), &events); err != nil || events == nil {
			t.Fatalf("%s gave %v, %v", query, events, err)
		}
		for _, e := range events {
			if e.Type == status.EventActivated {
				labels, times = append(labels, e.Label), append(times, e.Time.String())
			}
		}
		return labels, times
	}
	for _, endpoint := range []string{b.tx, b.rx} {
		b.call("PATCH", v11+endpoint+"/staged", `{"master_enable":false,"activation":{"mode":"activate_immediate"}}`, 200)
	}
	all, times := activations("")
	if !slices.Equal(all, []string{"tx", "rx"}) {
		t.Fatalf("the activations are those of %q", all)
	}
	for since, want := range map[string][]string{"": all, "0": all, "0:0": all, times[0]: {"rx"}, times[1]: nil, "9000000000:0": nil} {
		if got, _ := activations("/?since=" + since); !slices.Equal(got, want) {
			t.Errorf("since %q: %q, want %q", since, got, want)
		}
	}
	for _, since := range []string{"yesterday", "12", "-1:0", "1:1000000000", "2030-01-31T14:30:00Z"} {
		if body := b.call("GET", "/api/v1/events?since="+since, "", 400).Body.String(); !strings.Contains(body, "seconds:nanoseconds") {
			t.Errorf("since %q: %s", since, body)
		}
	}
}
