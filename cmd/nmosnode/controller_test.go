package main

import (
	"encoding/json"
	"encoding/pem"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// control runs a command in this process, checks its exit code, and returns what it printed.
func control(t *testing.T, wantCode int, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, errOut strings.Builder
	if code := run(t.Context(), args, strings.NewReader(""), &out, &errOut); code != wantCode {
		t.Fatalf("%q exited %d, want %d\n%s%s", args, code, wantCode, &out, &errOut)
	}
	return out.String(), errOut.String()
}

// control runs a command on this node, and returns both outputs together.
func (n *vendorNode) control(t *testing.T, wantCode int, line string) string {
	t.Helper()
	stdout, stderr := control(t, wantCode, append(strings.Fields(line), "--node", n.URL)...)
	return stdout + stderr
}

func (n *vendorNode) wantPatches(t *testing.T, want ...string) {
	t.Helper()
	if got := n.takePatches(); !slices.Equal(got, want) {
		t.Errorf("got PATCHes\n  %s\nwant\n  %s", strings.Join(got, "\n  "), strings.Join(want, "\n  "))
	}
}

func wantPhrases(t *testing.T, text string, phrases ...string) {
	t.Helper()
	squeezed := strings.Join(strings.Fields(text), " ")
	for _, phrase := range phrases {
		if !strings.Contains(squeezed, phrase) {
			t.Errorf("missing %q in\n%s", phrase, text)
		}
	}
}

// In these tests the endpoints of node "a" have ids that start 610, 611 and so on.
const (
	bothLegsOn = "[{rtp_enabled:true},{rtp_enabled:true}]"
	aimedAtR   = "[{destination_ip:10.1.0.2,destination_port:6000,rtp_enabled:true},{destination_ip:10.2.0.2,destination_port:6000,rtp_enabled:true}]"
	onGroups   = "[{destination_ip:232.0.0.1,destination_port:5000,rtp_enabled:true},{destination_ip:232.0.0.2,destination_port:5000,rtp_enabled:true}]"
)

func TestConnectSendsTheRightRequests(t *testing.T) {
	groups, hosts := []string{"232.0.0.1", "232.0.0.2"}, []string{"10.1.0.2", "10.2.0.2"}
	for _, c := range []struct {
		name             string
		on               bool
		sender, receiver []string
		flags, prints    string
		want             []string
	}{
		{"a running multicast sender is left alone", true, groups, hosts, "", "receiver a/r is connected to a/s",
			[]string{"r on 610 immediate c=232.0.0.1 c=232.0.0.2 " + bothLegsOn}},
		{"a sender that is off is enabled first", false, groups, hosts, "", "sender a/s is sending (232.0.0.1:5000, 232.0.0.2:5000)",
			[]string{"s on null immediate " + onGroups, "r on 610 immediate c=232.0.0.1 c=232.0.0.2 " + bothLegsOn}},
		{"one leg to two", true, groups[:1], hosts, "", "off)",
			[]string{"r on 610 immediate c=232.0.0.1 [{rtp_enabled:true},{rtp_enabled:false}]"}},
		{"two legs to one", true, groups, hosts[:1], "", "leg 1 alone",
			[]string{"r on 610 immediate c=232.0.0.1 c=232.0.0.2 [{rtp_enabled:true}]"}},
		{"a unicast sender is aimed at the receiver", false, []string{"10.1.0.9", "10.2.0.9"}, hosts, "", "",
			[]string{"s on 611 immediate " + aimedAtR, "r on 610 immediate c=10.1.0.2 c=10.2.0.2 " + bothLegsOn}},
		{"each leg goes to the interface on its own network", true, groups, []string{"10.1.0.2", "10.1.0.2"}, "--unicast", "",
			[]string{"s on 611 immediate " + aimedAtR, "r on 610 immediate c=10.1.0.2 c=10.2.0.2 " + bothLegsOn}},
		{"unicast to one leg turns the other off", true, groups, hosts[:1], "--unicast --port 7000", "", []string{
			"s on 611 immediate [{destination_ip:10.1.0.2,destination_port:7000,rtp_enabled:true},{destination_ip:232.0.0.2,destination_port:7000,rtp_enabled:false}]",
			"r on 610 immediate c=10.1.0.2 c=232.0.0.2 [{rtp_enabled:true}]"}},
		{"groups are set as the sender is enabled", false, hosts, hosts, "--multicast 232.0.0.1,232.0.0.2", "",
			[]string{"s on null immediate " + onGroups, "r on 610 immediate c=232.0.0.1 c=232.0.0.2 " + bothLegsOn}},
		{"scheduled", true, groups, hosts, "--at +1h", "will be connected to a/s",
			[]string{"r on 610 relative c=232.0.0.1 c=232.0.0.2 " + bothLegsOn}},
		{"scheduled, with a sender that has no SDP yet", false, groups, hosts, "--at 2999-01-01T00:00:00Z", "starts now",
			[]string{"s on null immediate " + onGroups, "r on 610 absolute c=232.0.0.1 c=232.0.0.2 " + bothLegsOn}},
		{"a scheduled move overrides the old SDP", true, groups[:1], hosts[:1], "--unicast --at +1h", "", []string{
			"s on 611 relative [{destination_ip:10.1.0.2,destination_port:6000,rtp_enabled:true}]",
			"r on 610 relative c=232.0.0.1 [{destination_port:6000,interface_ip:10.1.0.2,multicast_ip:null,rtp_enabled:true}]"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			n := newVendorNode(t, "a")
			n.sender("s", c.on, c.sender...)
			n.receiver("r", c.receiver...)
			wantPhrases(t, n.control(t, 0, "connect s r "+c.flags), c.prints)
			n.wantPatches(t, c.want...)
		})
	}
}

func TestUnicastConnectLeavesOffALegThatHasNoAddress(t *testing.T) {
	n := newVendorNode(t, "a")
	n.sender("s", false, "232.0.0.1", "232.0.0.2")
	n.receiver("r", "0.0.0.0", "10.2.0.2")
	wantPhrases(t, n.control(t, 0, "connect s r --unicast"), "is sending (off, 10.2.0.2:6000)", "leg 1 of a/r has no address")
}

func TestConnectPutsTheSenderBackWhenTheReceiverRefuses(t *testing.T) {
	n := newVendorNode(t, "a")
	n.sender("s", true, "232.0.0.1", "232.0.0.2")
	n.receiver("r", "10.1.0.2", "10.2.0.2").refuse = true
	wantPhrases(t, n.control(t, exitFailure, "connect s r --unicast"), "receiver a/r: unsupported format (400", "as it was before")
	n.wantPatches(t, "s on 611 immediate "+aimedAtR, "r on 610 immediate c=10.1.0.2 c=10.2.0.2 "+bothLegsOn, "s on null immediate "+onGroups)

	n.control(t, exitFailure, "connect s r --unicast --at +1h")
	if got := n.takePatches(); len(got) != 4 || got[2] != "s cancel" || got[3] != "s on null "+onGroups {
		t.Errorf("got %q, want the sender's activation cancelled and its staging restored", got)
	}
}

func TestConnectTakesNoStreamAwayUnlessForced(t *testing.T) {
	n := newVendorNode(t, "a")
	n.sender("unicast", true, "10.1.0.9")
	n.sender("multicast", true, "232.0.0.1")
	n.sender("sound", true, "232.0.0.3").format = "audio"
	n.receiver("r", "10.1.0.2")
	n.receiver("viewer", "10.1.0.2")
	n.control(t, 0, "connect multicast viewer")
	n.takePatches()
	wantPhrases(t, n.control(t, exitFailure, "connect unicast r"), "unicast to 10.1.0.9", "--force")
	wantPhrases(t, n.control(t, exitFailure, "connect multicast r --unicast"), "cut off a/viewer")
	wantPhrases(t, n.control(t, exitFailure, "connect sound r"), "sends audio")
	n.wantPatches(t)
	n.control(t, 0, "connect unicast r --force")
	if got := n.takePatches(); len(got) != 2 {
		t.Errorf("got %q", got)
	}
}

func TestLeavingAUnicastSenderStopsIt(t *testing.T) {
	n := newVendorNode(t, "a")
	n.sender("unicast", false, "10.1.0.2")
	n.sender("multicast", true, "232.0.0.1")
	n.receiver("r", "10.1.0.2")
	for line, want := range map[string]string{"disconnect r": "r off null immediate", "connect multicast r": "r on 611 immediate c=232.0.0.1 [{rtp_enabled:true}]"} {
		n.control(t, 0, "connect unicast r")
		n.takePatches()
		wantPhrases(t, n.control(t, 0, line), "sender a/unicast is stopped")
		n.wantPatches(t, want, "unicast off null immediate")
	}
	n.control(t, 0, "connect multicast r")
	n.takePatches()
	n.control(t, 0, "disconnect r")
	n.wantPatches(t, "r off null immediate")
}

func TestAScheduledActivationLocksUntilCancelledOrForced(t *testing.T) {
	n := newVendorNode(t, "a")
	n.sender("s", false, "232.0.0.1")
	n.receiver("r", "10.1.0.2")
	n.control(t, 0, "disconnect r --at +1h")
	wantPhrases(t, n.control(t, exitFailure, "connect s r"), "is scheduled for 2030-")
	n.control(t, 0, "disconnect r --at +2h --force")
	wantPhrases(t, n.control(t, 0, "cancel r s"), "a/r will not switch at 2030-", "a/s had nothing scheduled")
	n.wantPatches(t, "r off null relative", "r cancel", "r off null relative", "r cancel")
}

func TestConnectNoticesAnActivationThatDidNotHappen(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	t.Parallel()
	n := newVendorNode(t, "a")
	n.sender("s", true, "232.0.0.1")
	n.receiver("r", "10.1.0.2").ignore = true
	wantPhrases(t, n.control(t, exitFailure, "connect s r"), "/active does not show it", "not confirmed")
}

func TestConnectFromAFile(t *testing.T) {
	n := newVendorNode(t, "a")
	n.receiver("r", "10.1.0.2", "10.2.0.2")
	path := e2e.WriteFile(t, "camera.sdp", "\ufeffv=0\ra=source-filter: incl IN IP4 * 10.1.0.7\rm=video 5000 RTP/AVP 33\rc=IN IP4 232.0.0.7\ra=rtcp:5001\r")
	_, stderr := control(t, 0, "connect", "--sdp", path, "r", "--node", n.URL)
	wantPhrases(t, stderr, "a=rtcp is left out")
	n.wantPatches(t, "r on null immediate c=232.0.0.7 [{rtp_enabled:true,source_ip:10.1.0.7},{rtp_enabled:false}]")
}

func TestNamesAreExactOrRefused(t *testing.T) {
	a, b := newVendorNode(t, "a"), newVendorNode(t, "b")
	first, second := a.receiver("monitor", "10.1.0.2"), b.receiver("monitor", "10.1.0.2")
	b.receiver("Monitor", "10.1.0.2")
	b.sender("camera", true, "232.0.0.1")
	both := " --node " + b.URL
	wantPhrases(t, a.control(t, exitBadName, "disconnect monitor"+both), first.id+" receiver a/monitor", second.id+" receiver b/monitor")
	wantPhrases(t, a.control(t, exitBadName, "disconnect camera"+both), `no receiver is named "camera"`, "sender b/camera")
	a.control(t, exitBadName, "disconnect moni"+both)
	a.wantPatches(t)
	b.wantPatches(t)
	for name, want := range map[string]string{"b/monitor": "b/monitor", "Monitor": "b/Monitor", "A/MONITOR": "a/monitor", second.id: "b/monitor", first.id[:8]: "a/monitor"} {
		wantPhrases(t, a.control(t, 0, "disconnect "+name+both), want+" is disconnected")
	}
	stdout, _ := control(t, 0, "__complete", "connect", "--node", a.URL, "--node", b.URL, "camera", "")
	if want := "a/monitor\nMonitor\nb/monitor\n:"; !strings.HasPrefix(stdout, want) {
		t.Errorf("completions %q, want %q", stdout, want)
	}
}

func TestList(t *testing.T) {
	n := newVendorNode(t, "a")
	r := n.receiver("r\t\x1b[2J", "10.1.0.2")
	n.sender("camera 10", false, "232.0.0.1")
	s := n.sender("camera 9", true, "232.0.0.1")
	n.control(t, 0, "connect "+s.id+" "+r.id)
	wantPhrases(t, n.control(t, 0, "list --node "+n.URL),
		"ID a sender camera 9 video/raw on - "+s.id+" a sender camera 10 video/raw off", `a receiver r\t\x1b[2J video on a/camera 9 `+r.id)

	var listed []struct {
		Kind, Label string
		PeerID      string `json:"peer_id"`
	}
	if err := json.Unmarshal([]byte(n.control(t, 0, "list --json "+r.id)), &listed); err != nil ||
		len(listed) != 1 || listed[0].Kind != "receiver" || listed[0].Label != r.label || listed[0].PeerID != s.id {
		t.Errorf("got %+v, %v", listed, err)
	}
}

func TestAPeersTextCannotSteerTheTerminal(t *testing.T) {
	const steering = "\x1b\x7f\u009b\u061c\u200f\u202e\u2066\u2028\U000e0041"
	n := newVendorNode(t, "a"+steering)
	s, r := n.sender("s"+steering, true, "232.0.0.1"), n.receiver("é日"+steering, "10.1.0.2")
	for _, line := range []string{"list", "status", "connect " + s.id + " " + r.id, "cancel " + r.id, "disconnect " + r.id} {
		for _, form := range []string{"", " --json"} {
			if out := n.control(t, 0, line+form); strings.ContainsAny(out, steering) || !strings.Contains(out, "é日") {
				t.Errorf("%s%s: %q", line, form, out)
			}
		}
	}
	if out := n.control(t, exitBadName, "list é"); strings.ContainsAny(out, steering) {
		t.Errorf("an error: %q", out)
	}
	var listed []struct{ Label string }
	if err := json.Unmarshal([]byte(n.control(t, 0, "list --json "+r.id)), &listed); err != nil || listed[0].Label != r.label {
		t.Errorf("the label changed: %q, %v", listed, err)
	}
}

func TestADeadNodeStopsNoSwitchElsewhere(t *testing.T) {
	n, dead := newVendorNode(t, "a"), newVendorNode(t, "b")
	n.receiver("r", "10.1.0.2")
	dead.Close()
	wantPhrases(t, n.control(t, 0, "disconnect r --node "+dead.URL), "warning: GET "+dead.URL)
	wantPhrases(t, n.control(t, exitUnreachable, "list --node "+dead.URL), "a receiver r")
	n.control(t, exitUnreachable, "disconnect other --node "+dead.URL)
	dead.control(t, exitUnreachable, "list")
}

func TestControllerUsage(t *testing.T) {
	n := newVendorNode(t, "a")
	for _, line := range []string{
		"connect s", "connect s r --sdp x", "connect s r --at soon", "connect s r --at 2001-01-01T00:00:00Z", "connect s r --multicast 10.0.0.1",
		"connect s r --unicast --multicast 232.0.0.1", "disconnect", "list --registry ftp://x", "list --timeout 0s", "list --ca missing.pem",
		"connect s r --check --at +1h", "connect s r --check --media-timeout 0", "connect s r --media-timeout -1s",
	} {
		n.control(t, exitUsage, line)
	}
}

func TestControllerReachesASecuredNode(t *testing.T) {
	n := &vendorNode{label: "a", token: "secret"}
	n.Server = httptest.NewTLSServer(n)
	t.Cleanup(n.Close)
	n.receiver("r", "10.1.0.2")
	ca := e2e.WriteFile(t, "ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: n.Certificate().Raw})))
	t.Setenv(tokenVariable, "")
	wantPhrases(t, n.control(t, exitUnreachable, "list"), "--ca")
	wantPhrases(t, n.control(t, exitFailure, "list --ca "+ca), "no valid token", "--token-file")
	n.control(t, 0, "disconnect r --ca "+ca+" --token-file "+e2e.WriteFile(t, "token", "secret\r\n"))
	t.Setenv(tokenVariable, "secret")
	control(t, 0, "list", "--ca", ca, "--node", strings.TrimPrefix(n.URL, "https://"))
}

func TestStatusOfAnotherVendorsNodeClaimsNoHealth(t *testing.T) {
	n := newVendorNode(t, "a")
	n.sender("s", true, "232.0.0.1")
	n.receiver("r", "10.1.0.2")
	n.control(t, 0, "connect s r --at +1h")
	wantPhrases(t, n.control(t, 0, "status --check"),
		"a sender s enabled - 232.0.0.1:5000 - - - -", "a receiver r disabled", "receiver a/r: an activation is scheduled for 2030-")
}

func TestStatusGoesOnPastAnEndpointThatIsGone(t *testing.T) {
	n := newVendorNode(t, "a")
	n.sender("s", true, "232.0.0.1").gone = true
	n.receiver("r", "10.1.0.2")
	wantPhrases(t, n.control(t, exitUnreachable, "status"), "a sender s unknown", "a receiver r disabled")
}
