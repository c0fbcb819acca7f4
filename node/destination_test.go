package node

import (
	"net/http"
	"testing"
	"testing/synctest"
)

const twoLegs = "interfaces: [red, blue]\nsenders: [{label: tx, input: tone}]\nreceivers: [{label: rx}]\n"

func onLeg2(params string) string { return `"transport_params":[{},{` + params + `}]` }

func TestALegToThisHostArrivesOrIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoLegs)
		r.patch("tx", object(enable, onLeg2(`"destination_ip":"198.51.100.1"`)))
		equal(t, "interface", r.m.sending("tx").Legs[1].Interface.Name, "red")
		r.refused("tx", object(onLeg2(`"destination_ip":"127.0.0.1"`)), http.StatusBadRequest, "this host is 203.0.113.1")

		// A group is joined on the leg's own network, whoever sends to it.
		r.patch("rx", object(enable, onLeg2(`"multicast_ip":"232.0.0.1","source_ip":"198.51.100.1"`)))
		equal(t, "interface", r.m.receiving("rx").Legs[1].Interface.Name, "blue")
	})
}

func TestALegThatIsOffMayBeBlanked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, twoLegs+"allow_destinations: [232.0.0.0/8]")
		for label, key := range map[string]string{"tx": "destination_ip", "rx": "multicast_ip"} {
			r.patch(label, object(enable, onLeg2(`"rtp_enabled":false,"`+key+`":"0.0.0.0"`)))
			r.refused(label, object(onLeg2(`"rtp_enabled":true`)), http.StatusBadRequest, key)
		}
		r.patch("rx", object(enable, withSDP(r.transportFile("tx"))))
		has(t, r.active("rx"), `{"transport_params":[{"rtp_enabled":true},{"rtp_enabled":false}]}`)
	})
}
