package api

import (
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

func TestOverride(t *testing.T) {
	b := newBench(t)
	b.call(http.MethodPatch, v11+b.tx+"/staged", `{"master_enable":true,"activation":{"mode":"activate_immediate"},"transport_params":[
		{"destination_ip":"127.0.0.1","destination_port":`+heldPort(t)+`,"rtcp_enabled":true,"rtcp_destination_port":`+heldPort(t)+`},{"rtp_enabled":false}]}`, http.StatusOK)
	for _, step := range []struct {
		method, path, body string
		code               int
		want               string
	}{
		{"GET", "senders/tx/override", "", 200, "{}"},
		{"PUT", "senders/tx/override", `{"activity":"inactive","alarm":"Minor"}`, 200, `{"activity":"inactive","alarm":"minor"}`},
		{"GET", "senders/tx", "", 200, `"tr02":{"redundancy":"preferred","activity":"inactive","alarm":"minor"}`},
		{"PUT", "senders/tx/override", `{"alarm":"loud"}`, 400, `alarm: \"loud\" is not one of none, minor, major, critical, auto`},
		{"PUT", "senders/tx/override", `{"active":"no"}`, 400, `\"active\" is not one of the keys`},
		{"PUT", "senders/tx/override", `{"activity":false}`, 400, "a JSON object of words"},
		{"PUT", "senders/tx/override", `null`, 400, "a JSON object of words"},
		{"PUT", "senders/tx/override", `{"availability":"available"}`, 400, "is for receivers"},
		{"PUT", "senders/tx/override", strings.Repeat(" ", 5000), 413, "4096"},
		{"GET", "senders/tx", "", 200, `"override":{"activity":"inactive","alarm":"minor"}`},
		{"PUT", "senders/tx/override", `{"activity":"auto","alarm":"none"}`, 200, `{"alarm":"none"}`},
		{"DELETE", "senders/tx/override", "", 200, "{}"},
		{"GET", "senders/tx/override", "", 200, "{}"},
		{"PUT", "receivers/rx/override", `{"availability":"not-available","alarm":null}`, 200, `{"availability":"not-available"}`},
		{"PUT", "receivers/rx/override", `{"activity":"active"}`, 400, "is for senders"},
		{"PUT", "receivers/nobody/override", `{}`, 404, "nobody"},
		{"GET", "feedback-targets", "", 200, "[]"},
	} {
		if got := b.call(step.method, "/api/v1/"+step.path, step.body, step.code).Body.String(); !strings.Contains(got, step.want) {
			t.Errorf("%s %s %.60s: got %s, want %s", step.method, step.path, step.body, got, step.want)
		}
	}
}

// heldPort returns a UDP port on loopback that the test holds, and never reads.
func heldPort(t *testing.T) string {
	t.Helper()
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return strconv.Itoa(conn.LocalAddr().(*net.UDPAddr).Port)
}
