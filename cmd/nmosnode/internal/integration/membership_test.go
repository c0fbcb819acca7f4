package integration

import (
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

// A switch learns of a group by reports alone, and forgets it when the link goes.
func TestAGroupIsAnnouncedAgain(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, group, report string // the report's first record is of the group
		anySource           bool
	}{
		{"ASM IPv4", "239.1.1.1", "ip protocol igmp @th,96,32 0xef010101", true},
		{"SSM IPv6", "ff3e::8000:1", "icmpv6 type mld2-listener-report @th,96,16 0xff3e", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			r := newRoute(t, routeSetup{})
			reports := r.a.Drop(`iifname "blue" ` + c.report)
			r.sender.Enable(`{"rtp_enabled":false}`, `{"destination_ip":"`+c.group+`","fec_enabled":true}`)
			sdp := r.sender.SDP()
			if c.anySource {
				sdp = anySource(sdp)
			}
			r.receiver.Patch(e2e.ConnectBody(r.sender.ID, sdp))
			r.play()
			// The kernel repeats a report once, so several rounds cannot pass on the first join alone.
			for range 4 {
				before := reports.Count()
				r.receiver.Enable()
				e2e.Eventually(t, "a report", func() bool { return reports.Count() > before })
			}
			r.out.Whole(r.feed)
		})
	}
}

func TestAnInputSaysWhatItHasLost(t *testing.T) {
	t.Parallel()
	h := e2e.NewPlant(t).Host("a")
	n := h.Node(`interfaces: [red]
senders:
  - {label: group, input: "rtp://239.1.1.1:6000", input_interface: blue}
  - {label: address, input: "rtp://203.0.113.1:6000"}`)
	h.Blue.Unplug()
	for label, words := range map[string]string{"group": "interface blue", "address": "203.0.113.1"} {
		awaitSender(t, n.Sender(label), words, func(s node.SenderStatus) bool {
			return len(s.Problems) == 1 && strings.Contains(s.Problems[0].Message, words)
		})
	}
	h.Blue.Plug()
	for _, label := range []string{"group", "address"} {
		awaitSender(t, n.Sender(label), "no problem", func(s node.SenderStatus) bool { return len(s.Problems) == 0 })
	}
}
