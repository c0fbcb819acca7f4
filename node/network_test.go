package node

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/netif"
)

func (m *model) setLinks(links ...netif.Link) { m.with(func() { m.links = links }) }

func TestMissingInterfaceDelaysNothing(t *testing.T) {
	for _, blue := range []string{"blue", "203.0.113.1"} {
		synctest.Test(t, func(t *testing.T) {
			m := newModel()
			m.setLinks(redLink)
			r := m.start(t, "interfaces: [red, "+blue+"]\nsenders: [{label: tx, input: tone}]")
			activation := r.patch("tx", object(enable)).Staged.Activation
			r.patch("tx", object(onLeg1(`"destination_port":9`)))
			if legs := m.sending("tx").Legs; !legs[0].Enabled || legs[1].Enabled {
				t.Fatalf("legs %+v", legs)
			}
			has(t, r.endpoint("tx").SenderStatus(), `{"health":"degraded","legs":[{"up":true},
				{"up":false,"error":"interface `+blue+` is missing or has no address"}]}`)
			equal(t, "problems", len(r.NodeStatus().Problems), 1)
			r.transportFile("tx")
			version := r.endpoint("tx").Snapshot().Version

			m.setLinks(redLink, blueLink)
			pass(waitingInterval)
			equal(t, "leg 2", m.sending("tx").Legs[1].Interface.Name, "blue")
			has(t, r.endpoint("tx").SenderStatus(), `{"health":"ok"}`)
			has(t, r.active("tx"), `{"transport_params":[{"destination_port":5004},{"source_ip":"203.0.113.1"}]}`)
			has(t, r.staged("tx"), `{"transport_params":[{"destination_port":9},{"source_ip":"auto"}]}`)
			equal(t, "activation", r.active("tx").Activation, activation)
			contains(t, r.transportFile("tx"), " 203.0.113.1\r\n")
			if r.endpoint("tx").Snapshot().Version <= version {
				t.Error("the version did not rise")
			}
		})
	}
}

func TestAddressGoesAndReturnsOrChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		r.patch("tx", object(enable))
		before := r.endpoint("tx").Snapshot()
		for _, links := range [][]netif.Link{{redLink}, {redLink, link("blue", 0xb)}, {redLink, blueLink}} {
			r.m.setLinks(links...)
			pass(usualInterval)
			if r.endpoint("tx").Snapshot() != before {
				t.Fatalf("the sender changed with %+v", links)
			}
		}
		// A scheduled activation that was prepared for the old address must not go back to it.
		r.patch("tx", scheduled(ScheduledRelative, "1:50000000"))
		r.m.setLinks(redLink, link("blue", 0xb, "203.0.113.77"))
		for range 2 {
			pass(usualInterval)
			equal(t, "source", r.m.sending("tx").Legs[1].Interface.Addr.String(), "203.0.113.77")
		}
		equal(t, "mode", r.active("tx").Activation.Mode, ScheduledRelative)
	})
}

func TestFirstInterfaceIsWaitedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		want := start(t, basic).ID()
		m := newModel()
		m.setLinks()
		time.AfterFunc(time.Minute, func() { m.setLinks(redLink, blueLink) })
		r := m.start(t, basic)
		equal(t, "id", r.ID(), want)
	})
}

func TestIDs(t *testing.T) {
	const a, b = "  - {label: a, input: tone}\n", "  - {label: b, input: tone}\n"
	first := start(t, "interfaces: [red]\nsenders:\n"+a+b)
	reordered := start(t, "interfaces: [red]\nsenders:\n"+b+a)
	for _, label := range []string{"a", "b"} {
		equal(t, "id", reordered.endpoint(label).ID(), first.endpoint(label).ID())
		equal(t, "what auto chose", reordered.active(label).Legs, first.active(label).Legs)
	}
	seen := map[string]bool{first.endpoint("a").ID(): true}
	for _, other := range []string{
		"interfaces: [blue]", "interfaces: [red]\nlabel: other", "interfaces: [red]\nlisten: 198.51.100.1:8081",
		"interfaces: [red]\nlisten: ':80'", "interfaces: [blue]\nlisten: ':80'", "listen: 127.0.0.1:0", "listen: 127.0.0.1:0",
	} {
		id := start(t, other+"\nsenders:\n"+a).endpoint("a").ID()
		if seen[id] {
			t.Errorf("%q has the ids of another node", other)
		}
		seen[id] = true
	}
	// Controllers keep these, so the derivation may never change.
	fixed := start(t, "id: 5709255C-C0AE-4E1E-99A0-E872E83E48E0\nsenders:\n"+a)
	equal(t, "ids", []string{fixed.ID(), fixed.endpoint("a").ID()}, []string{peerID, "f940bdb0-3bbf-55a5-aa96-13ee92f8eee2"})
}
