package node

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

func TestActiveNeverShowsAuto(t *testing.T) {
	r := start(t, basic)
	for _, label := range []string{"tx", "rx"} {
		has(t, r.staged(label), `{"master_enable":false,"activation":{"mode":null,"requested_time":null,"activation_time":null},
			"transport_params":[{"destination_port":"auto"},{"destination_port":"auto"}]}`)
		if text := r.active(label).AppendJSON(nil, V11); strings.Contains(string(text), "auto") {
			t.Errorf("/active of %s before any activation: %s", label, text)
		}
	}
	has(t, r.active("rx"), `{"sender_id":null,"transport_file":{"data":null,"type":null},"transport_params":[
		{"interface_ip":"198.51.100.1","multicast_ip":null,"source_ip":null,"destination_port":5004,"fec_mode":"2D",
		 "fec_destination_ip":"198.51.100.1","fec1D_destination_port":5006,"fec2D_destination_port":5008,"rtcp_destination_port":5005},
		{"interface_ip":"203.0.113.1"}]}`)
}

func TestPatchMerges(t *testing.T) {
	r := start(t, basic)
	r.patch("rx", object(`"sender_id":"`+peerID+`"`, onLeg1(`"multicast_ip":"232.1.1.1","source_ip":"192.0.2.9","destination_port":5e3`)))
	for _, nothing := range []string{`{}`, `{"transport_params":[{},{}]}`, `{"activation":{"mode":null}}`} {
		has(t, r.patch("rx", nothing).Staged, `{"sender_id":"`+peerID+`","transport_params":[
			{"multicast_ip":"232.1.1.1","source_ip":"192.0.2.9","destination_port":5000},{"multicast_ip":null}]}`)
	}
	has(t, r.patch("rx", object(`"sender_id":null`, onLeg1(`"source_ip":null,"multicast_ip":"::ffff:232.1.1.2"`))).Staged,
		`{"sender_id":null,"transport_params":[{"multicast_ip":"232.1.1.2","source_ip":null,"destination_port":5000},{}]}`)
	has(t, r.active("rx"), `{"transport_params":[{"multicast_ip":null},{}]}`)
	equal(t, "swaps without an activation", r.m.stream("rx").swaps, 0)
}

func TestImmediateActivation(t *testing.T) {
	r := start(t, basic)
	var events []Event
	defer r.Watch(func(e Event) { events = append(events, e) })()
	before, version := r.Now(), r.endpoint("tx").Snapshot().Version
	result := r.patch("tx", object(`"master_enable":true,"activation":{"mode":"activate_immediate","requested_time":"1:0"}`, `"transport_params":[
		{"destination_ip":"232.1.1.1","destination_port":6000,"source_port":7000,"fec_enabled":true,"fec_block_width":5,"rtcp_enabled":true,
		 "ext_tr02_redundancy":"optional"},{"rtp_enabled":false}]`))

	a := result.Staged.Activation
	if result.Code() != 200 || a.Mode != Immediate || a.RequestedTime != "" || a.Time < before || a.Time > r.Now() {
		t.Errorf("response %d, %+v", result.Code(), a)
	}
	equal(t, "active activation", r.active("tx").Activation, a)
	equal(t, "staged activation", r.staged("tx").Activation, Activation{})
	has(t, r.staged("tx"), `{"transport_params":[{"source_ip":"auto","fec1D_source_port":"auto"},{}]}`)
	equal(t, "engine", r.m.sending("tx").Legs, []transport.SenderLeg{{
		Enabled: true, Interface: transport.Interface{Name: "red", Addr: netip.MustParseAddr("198.51.100.1")},
		RTP:     transport.Flow{SourcePort: 7000, Destination: at("232.1.1.1:6000")},
		Column:  transport.Flow{SourcePort: 7002, Destination: at("232.1.1.1:6002")},
		Row:     transport.Flow{SourcePort: 7004, Destination: at("232.1.1.1:6004")},
		RTCP:    transport.Flow{SourcePort: 7001, Destination: at("232.1.1.1:6001")},
		Columns: 5, Rows: 10, Redundancy: tr02.Optional,
	}, {}})

	// Re-activation reaches the engine and raises the version, even while disabled and if the clock goes back.
	r.m.with(func() { r.m.step = -1 << 40 })
	for i, body := range []string{object(now), object(`"master_enable":false`, now), object(now)} {
		r.patch("tx", body)
		if next := r.endpoint("tx").Snapshot().Version; next <= version {
			t.Errorf("activation %d left the version at %v", i, next)
		} else {
			version = next
		}
	}
	equal(t, "swaps", r.m.stream("tx").swaps, 4)
	equal(t, "a disabled sender's legs", len(r.m.sending("tx").Legs), 0)
	equal(t, "events", len(events), 4)
	equal(t, "event", events[0], Event{Type: Activated, Endpoint: r.endpoint("tx")})
}

