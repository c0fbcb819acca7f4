package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/browser"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

func TestWebShowsLegsLossAndRepair(t *testing.T) {
	browser.Parallel(t)
	r := newRoute(t, routeSetup{})
	r.connect("{"+routeFEC+"}", "{"+routeFEC+"}")
	page := browser.Open(t, r.plant.Host("desk"), r.receiver.Node.URL)
	cell := func(class string) string { return webRow(r.receiver, class) }
	state, legs, before, repairs, after, skew := cell(".state"), cell(".legs"), cell(".before"), cell(".repairs"), cell(".after"), cell(".skew")
	page.WaitText(state, `^OK protected$`)
	page.WaitText(skew, `^(0|[\d.]+ [µm]s leg [12] leads)$`)
	page.WaitText("#facts", `^Registry Off .* PTP Not used .* Leg 1 red 198\.51\.100\.2 Leg 2 blue 203\.0\.113\.2$`)

	// Five packets in 512 are 0.98 %.
	loss := r.b.Drop(routeLoss)
	page.WaitText(before, `^(0\.9\d?|1) % [\d,]+$`)
	page.WaitText(legs, `^1 up red \S+ (0\.9\d?|1) % 2 up blue \S+ (0\.9\d?|1) %$`)
	page.WaitText(repairs, `^[1-9][\d.]*/s [\d,]+$`)
	page.WaitText(after, `^0 0$`)
	health := webRow(r.receiver, ".health")
	page.WaitText(state, `^Degraded (leg|repaired) loss$`)
	page.WaitText(health, `^Link healthy Connection partially healthy Synchronization inactive Stream healthy .*packets are lost on the way`)

	r.a.Blue.Cut()
	page.WaitText(legs, `^1 up .* 2 down blue \S+$`)
	page.WaitText("#verdict", `^1 degraded monitor: .+$`)
	page.Wait(`/, 0 packets lost, leg 2 down for \d+ s$/.test(document.querySelector('.plot').ariaLabel) && document.querySelector('.plot .out').getBBox().width > 0`)

	// No parity mends a quarter of the stream in a row.
	loss.Remove()
	r.b.Drop("udp dport 5004 " + e2e.RTPSequence + " & 511 < 128")
	page.WaitText(state, `^Degraded loss$`)
	page.WaitText(health, `^Link healthy Connection unhealthy .* packets are missing from the output.* and \d+ more$`)
	page.WaitText(after, `^[\d.]+ % [1-9][\d,]*$`)
	page.Wait(`document.querySelector('.plot .loss').getBBox().height > 0`)
	page.Click(webRow(r.receiver, ".name button"))
	page.WaitText(webRow(r.receiver, ".details"), `connection error \[no_packets\] since \d.*fec columns 10 fec rows 10 .*RTP Leg 1 Leg 2 up yes no`)
	page.Screenshot("damaged")

	// The plots and the events are the node's, so they outlive the page.
	r.a.Blue.Mend()
	page.WaitText(legs, ` 2 up `)
	page.Go(r.receiver.Node.URL)
	page.Wait(`document.querySelector('.plot .out')?.getBBox().width > 0`)
	page.WaitText("#events", `monitor \(receiver\): packets are missing from the output.* monitor \(receiver\): activated`)
}

func TestWebFindsOtherNodesByMDNS(t *testing.T) {
	browser.Parallel(t)
	plant := e2e.NewPlant(t)
	const common = "interfaces: [red, blue]\nregistry: auto\n"
	far := plant.Host("a").Node(common + "label: truck\nsenders: [{label: commentary, input: tone}]").Sender("commentary")
	speaker := plant.Host("b").Node(common + "receivers: [{label: speaker, format: audio, max_skew: 500ms}]").Receiver("speaker")
	e2e.Eventually(t, "the truck to be a peer", func() bool {
		var peers struct{ Nodes []string }
		speaker.Node.Get("/api/v1/peers", &peers)
		return slices.Contains(peers.Nodes, far.Node.URL)
	})

	page := browser.Open(t, plant.Host("desk"), speaker.Node.URL)
	page.WaitText("#facts", `^Registry Peer to peer`)
	page.Click(webButton(speaker, "Connect"))
	page.Click(fmt.Sprintf(`#connect optgroup[label=truck] option[value=%q]`, far.ID))
	page.Screenshot("peers")
	page.Click("#connect .primary")
	page.WaitText(webRow(speaker, ".state"), `^OK protected$`)
}

