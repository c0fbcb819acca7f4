package health

import (
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/node/status"
)

func TestLinksWithoutCarrier(t *testing.T) {
	r := running(t, is05.Sender)
	r.Legs[1].Fault = "no carrier"
	r.run(time.Second)
	r.is("degraded 221 interface")
	r.Legs[0].Fault = "no carrier"
	r.run(time.Second)
	r.is("down 331 interface interface")
	r.Legs[0].Fault, r.Legs[1].Fault = "", ""
	r.run(rigStep)
	r.is("ok 111")
	r.told("raised interface", "health is degraded", "raised interface", "health is down", "cleared interface", "cleared interface", "health is ok")

	// A leg that is off is no spare.
	r.Legs[0].Fault, r.Legs[1].Enabled = "no carrier", false
	r.run(rigStep)
	r.is("down 331 interface")
}

func TestTheLinkOfADisabledEndpointIsJudgedButNotTold(t *testing.T) {
	r := newRig(t, is05.Receiver)
	r.Enabled, r.Legs[0].Fault = false, "no carrier"
	r.arrive(false, false)
	r.run(time.Minute)
	r.is("disabled 200 interface")
	r.told()
	if got := r.verdict.Problems[0].Severity; got != status.SeverityWarning {
		t.Errorf("the severity is %s", got)
	}
}

func TestAReceiverThatStillGetsItsStreamIsNotDown(t *testing.T) {
	r := running(t, is05.Receiver)
	r.Legs[0].Fault, r.Legs[1].Fault = "no address", "no address"
	r.run(time.Second)
	r.is("degraded 221 interface interface")
}

func TestALinkThatGoesAndReturnsIsOneProblem(t *testing.T) {
	r := running(t, is05.Receiver)
	losing := func() { r.rx.Legs[1].Lost += 100 }
	r.Legs[1].Fault = "no carrier"
	r.run(2*rigStep, losing)
	r.arrive(true, false)
	r.run(5*time.Second, losing)
	r.Legs[1].Fault = ""
	r.run(time.Second, losing)
	r.is("degraded 121 no_packets")
	r.arrive(true, true)
	r.run(2*rigStep, losing)
	r.run(time.Second)
	r.is("ok 111")
	r.told("raised interface", "health is degraded", "cleared interface", "health is ok")
}

func TestPacketsBeyondTheMTUAreAdvice(t *testing.T) {
	r := running(t, is05.Sender)
	r.tx.Legs[0].Largest, r.tx.Legs[1].Largest = 1500, 1501
	r.run(time.Second)
	r.is("ok 111 mtu")
	r.told("raised mtu")
}