func TestRefusals(t *testing.T) {
	r := start(t, basic)
	r.patch("tx", object(enable))
	for _, c := range []struct{ label, body, words string }{
		{"tx", ``, "the body is empty"},
		{"tx", `{"master_enable":true`, "the body is not JSON"},
		{"tx", `{"bad":"data"}`, "bad is not a known key"},
		{"tx", object(withSDP("")), "transport_file is not a known key"},
		{"tx", `{"transport_params":[{}]}`, "transport_params has 1 entry, but this sender has 2 legs"},
		{"rx", `{"transport_params":[]}`, "has 0 entries, but this receiver has 2 legs"},
		{"tx", object(onLeg1(`"ext_other":1`)), "transport_params[0].ext_other is not in this sender's constraints"},
		{"rx", object(onLeg1(`"ext_tr02_redundancy":"optional"`)), "ext_tr02_redundancy is not in this receiver's constraints"},
		{"tx", object(onLeg1(`"ext_tr02_redundancy":"auto"`)), `must be "preferred" or "optional"`},
		{"tx", object(onLeg1(`"ext_tr02_redundancy":null`)), `must be "preferred" or "optional"`},
		{"tx", object(onLeg1(`"ext_tr02_redundancy":3`)), "ext_tr02_redundancy has the wrong type"},
		{"tx", object(onLeg1(`"source_ip":"192.0.2.9"`)), "source_ip is 192.0.2.9, which is not an address of this node's interfaces"},
		{"rx", object(onLeg1(`"interface_ip":"0.0.0.0"`)), "interface_ip is 0.0.0.0"},
		{"tx", object(onLeg1(`"destination_ip":"0.0.0.0"`)), "destination_ip must be a unicast address or a multicast group"},
		{"tx", object(onLeg1(`"destination_ip":"255.255.255.255"`)), "destination_ip must be"},
		{"tx", object(onLeg1(`"destination_ip":"ff3e::1","source_ip":"198.51.100.1"`)), "not in the address family"},
		{"tx", object(onLeg1(`"fec_enabled":true,"fec_destination_ip":"ff3e::1"`)), "fec_destination_ip is ff3e::1"},
		{"tx", object(onLeg1(`"fec_type":"Reed-Solomon"`)), `fec_type must be "XOR"`},
		{"tx", object(onLeg1(`"fec_block_width":41,"fec_block_height":4`)), "allows 1 to 40 columns"},
		{"tx", object(onLeg1(`"fec_block_width":40,"fec_block_height":11`)), "40 x 11 = 440 packets"},
		{"tx", object(onLeg1(`"fec_enabled":true,"destination_port":65532`)), "fec2D_destination_port is auto, which is 65532 + 4"},
		{"rx", object(onLeg1(`"rtcp_enabled":true,"destination_port":65535`)), "rtcp_destination_port is auto"},
		{"rx", object(onLeg1(`"multicast_ip":"192.0.2.1"`)), "multicast_ip must be a multicast group"},
		{"rx", object(onLeg1(`"source_ip":"232.1.1.1"`)), "source_ip must be the sender's unicast address"},
		{"rx", object(onLeg1(`"source_ip":"2001:db8::1","multicast_ip":"232.1.1.1"`)), "source_ip is 2001:db8::1"},
		{"rx", `{"activation":{"mode":"activate_scheduled_relative"}}`, "activation.requested_time is missing"},
		{"rx", scheduled(ScheduledAbsolute, "1:1000000000"), "fewer than 1000000000 nanoseconds"},
		{"rx", scheduled(ScheduledAbsolute, "99999999999999999999:0"), "at most 9000000000 seconds"},
		{"rx", scheduled(ScheduledRelative, "9000000000:0"), "too far ahead"},
		{"rx", object(withSDP("")), "transport_file.data is not usable"},
		{"rx", object(withSDP("v=0\nm=video 5000 RTP/AVP 33\nc=IN IP4 nonsense!\n")), "SDP line 3"},
		{"rx", `{"transport_file":{"data":"v=0","type":"text/plain"}}`, `transport_file.type must be "application/sdp"`},
		{"rx", `{"transport_file":{"data":"v=0","type":null}}`, `transport_file.type must be "application/sdp", not null`},
	} {
		r.refused(c.label, c.body, 400, c.words)
	}
}

