package node

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

// publish starts a node with IS-04 resources, and with nothing that would touch a network.
func publish(t *testing.T, listen, config string) *rig {
	t.Helper()
	r := start(t, "registry: off\n"+config)
	r.Publish(at(listen))
	return r
}

func (r *rig) resource(collection, id string) json.RawMessage {
	r.t.Helper()
	body, err := r.Resources("v1.3", collection, id)
	if err != nil {
		r.t.Fatal(err)
	}
	return body
}

// versions returns the version of every resource, by kind and label.
func (r *rig) versions() map[string]Time {
	versions := map[string]Time{}
	for kind := range is04.Kind(is04.Kinds) {
		for _, e := range r.publication.catalog.Store.List(kind) {
			var version Time
			if err := version.UnmarshalText([]byte(e.Resource().Common().Version)); err != nil {
				r.t.Fatal(err)
			}
			versions[kind.String()+" "+e.Resource().Common().Label] = version
		}
	}
	return versions
}

// changes requires that f raises the versions of the named resources, adds or removes them, and touches no other.
func (r *rig) changes(f func(), want ...string) {
	r.t.Helper()
	before := r.versions()
	f()
	got, after, wanted := map[string]bool{}, r.versions(), map[string]bool{}
	for name, version := range after {
		if version < before[name] {
			r.t.Errorf("the version of %s fell", name)
		} else if version > before[name] {
			got[name] = true
		}
		delete(before, name)
	}
	for name := range before {
		got[name] = true
	}
	for _, name := range want {
		wanted[name] = true
	}
	equal(r.t, "changed", got, wanted)
}

const described = `
label: studio
interfaces: [red, blue]
tags: {location: [Salford]}
asset: {manufacturer: Acme, functions: [Encoder, Decoder]}
ptp: {grandmaster: 080011.fffe.21e1b0}
senders:
  - {label: tx, input: bars, video: {width: 720, height: 576, interlaced: true}, group_hint: "out: video", tags: {a: b}}
receivers:
  - label: rx
    format: audio
    legs: 1
    media_types: [AUDIO/l24]
    constraint_sets: [{label: stereo, preference: 0, channel_count: {maximum: 2}, sample_rate: {enum: 48000}}]
`

func TestResourcesFollowTheConfiguration(t *testing.T) {
	r := publish(t, "198.51.100.1:81", described)
	tx, rx := r.endpoint("tx").ID(), r.endpoint("rx").ID()
	const connection = "http://198.51.100.1:81/x-nmos/connection/"
	has(t, r.resource("self", ""), `{"id":"`+r.ID()+`","label":"studio","href":"http://198.51.100.1:81/",
		"api":{"versions":["v1.2","v1.3"],"endpoints":[{"host":"198.51.100.1","port":81,"protocol":"http","authorization":false}]},
		"tags":{"location":["Salford"],"urn:x-nmos:tag:asset:manufacturer/v1.0":["Acme"],"urn:x-nmos:tag:asset:instance-id/v1.0":["`+r.ID()+`"]},
		"clocks":[{"name":"clk0","ref_type":"ptp","gmid":"08-00-11-ff-fe-21-e1-b0","traceable":false}],
		"interfaces":[{"name":"red","port_id":"02-00-00-00-00-0a"},{"name":"blue","port_id":"02-00-00-00-00-0b"}]}`)
	has(t, r.resource("devices", ""), `[{"node_id":"`+r.ID()+`","senders":["`+tx+`"],"receivers":["`+rx+`"],
		"tags":{"urn:x-nmos:tag:asset:function/v1.0":["Encoder","Decoder"]},
		"controls":[{"type":"urn:x-nmos:control:sr-ctrl/v1.1","href":"`+connection+`v1.1/"},{"type":"urn:x-nmos:control:sr-ctrl/v1.0","href":"`+connection+`v1.0/"}]}]`)
	has(t, r.resource("flows", ""), `[{"media_type":"video/raw","frame_width":720,"frame_height":576,"interlace_mode":"interlaced_tff","grain_rate":{"numerator":25}}]`)
	has(t, r.resource("senders", tx), `{"manifest_href":"`+connection+`v1.1/single/senders/`+tx+`/transportfile",
		"interface_bindings":["red","blue"],"tags":{"a":["b"],"urn:x-nmos:tag:grouphint/v1.0":["out:video"]}}`)
	has(t, r.resource("receivers", rx), `{"format":"urn:x-nmos:format:audio","interface_bindings":["red"],"caps":{"media_types":["audio/L24"],
		"constraint_sets":[{"urn:x-nmos:cap:meta:label":"stereo","urn:x-nmos:cap:meta:preference":0,
		"urn:x-nmos:cap:format:channel_count":{"maximum":2},"urn:x-nmos:cap:format:sample_rate":{"enum":[{"numerator":48000,"denominator":1}]}}]}}`)
}

func TestAnActivationChangesItsOwnResourceAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // where the clock stands still, and versions must rise all the same
		r := publish(t, "198.51.100.1:81", described)
		const peer = `_id":"` + peerID + `"`
		for _, step := range []struct{ name, body, want string }{
			{"receiver rx", object(now), `{"subscription":{"sender_id":null,"active":false}}`},
			{"receiver rx", object(enable, `"sender`+peer), `{"subscription":{"sender` + peer + `,"active":true}}`},
			{"receiver rx", object(now, `"master_enable":false`), `{"subscription":{"sender_id":null,"active":false}}`},
			{"sender tx", object(enable, `"receiver`+peer), `{"subscription":{"receiver_id":null,"active":true}}`}, // multicast
			{"sender tx", object(now, onLeg1(`"destination_ip":"198.51.100.9"`)), `{"subscription":{"receiver` + peer + `}}`},
			{"sender tx", object(now, onLeg1(`"source_ip":"203.0.113.1"`)), `{"interface_bindings":["blue","blue"]}`},
		} {
			kind, label, _ := strings.Cut(step.name, " ")
			r.changes(func() { r.patch(label, step.body) }, step.name)
			has(t, r.resource(kind+"s", r.endpoint(label).ID()), step.want)
			r.m.with(func() { r.m.step -= time.Hour })
		}
		r.changes(func() { r.patch("rx", scheduled(ScheduledRelative, "1:0")) })
		r.changes(func() { pass(time.Second) }, "receiver rx")
	})
}

func TestResourcesFollowAReload(t *testing.T) {
	r := publish(t, "198.51.100.1:81", described)
	reload := func(old, changed string) func() {
		return func() {
			if err := r.Reload(decodeConfig(t, "registry: off\n"+strings.Replace(described, old, changed, 1))); err != nil {
				t.Fatal(err)
			}
		}
	}
	capsVersion := func() string {
		var rx struct{ Caps struct{ Version string } }
		_ = json.Unmarshal(r.resource("receivers", r.endpoint("rx").ID()), &rx)
		return rx.Caps.Version
	}
	first := capsVersion()
	r.changes(reload("", ""))
	r.changes(reload("legs: 1", "legs: 2"), "receiver rx")
	equal(t, "caps.version", capsVersion(), first)
	r.changes(reload("maximum: 2", "maximum: 8"), "receiver rx")
	if first == "" || capsVersion() == first {
		t.Errorf("caps.version stays %q", first)
	}
	reload("", "")()
	r.changes(reload("720", "704"), "sender tx", "flow tx")
	r.changes(reload("label: tx", "label: ty"), "device studio", "sender tx", "flow tx", "source tx", "sender ty", "flow ty", "source ty")
}

func TestIDsSurviveARestartAndAReordering(t *testing.T) {
	ids := func(senders string) map[string]string {
		r := publish(t, "198.51.100.1:81", "interfaces: [red]\nreceivers: [{label: a}]\nsenders: "+senders)
		defer func() { _ = r.Close() }()
		ids := map[string]string{}
		for kind := range is04.Kind(is04.Kinds) {
			for _, e := range r.publication.catalog.Store.List(kind) {
				ids[e.Resource().Key().ID] = kind.String() + " " + e.Resource().Common().Label
			}
		}
		return ids
	}
	first := ids("[{label: a, input: tone}, {label: b, input: bars}]")
	equal(t, "distinct ids", len(first), 9)
	equal(t, "ids", ids("[{label: b, input: bars}, {label: a, input: tone}]"), first)
}