func TestWebShowsTR02AndTheAudienceAndSwapsRoles(t *testing.T) {
	browser.Parallel(t)
	plant := e2e.NewPlant(t)
	const common = "interfaces: [red, blue]\n"
	const source = `input: tone, legs: 1, enabled: true, transport_params: [{rtcp_enabled: true, destination_ip: %s, ext_tr02_redundancy: %s}]`
	a := plant.Host("a").Node(common + fmt.Sprintf("senders: [{label: main, "+source+"}, {label: standby, "+source+"}]",
		"239.1.1.1", "preferred", "239.1.1.2", "optional"))
	b := plant.Host("b").Node(common + "receivers: [{label: air, format: audio, redundancy: select}]")
	main, standby, air := a.Sender("main"), a.Sender("standby"), b.Receiver("air")
	air.Enable(`{"multicast_ip":"239.1.1.1","rtcp_enabled":true}`, `{"multicast_ip":"239.1.1.2","interface_ip":"198.51.100.2","rtcp_enabled":true}`)
	b.Host.Drop("ip daddr 239.1.1.2 udp dport 5004 " + e2e.RTPSequence + " & 7 == 0")

	page := browser.Open(t, plant.Host("desk"), a.URL)
	page.WaitText(webRow(main, ".tr02"), `^Preferred 1 on line$`)
	page.WaitText(webRow(standby, ".tr02"), `^Optional$`)
	page.WaitText(webRow(main, ".spread"), `^0$`)
	page.WaitText(webRow(standby, ".spread"), `^1[0-4] %$`)
	page.Wait(`document.querySelector('` + webRow(standby, ".spread + .spread .bars") + `')?.getBBox().height > 0`)
	page.Click(webRow(standby, ".name button"))
	page.WaitText(webRow(standby, ".details"), `Audience of leg 1: 1 receiver .* 198\.51\.100\.2:\d+ Off line 1[0-4] %`)
	page.Screenshot("audience")

	swap := func() {
		page.Click(webButton(main, "Swap"))
		page.Click(`#swap [value=pair]`)
		page.Click(fmt.Sprintf(`#swap option[value=%q]`, standby.ID))
		page.Screenshot("swap")
		page.Click("#swap .primary")
	}
	// A swap must not carry out what a controller has staged for later.
	standby.Patch(`{"transport_params":[{"destination_port":6000}]}`)
	swap()
	page.WaitText("#swap .error", `^standby has a staged change of destination_port`)
	page.Press("Escape")
	standby.Patch(`{"transport_params":[{"destination_port":"auto"}]}`)
	swap()
	page.WaitText(webRow(standby, ".tr02"), `^Preferred 1 on line$`)
	page.WaitText(webRow(main, ".tr02"), `^Optional$`)

	page.Go(b.URL)
	page.WaitText(webRow(air, ".tr02"), `^Optional Preferred On line$`)
	a.Must("PUT", standby.StatusPath+"/override", `{"activity":"inactive","alarm":"major"}`)
	page.WaitText(webRow(air, ".tr02"), `^Optional On line Preferred inactive$`)
	page.WaitText(webRow(air, ".state"), `^Degraded source inactive$`)
	page.WaitText("#events", `air \(receiver\): TR-02 has switched to leg 1`)
	page.Screenshot("selection")
}

func TestWebNamesAWrongSRTPKey(t *testing.T) {
	browser.Parallel(t)
	key := func(digit string) string {
		return fmt.Sprintf(", srtp: {key_file: %q}", e2e.WriteFile(t, "key", strings.Repeat(digit, 60)))
	}
	r := newRoute(t, routeSetup{sender: key("1"), receiver: key("2")})
	r.sender.Enable()
	r.receiver.Connect(r.sender)
	r.a.Feed(r.input, 100)
	page := browser.Open(t, r.plant.Host("desk"), r.receiver.Node.URL)
	page.WaitText(webRow(r.receiver, ""), `^Down no packets monitor Transport stream, SRTP .* fail SRTP authentication`)
}