func TestAnyPortIsAcceptedWhileItsNeighboursAreUnused(t *testing.T) {
	r := start(t, basic)
	r.patch("tx", object(enable, onLeg1(`"destination_port":65535,"source_port":65535`)))
	has(t, r.active("tx"), `{"transport_params":[{"fec2D_destination_port":65535,"rtcp_source_port":65535},{}]}`)
	r.patch("rx", object(enable, onLeg1(`"destination_port":65532,"fec_enabled":true`)))
	has(t, r.active("rx"), `{"transport_params":[{"fec_mode":"1D","fec1D_destination_port":65534},{}]}`)
}

func TestEngineHasASayAtStaging(t *testing.T) {
	r := start(t, basic)
	r.patch("tx", object(enable))
	r.m.with(func() { r.m.unfit["tx"] = true })
	r.refused("tx", object(onLeg1(`"fec_enabled":true`)), 400, "beyond the MTU")
	r.patch("tx", object(`"master_enable":false`, now))
	equal(t, "legs on air", len(r.m.sending("tx").Legs), 0)
}

func TestFailedActivationLeavesTheOldStream(t *testing.T) {
	r := start(t, basic)
	r.patch("tx", object(enable, onLeg1(`"destination_port":6000`)))
	r.m.with(func() { r.m.busy["tx"] = true })
	r.refused("tx", object(now, onLeg1(`"destination_port":7000`)), 500, "address already in use")
	equal(t, "port on air", r.m.sending("tx").Legs[0].RTP.Destination.Port(), 6000)
}

func TestAutoResolvesToTheConfiguredValue(t *testing.T) {
	r := start(t, `
interfaces: [red, blue]
senders:
  - label: tx
    input: tone
    enabled: true
    transport_params:
      - {destination_ip: 239.1.1.1, destination_port: 6000, source_port: 7000, rtcp_destination_port: 6100}
receivers:
  - {label: rx, transport_params: [{destination_port: 6200, fec_mode: 1d}]}
`)
	configured := `{"master_enable":true,"transport_params":[
		{"destination_ip":"239.1.1.1","destination_port":6000,"source_port":7000,"rtcp_destination_port":6100,"rtcp_source_port":7001},
		{"destination_port":5004}]}`
	has(t, r.active("tx"), configured)
	equal(t, "on air with no controller", r.m.sending("tx").Legs[0].RTP.Destination, at("239.1.1.1:6000"))
	r.patch("tx", object(now, onLeg1(`"destination_ip":"192.0.2.9","destination_port":1,"source_port":9`)))
	r.patch("tx", object(now, onLeg1(`"destination_ip":"auto","destination_port":"auto","source_port":0,"rtcp_destination_port":"auto"`)))
	has(t, r.active("tx"), configured)
	r.patch("rx", object(now, onLeg1(`"destination_port":"auto","fec_mode":"auto"`)))
	has(t, r.active("rx"), `{"transport_params":[{"destination_port":6200,"fec_mode":"1D"},{}]}`)
}

