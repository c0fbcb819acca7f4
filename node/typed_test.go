package node

import (
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"

	"github.com/nmosnode/nmosnode/node/is05"
)

func TestStageRefusesWhatAPatchRefuses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic+"  - {label: locked}\n  - {label: busy}\n")
		r.patch("locked", scheduled(ScheduledRelative, "1:0"))
		r.m.with(func() { r.m.busy["busy"] = true })
		leg1 := func(l Leg) Patch { return Patch{Legs: []Leg{l, {}}} }
		for _, c := range []struct {
			label string
			patch Patch
			body  string
			code  int
		}{
			{"rx", Patch{PeerID: Value("tx")}, `{"sender_id":"tx"}`, 400},
			{"tx", Patch{PeerID: is05.Auto[string]()}, `{"receiver_id":"auto"}`, 400},
			{"rx", Patch{MasterEnable: is05.Null[bool]()}, `{"master_enable":null}`, 400},
			{"rx", Patch{Activation: &Activation{Mode: "soon"}}, `{"activation":{"mode":"soon"}}`, 400},
			{"rx", Patch{Activation: &Activation{Mode: ScheduledAbsolute, Time: 1}}, `{"activation":{"mode":"activate_scheduled_absolute"}}`, 400},
			{"rx", Patch{TransportFile: Value("")}, object(withSDP("")), 400},
			{"tx", Patch{TransportFile: Value(oneLegSDP)}, object(withSDP(oneLegSDP)), 400},
			{"rx", Patch{Legs: []Leg{}}, `{"transport_params":[]}`, 400},
			{"rx", leg1(Leg{DestinationPort: Value[uint16](0)}), object(onLeg1(`"destination_port":0`)), 400},
			{"rx", leg1(Leg{SourcePort: Value[uint16](9)}), object(onLeg1(`"source_port":9`)), 400},
			{"rx", leg1(Leg{MulticastIP: Value(netip.Addr{})}), object(onLeg1(`"multicast_ip":""`)), 400},
			{"tx", leg1(Leg{SourceIP: Value(netip.MustParseAddr("192.0.2.9"))}), object(onLeg1(`"source_ip":"192.0.2.9"`)), 400},
			{"tx", leg1(Leg{FECBlockWidth: Value[uint16](3)}), object(onLeg1(`"fec_block_width":3`)), 400},
			{"locked", Patch{}, `{}`, 423},
			{"busy", Patch{Activation: &Activation{Mode: Immediate}}, object(now), 500},
		} {
			e := r.endpoint(c.label)
			before := e.Snapshot()
			_, want := e.Patch(V11, []byte(c.body))
			_, got := e.Stage(c.patch)
			equal(t, c.body, got, want)
			if refusal, ok := errors.AsType[*Error](got); !ok || refusal.Code != c.code || e.Snapshot() != before {
				t.Errorf("%s: got %#v, want %d and no change", c.body, got, c.code)
			}
		}
	})
}