func TestURLsNameWhatClientsCanReach(t *testing.T) {
	for _, c := range []struct{ listen, config, href, endpoints string }{
		{"0.0.0.0:81", "", "http://198.51.100.1:81/", `[{"host":"198.51.100.1"},{"host":"203.0.113.1"}]`},
		{"[::]:81", "", "http://198.51.100.1:81/", `[{},{"host":"2001:db8:a::1"},{},{"host":"2001:db8:b::1"}]`},
		{"[2001:db8:a::1]:81", "", "http://[2001:db8:a::1]:81/", `[{"host":"2001:db8:a::1"}]`},
		{"192.0.2.1:81", "listen: studio.example:81", "http://studio.example:81/", `[{"host":"studio.example"},{"host":"192.0.2.1"}]`},
		{"[::]:81", "discovery: {host: studio.example}", "http://studio.example:81/", `[{"host":"studio.example"}]`},
	} {
		has(t, publish(t, c.listen, basic+c.config).resource("self", ""), `{"href":"`+c.href+`","api":{"endpoints":`+c.endpoints+`}}`)
	}
}

func TestURLsFollowAChangeOfAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := publish(t, "0.0.0.0:81", basic)
		r.m.setLinks(link("red", 0xc, "198.51.100.2"), blueLink)
		pass(usualInterval)
		has(t, r.resource("self", ""), `{"href":"http://198.51.100.2:81/","interfaces":[{"port_id":"02-00-00-00-00-0c"},{}]}`)
		for _, collection := range []string{"devices", "senders"} {
			contains(t, string(r.resource(collection, "")), "http://198.51.100.2:81/x-nmos/connection/v1.1/")
		}
	})
}

func TestWhereDiscoveryLooks(t *testing.T) {
	for config, want := range map[string]string{
		"":                                     "[127.0.0.1] false true true",
		"interfaces: [lo]":                     "[127.0.0.1] false true true",
		"discovery: {dns_servers: 127.0.0.53}": "[127.0.0.1] true true true",
		"interfaces: [red, blue]":              "[192.0.2.1 red blue] true true true",
		"interfaces: [red]\nregistry: OFF":     "[192.0.2.1 red] true false false",
		"interfaces: [red]\ndiscovery: {mode: unicast}":                     "[] true true true",
		"interfaces: [red]\ndiscovery: {mode: multicast, advertise: false}": "[192.0.2.1 red] false true false",
		"registry: off\ndiscovery: {advertise: true}":                       "[127.0.0.1] false false true",
	} {
		m, lo := newModel(), link("lo", 0, "127.0.0.1")
		lo.Loopback = true
		m.setLinks(lo, redLink, blueLink)
		o := m.start(t, config).discoveryOptions(netip.MustParseAddrPort("192.0.2.1:81"))
		equal(t, config+": mDNS, DNS, register, advertise", fmt.Sprint(o.Interfaces, o.Unicast != nil, o.Register, o.Advertise), want)
	}
}

func TestDiscoveryConfigErrors(t *testing.T) {
	sets := func(text string) string {
		return "receivers: [{label: a, format: audio, constraint_sets: " + text + "}]"
	}
	for text, want := range map[string]string{
		"registry: 192.0.2.1:8010":                    "line 1: registry: must be auto, off or a URL",
		"discovery: {dns_servers: [dns.example]}":     "discovery.dns_servers[0]: must be an IP address",
		"discovery: {domains: [local]}":               "discovery.domains[0]: must be a DNS domain",
		"discovery: {host: 'a.example:80'}":           "discovery.host: must be a host name",
		"discovery: {mode: unicast, advertise: true}": "discovery.advertise: needs mDNS",
		"tags: {'urn:x-nmos:tag:grouphint/v1.0': a}":  "use the keys group_hint and asset",

		"receivers: [{label: a, group_hint: x}]":                                                          "receivers[0].group_hint: must be",
		"receivers: [{label: a, format: audio, media_types: video/raw}]":                                  `must start with "audio/"`,
		"senders: [{label: a, input: tone, flow: {grain_rate: 1080i}}]":                                   "flow.grain_rate: must be a rate",
		"receivers: [{label: a, group_hint: 'g:r'}]\nsenders: [{label: a, input: tone, group_hint: g:r}]": "line 2: senders[0].group_hint: the role \"r\" in the group \"g\" is also that of receivers[0]",

		sets("[{frame_width: {enum: 1920}}]"):                                  "constraint_sets[0]: frame_width applies only to video",
		sets("[{channel_cnt: {enum: 2}}]"):                                     `the nearest known key is "channel_count"`,
		sets("[{label: x, bit_rate: {maximum: 1}}, {bit_rate: {minimum: 2}}]"): "constraint_sets[1].label: must be given for all",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q:\n got %v\nwant %s", text, err, want)
		}
	}
}