func TestAutoFollowsTheAddressFamily(t *testing.T) {
	m := newModel()
	m.links[1] = link("blue", 0xb, "203.0.113.1")
	r := m.start(t, basic)
	r.patch("tx", object(enable, onLeg1(`"destination_ip":"ff3e::8000:1"`)))
	has(t, r.active("tx"), `{"transport_params":[{"source_ip":"2001:db8:a::1"},{"source_ip":"203.0.113.1"}]}`)
	r.patch("tx", object(now, onLeg1(`"destination_ip":"auto","source_ip":"2001:db8:a::1"`)))
	if group := r.active("tx").Legs[0].DestinationIP.Get(); !netip.MustParsePrefix("ff3e::8000:0/97").Contains(group) {
		t.Errorf("group %s", group)
	}
	r.patch("rx", `{"transport_params":[{},{"multicast_ip":"ff3e::8000:1"}]}`)
	r.refused("rx", object(enable), 500, "interface blue has no IPv6 address")
}

func TestALegMayBindTheOtherInterface(t *testing.T) {
	r := start(t, basic)
	r.patch("rx", object(enable, onLeg1(`"interface_ip":"203.0.113.1"`)))
	equal(t, "bindings", r.endpoint("rx").Snapshot().Bindings, []string{"blue", "blue"})
	has(t, r.endpoint("rx").Constraints(V11), `[{"interface_ip":{"enum":["198.51.100.1","2001:db8:a::1","203.0.113.1","2001:db8:b::1"]}},
		{"interface_ip":{"enum":["203.0.113.1","2001:db8:b::1","198.51.100.1","2001:db8:a::1"]}}]`)
}

func TestH701Profile(t *testing.T) {
	r := start(t, "interfaces: [red]\nsenders: [{label: tx, input: 'udp://:6000', fec_profile: H701, legs: 1}]")
	has(t, r.endpoint("tx").Constraints(V11), `[{"fec_mode":{"enum":["1D"]},"fec_block_width":{"maximum":40},"fec_block_height":{"maximum":100}}]`)
	r.patch("tx", object(enable, `"transport_params":[{"fec_block_width":40,"destination_port":6000}]`))
	leg := r.m.sending("tx").Legs[0]
	if leg.Column.SourcePort != leg.RTP.SourcePort || leg.Column.Destination.Port() != 6002 || leg.Row.Destination.IsValid() {
		t.Errorf("leg %+v", leg)
	}
	for params, words := range map[string]string{
		`"fec_mode":"2D"`: "columns only", `"destination_port":6001`: "must be even", `"fec_block_height":11`: "at most 400",
		`"fec1D_destination_port":6004`: "destination_port + 2", `"fec1D_source_port":9`: "must equal source_port",
	} {
		r.refused("tx", `{"transport_params":[{`+params+`}]}`, 400, words)
	}
}

