package health

import (
	"net/netip"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

func TestWhatAReceiverCountsIsAProblemForTheHoldTime(t *testing.T) {
	for want, count := range map[string]func(*transport.ReceiverStats){
		"degraded 131 loss":          func(s *transport.ReceiverStats) { s.Lost++ },
		"degraded 131 output_loss":   func(s *transport.ReceiverStats) { s.Output.Dropped++ },
		"degraded 121 repaired_loss": func(s *transport.ReceiverStats) { s.Repaired++ },
		"degraded 121 leg_loss":      func(s *transport.ReceiverStats) { s.Legs[1].Lost++ },
		"degraded 121 late":          func(s *transport.ReceiverStats) { s.Legs[1].Lost++; s.Legs[1].Late++ },
		"degraded 121 overrun":       func(s *transport.ReceiverStats) { s.Legs[0].Lost++; s.Legs[0].Overruns++ },
		"ok 111 parity":              func(s *transport.ReceiverStats) { s.FEC.Rejected++; s.FEC.Error = "too short" },
		"ok 111 unauthenticated":     func(s *transport.ReceiverStats) { s.Legs[0].Unauthenticated++ },
		"ok 111 other_stream":        func(s *transport.ReceiverStats) { s.Legs[0].Foreign++ },
		"ok 111 restart":             func(s *transport.ReceiverStats) { s.Restarts++ },
	} {
		r := running(t, is05.Receiver)
		count(&r.rx)
		r.run(HoldTime)
		r.is(want)
		r.run(time.Second)
		r.is("ok 111")
	}
}

func TestAPacketRebuiltFromBeforeTheJoinWasNotLost(t *testing.T) {
	r := newRig(t, is05.Receiver)
	r.Setup.Receiver.Config.MaxSkew = 500 * time.Millisecond
	r.run(2*rigStep + 500*time.Millisecond)
	r.rx.Repaired++
	r.run(startTime)
	r.is("ok 111")
	r.rx.Repaired++
	r.run(rigStep)
	r.is("degraded 121 repaired_loss")
}

func TestWhatIsNotParityAtAPortForParity(t *testing.T) {
	r := running(t, is05.Receiver)
	r.run(time.Second, func() { r.rx.Legs[0].Malformed++ })
	r.is("ok 111 parity")
}

func TestAnOutputToTheNetworkNamesWhatKeepsItsPacketsBack(t *testing.T) {
	for words, fault := range map[string]func(*rig){
		"refuses some of the output's packets to 10.1.0.9:7000": func(r *rig) { r.rx.Output.Dropped++ },
		"output to 10.1.0.9:7000: network is unreachable":       func(r *rig) { r.rx.Output.Error = "network is unreachable" },
		"in the queue of red":                                   func(r *rig) { r.OutputQueue = netif.Queue{Interface: "red", Drops: 1} },
	} {
		r := running(t, is05.Receiver)
		r.Output = netip.MustParseAddrPort("10.1.0.9:7000")
		fault(r)
		r.run(time.Second)
		r.says(words)
	}
}

func TestAnOutageIsOneProblemOnEachLeg(t *testing.T) {
	r := running(t, is05.Receiver)
	losing := func() { r.rx.Legs[1].Lost += 100 }
	r.run(2*rigStep, losing)
	r.arrive(true, false)
	r.run(time.Second, losing)
	r.is("degraded 121 no_packets")
	r.arrive(false, false)
	r.run(time.Second)
	r.is("down 133 no_packets no_packets")
	r.arrive(true, true)
	r.rx.Lost += 1000
	r.run(rigStep, losing)
	r.run(time.Second)
	r.is("ok 111")
	r.told("raised no_packets", "health is degraded", "raised no_packets", "health is down", "cleared no_packets", "cleared no_packets", "health is ok")
}

func TestAStallRaisesNothingUnlessItLosesPackets(t *testing.T) {
	r := running(t, is05.Receiver)
	for _, lost := range []uint64{0, 300} {
		r.arrive(false, false)
		r.run(2 * rigStep)
		r.arrive(true, true)
		r.told()
		r.rx.Lost += lost
		r.run(time.Second)
	}
	r.is("degraded 131 loss")
}

func TestALegThatKeepsDroppingOutIsNotHealthy(t *testing.T) {
	r := running(t, is05.Receiver)
	for range 5 {
		r.arrive(true, false)
		r.run(2*rigStep, func() { r.rx.Legs[1].Lost += 100 })
		r.arrive(true, true)
		r.run(rigStep)
	}
	r.is("degraded 121 leg_loss")
}

func TestASlowStreamIsNoOutage(t *testing.T) {
	r := newRig(t, is05.Receiver)
	r.arrive(false, false)
	r.run(time.Second)
	for i := range 20 {
		r.rx.Legs[0].Packets++
		r.rx.Legs[1].Packets++
		r.arrive(true, true)
		r.sample()
		r.arrive(false, false)
		if r.run(1900 * time.Millisecond); i > 0 {
			r.is("ok 111")
		}
	}
	r.told("health is ok")
	r.run(3 * time.Second)
	r.is("down 133 no_packets no_packets")
}

func TestOutagesAreNotTakenForASlowStream(t *testing.T) {
	r := running(t, is05.Receiver)
	for range 5 {
		r.arrive(false, false)
		r.run(time.Second)
		r.is("down 133 no_packets no_packets")
		r.arrive(true, true)
		for i := range r.rx.Legs {
			r.rx.Legs[i].Packets++
			r.rx.Legs[i].Lost += 1000
		}
		r.sample()
	}
}

func TestANewRouteIsDownAtOnceButToldOnlyIfItStaysSo(t *testing.T) {
	r := running(t, is05.Receiver)
	reroute := func() {
		r.Activation++
		r.arrive(false, false)
		r.sample()
		r.is("down 133 no_packets no_packets")
	}
	reroute()
	r.run(startTime - rigStep)
	r.arrive(true, true)
	r.run(time.Second)
	r.told()

	r.rx.Lost++
	r.run(rigStep)
	reroute() // It forgets the loss.
	r.run(startTime)
	r.told("raised loss", "health is degraded", "cleared loss", "raised no_packets", "raised no_packets", "health is down")
	reroute()
	r.run(time.Minute)
	r.told()
}

func TestASilentLegNamesItsCause(t *testing.T) {
	for words, cause := range map[string]func(*rig){
		"check that the sender is on air":  func(*rig) {},
		"another key":                      func(r *rig) { r.rx.Legs[1].Unauthenticated++ },
		"no copy of the other leg":         func(r *rig) { r.rx.Legs[1].Foreign++ },
		"raise max_skew":                   func(r *rig) { r.rx.Legs[1].Late++ },
		"10.1.0.9 is on the subnet of red": func(r *rig) { r.Legs[1].Source = netip.MustParseAddr("10.1.0.9") },
		"rp_filter":                        func(r *rig) { r.Legs[1].Filter = "rp_filter drops it" },
		"the MTU of blue is 1300":          func(r *rig) { r.Links[1].MTU, r.rx.Legs[0].Bytes = 1300, r.rx.Legs[0].Packets*2000 },
		"from 10.2.0.7, but source_ip is 10.": func(r *rig) {
			r.Legs[1].Source, r.rx.Legs[1].OtherSource = netip.MustParseAddr("10.2.0.9"), netip.MustParseAddr("10.2.0.7")
			r.rx.Legs[1].Filtered++
		},
	} {
		r := running(t, is05.Receiver)
		r.arrive(true, false)
		r.run(time.Second)
		cause(r)
		r.run(time.Second)
		r.says(words)
	}
}

func TestASelectingReceiver(t *testing.T) {
	r := running(t, is05.Receiver)
	r.rx.Selection = &transport.SelectionStats{Leg: 1}
	r.run(time.Second)
	inactive := &transport.ReceiverRTCPStats{SenderStatus: &tr02.PartA{Activity: tr02.Inactive}}
	r.rx.Legs[0].RTCP, r.rx.Selection = inactive, &transport.SelectionStats{Leg: 2, Reason: "only-flow", Switches: 1}
	r.run(time.Second)
	r.is("degraded 121 source_inactive")
	r.told("raised source_inactive", "TR-02 has switched to leg 2 (only-flow)", "health is degraded")
	r.rx.Flowing = false
	r.run(time.Second)
	r.is("down 133 source_inactive no_packets")
}

func TestUnfinishedFramesAreAProblemAndASpliceIsNot(t *testing.T) {
	r := running(t, is05.Receiver)
	r.run(time.Second, func() { r.rx.SpliceDropped++ })
	r.is("ok 111")
	r.run(time.Second, func() { r.rx.UnfinishedFrames++ })
	r.is("degraded 112 unfinished_frames")
}