func TestAllowDestinations(t *testing.T) {
	r := start(t, basic+"allow_destinations: [239.7.0.0/24, 198.51.100.0/24]")
	r.patch("tx", object(enable))
	for _, leg := range r.m.sending("tx").Legs {
		if group := leg.RTP.Destination.Addr(); !netip.MustParsePrefix("239.7.0.0/24").Contains(group) {
			t.Errorf("auto chose %s", group)
		}
	}
	r.patch("tx", object(now, onLeg1(`"destination_ip":"198.51.100.9"`)))
	for _, key := range []string{"destination_ip", "fec_destination_ip", "rtcp_destination_ip"} {
		for _, addr := range []string{"192.0.2.1", "::ffff:192.0.2.1"} {
			r.refused("tx", object(onLeg1(fmt.Sprintf("%q:%q", key, addr))), 400, key+" is 192.0.2.1, which is outside allow_destinations")
		}
	}
	const file = "v=0\nm=video 5000 RTP/AVP 33\nc=IN IP4 239.7.0.1\na=rtcp-unicast:rsi\na=rtcp:5001 IN IP4 %s\n"
	r.patch("rx", object(enable, withSDP(fmt.Sprintf(file, "198.51.100.9"))))
	r.refused("rx", object(withSDP(fmt.Sprintf(file, "192.0.2.1"))), 400, "rtcp_destination_ip is 192.0.2.1")
	r.refused("rx", object(onLeg1(`"multicast_ip":"239.8.0.1","rtcp_destination_ip":"auto"`)), 400, "rtcp_destination_ip is 239.8.0.1")

	unicastOnly := start(t, basic+"allow_destinations: [198.51.100.0/24]")
	unicastOnly.patch("tx", object(now))
	unicastOnly.refused("tx", object(enable), 400, "outside allow_destinations")
}

func TestVersion10HasNoExtension(t *testing.T) {
	r := start(t, basic)
	tx := r.endpoint("tx")
	r.patch("tx", object(onLeg1(`"ext_tr02_redundancy":"optional"`)))
	if _, err := tx.Patch(V10, []byte(object(now))); err != nil {
		t.Fatal(err)
	}
	has(t, r.active("tx"), `{"transport_params":[{"ext_tr02_redundancy":"optional"},{"ext_tr02_redundancy":"preferred"}]}`)
	text := r.active("tx").AppendJSON(nil, V10)
	_, constrained := tx.Constraints(V10)[0]["ext_tr02_redundancy"]
	_, err := tx.Patch(V10, []byte(object(onLeg1(`"ext_tr02_redundancy":"optional"`))))
	if strings.Contains(string(text), "ext_") || constrained || err == nil {
		t.Errorf("v1.0 has the extension: %s, %v, %v", text, constrained, err)
	}
}

func TestLegacyTarget(t *testing.T) {
	r := start(t, basic)
	r.patch("rx", `{"transport_params":[{},{"destination_port":9}]}`)
	if _, err := r.endpoint("rx").Connect(peerID, oneLegSDP); err != nil {
		t.Fatal(err)
	}
	for _, params := range []Params{r.staged("rx"), r.active("rx")} {
		has(t, params, `{"sender_id":"`+peerID+`","master_enable":true,"transport_params":[{"multicast_ip":"232.1.1.1"},{"rtp_enabled":false}]}`)
	}
	has(t, r.staged("rx"), `{"transport_params":[{},{"destination_port":"auto"}]}`)
	if _, err := r.endpoint("rx").Disconnect(); err != nil {
		t.Fatal(err)
	}
	has(t, r.active("rx"), `{"sender_id":null,"master_enable":false}`)
}

// receivers returns a configuration with receivers r0, r1 and so on.
func receivers(n int) string {
	config := "interfaces: [red, blue]\nreceivers:\n"
	for i := range n {
		config += fmt.Sprintf("  - {label: r%d}\n", i)
	}
	return config
}

// salvo returns a bulk request that gives every receiver the same params.
func (r *rig) salvo(params string) []byte {
	var entries []string
	for _, e := range r.Endpoints(Receiver) {
		entries = append(entries, fmt.Sprintf(`{"id":%q,"params":%s}`, e.ID(), params))
	}
	return []byte("[" + strings.Join(entries, ",") + "]")
}

func TestBulkEntriesStandAlone(t *testing.T) {
	r := start(t, receivers(7))
	r.patch("r3", scheduled(ScheduledRelative, "1000:0"))
	r.m.with(func() { r.m.busy["r4"] = true })
	var entries []string
	for i, params := range []string{
		object(enable), object(enable), `{"master_enable":1}`, object(enable), object(enable), scheduled(ScheduledRelative, "1000:0"), `{"a":1e999999}`,
	} {
		entries = append(entries, fmt.Sprintf(`{"id":%q,"params":%s}`, r.endpoint(fmt.Sprint("r", i)).ID(), params))
	}
	entries = append(entries, `{"id":"`+peerID+`","params":{}}`, entries[0])
	outcomes, _, err := r.Bulk(Receiver, V11, []byte("["+strings.Join(entries, ",")+"]"))
	if err != nil {
		t.Fatal(err)
	}
	has(t, outcomes, `[{"code":200},{"code":200},{"code":400,"error":"master_enable must be true or false, not 1"},
		{"code":423},{"code":500},{"code":202},{"code":400},{"code":404,"id":"`+peerID+`"},{"code":400}]`)
	if len(r.m.commits) != 1 || r.m.commits[0].changes != 2 || r.active("r0").Activation != r.active("r1").Activation {
		t.Errorf("the two activations were not one swap: %+v", r.m.commits)
	}
	for _, body := range []string{`{}`, `[{"id":"x","params":{}}]`, `[{"id":"` + peerID + `"}]`} {
		_, _, err := r.Bulk(Receiver, V11, []byte(body))
		if refusal, ok := errors.AsType[*Error](err); !ok || refusal.Code != 400 {
			t.Errorf("bulk %s: %v", body, err)
		}
	}
}

// Whatever the interleaving, nothing deadlocks, and /active is what the engine runs.
func TestConcurrentRequests(t *testing.T) {
	r := start(t, receivers(8))
	var wg sync.WaitGroup
	for client := range 6 {
		wg.Go(func() {
			for i := range 60 {
				port := onLeg1(fmt.Sprintf(`"destination_port":%d`, 1000*(client+1)+i))
				e := r.Endpoints(Receiver)[(client+i)%8]
				switch i % 4 {
				case 0:
					_, _, _ = r.Bulk(Receiver, V11, r.salvo(object(enable, port)))
				case 1:
					_, _ = e.Patch(V11, []byte(object(`"master_enable":true`, port, activationAt(ScheduledRelative, "0:200000"))))
				case 2:
					_, _ = e.Patch(V11, []byte(`{"activation":{"mode":null}}`))
				default:
					_, _ = e.Patch(V11, []byte(object(enable, port)))
					r.Status()
				}
			}
		})
	}
	wg.Wait()
	for _, e := range r.Endpoints(Receiver) {
		r.patch(e.Label(), `{"activation":{"mode":null}}`)
		if active := r.active(e.Label()); active.MasterEnable {
			equal(t, e.Label(), r.m.receiving(e.Label()).Legs[0].RTP.Port(), active.Legs[0].DestinationPort.Get())
		}
	}
}

func FuzzPatch(f *testing.F) {
	f.Add(object(enable, withSDP(oneLegSDP)))
	f.Add(object(now, onLeg1(`"destination_port":65531,"fec_enabled":true,"rtcp_enabled":true,"source_ip":"2001:db8:a::1"`)))
	f.Add(object(enable, onLeg1(`"destination_ip":"ff3e::1","rtcp_destination_ip":"::1","fec_block_width":4e1`)))
	f.Add(scheduled(ScheduledAbsolute, "8999999999:1"))
	f.Fuzz(func(t *testing.T, body string) {
		r := start(t, basic)
		for _, e := range r.table.Load().all {
			before := e.Snapshot()
			if _, err := e.Patch(V11, []byte(body)); err != nil && e.Snapshot() != before {
				t.Errorf("refused with %v, but changed", err)
			}
		}
		r.transportFile("tx")
	})
}
