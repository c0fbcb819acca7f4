package node

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func stateDir(t *testing.T) string { return fmt.Sprintf("\nstate_dir: %q\n", t.TempDir()) }

// restart stops the node, and starts another on a fresh model.
func (r *rig) restart(config string) *rig {
	r.t.Helper()
	if err := r.Close(); err != nil {
		r.t.Fatal(err)
	}
	return start(r.t, config)
}

func TestRestartResumes(t *testing.T) {
	dir := stateDir(t)
	r := start(t, basic+dir)
	r.patch("tx", object(enable, `"receiver_id":"`+peerID+`"`, onLeg1(`"fec_enabled":true,"ext_tr02_redundancy":"optional"`)))
	r.patch("tx", object(onLeg1(`"destination_port":9000`)))
	r.patch("rx", object(enable, withSDP(r.transportFile("tx"))))

	// The stored id outlives what it first derived from.
	again := r.restart(basic + dir + "label: renamed\nlisten: 127.0.0.1:1")
	for _, label := range []string{"tx", "rx"} {
		before, after := r.endpoint(label).Snapshot(), again.endpoint(label).Snapshot()
		equal(t, "id", again.endpoint(label).ID(), r.endpoint(label).ID())
		equal(t, "staged", after.Staged, before.Staged)
		equal(t, "active", after.Active, before.Active)
		if after.Version <= before.Version {
			t.Errorf("the version went from %v to %v", before.Version, after.Version)
		}
	}
	sent, received := r.m.sending("tx"), r.m.receiving("rx")
	sent.Recovery, received.Recovery = true, true
	equal(t, "engine", []any{again.m.sending("tx"), again.m.receiving("rx")}, []any{sent, received})
	equal(t, "swaps", len(again.m.commits), 1)
}

func TestScheduledActivationsOutliveARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := receivers(4) + stateDir(t)
		r := start(t, config)
		r.patch("r0", scheduled(ScheduledRelative, "1:0"))
		r.patch("r1", scheduled(ScheduledRelative, "10:0"))
		promised := r.patch("r2", scheduled(ScheduledRelative, "60:0")).Staged.Activation
		r.patch("r3", scheduled(ScheduledRelative, "10:0"))
		r.patch("r3", `{"activation":{"mode":null}}`)
		pass(2 * time.Second)
		fired := r.active("r0").Activation
		if err := r.Close(); err != nil {
			t.Fatal(err)
		}
		pass(28 * time.Second)

		r = start(t, config)
		pass(0)
		equal(t, "what fired before the stop", r.active("r0").Activation, fired)
		r.onAir("r1", true)
		r.refused("r2", `{}`, 423, "locked")
		pass(30*time.Second - 1)
		r.onAir("r2", false)
		pass(1)
		equal(t, "what was still ahead", r.active("r2").Activation, promised)
		r.onAir("r3", false)
	})
}

func TestRouteThatEndedWhileDownStaysOffAir(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := basic + stateDir(t)
		r := start(t, config)
		r.patch("tx", object(enable))
		r.patch("tx", `{"master_enable":false,"activation":{"mode":"activate_scheduled_relative","requested_time":"10:0"}}`)
		if err := r.Close(); err != nil {
			t.Fatal(err)
		}
		pass(time.Minute)

		r = start(t, config)
		pass(time.Second)
		equal(t, "legs on air", len(r.m.sending("tx").Legs), 0)
		equal(t, "swaps", r.m.stream("tx").swaps, 0)
	})
}

func TestSalvoCostsOneSync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, receivers(300)+stateDir(t))
		pass(0)
		syncs := func() uint64 { return r.NodeStatus().State.Syncs }
		before := syncs()
		for i, params := range []string{object(enable), scheduled(ScheduledRelative, "5:0")} {
			if _, storage, err := r.Bulk(Receiver, V11, r.salvo(params)); err != nil || storage.Err != nil {
				t.Fatal(err, storage)
			}
			equal(t, "syncs", syncs(), before+uint64(i)+1)
		}
		pass(5 * time.Second)
		equal(t, "syncs once it has fired", syncs(), before+3)
	})
}

func TestConfigurationThatChangedWhileStopped(t *testing.T) {
	dir := stateDir(t)
	const config = `
interfaces: [red, blue]
senders:
  - {label: aimed, input: tone, enabled: true}
  - {label: edited, input: tone}
  - {label: grown, input: tone, legs: 1}
  - {label: gone, input: tone}
`
	r := start(t, config+dir)
	r.patch("aimed", object(now, onLeg1(`"destination_ip":"192.0.2.1"`)))
	for _, label := range []string{"edited", "grown", "gone"} {
		r.patch(label, object(enable))
	}
	r = r.restart(strings.NewReplacer("edited,", "edited, transport_params: [{destination_port: 6000}],", "legs: 1", "legs: 2", "gone", "new").
		Replace(config) + dir + "allow_destinations: [232.0.0.0/8]")

	equal(t, "legs aimed outside what is now allowed", len(r.m.sending("aimed").Legs), 0)
	contains(t, r.endpoint("aimed").SenderStatus().Failure.Error, "outside allow_destinations")
	has(t, r.active("edited"), `{"master_enable":false,"transport_params":[{"destination_port":6000},{}]}`)
	has(t, r.active("grown"), `{"master_enable":true,"transport_params":[{"rtp_enabled":true},{"rtp_enabled":false}]}`)

	r = r.restart(config + dir)
	// The records that were not in force were kept, and fit again.
	has(t, r.active("gone"), `{"master_enable":true}`)
	has(t, r.active("edited"), `{"master_enable":true,"transport_params":[{"destination_port":5004},{}]}`)
	has(t, r.active("aimed"), `{"master_enable":true,"transport_params":[{"destination_ip":"192.0.2.1"},{}]}`)
}

func TestPortThatIsBusyAtTheStartIsWaitedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := receivers(2) + stateDir(t)
		r := start(t, config)
		r.patch("r0", object(enable))
		r.patch("r1", object(enable))
		if err := r.Close(); err != nil {
			t.Fatal(err)
		}
		m := newModel()
		m.busy["r0"] = true
		r = m.start(t, config)
		pass(time.Minute)
		r.onAir("r0", false)
		r.onAir("r1", true)
		has(t, r.endpoint("r0").ReceiverStatus(), `{"enabled":true,"health":"down","failure":{"error":"leg 1: address already in use"}}`)
		equal(t, "log lines", strings.Count(m.logged(), "problem raised"), 1)

		m.with(func() { m.busy["r0"] = false })
		pass(waitingInterval)
		r.onAir("r0", true)
		equal(t, "failure", r.endpoint("r0").ReceiverStatus().Failure, nil)
	})
}

// fixtureConfig is the configuration under which testdata/state-v1.jsonl was written.
const fixtureConfig = `
interfaces: [red, blue]
senders:
  - {label: tx, input: "udp://127.0.0.1:6000", transport_params: [{destination_port: 6000, rtcp_enabled: true}]}
receivers:
  - {label: rx, format: mux}
`

// Every later version of the program must read this file. Never write it again.
func TestStateOfVersion1(t *testing.T) {
	fixture, err := os.ReadFile("testdata/state-v1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	writeFile(t, dir, "state.jsonl", string(fixture))
	r := start(t, fmt.Sprintf("%sstate_dir: %q", fixtureConfig, dir))
	equal(t, "node", r.ID(), peerID)
	has(t, r.active("tx"), `{"master_enable":true,"activation":{"mode":"activate_immediate","activation_time":"946684837:0"},"transport_params":[
		{"destination_ip":"239.1.1.1","destination_port":6000,"fec_enabled":true,"ext_tr02_redundancy":"optional"},
		{"destination_ip":"232.148.98.41","source_port":63592}]}`)
	has(t, r.active("rx"), `{"sender_id":"`+peerID+`","master_enable":true,"transport_params":[{"multicast_ip":"232.1.1.1"},{"rtp_enabled":false}]}`)
	has(t, r.staged("rx"), `{"master_enable":false,"activation":{"mode":"activate_scheduled_absolute","activation_time":"8000000000:5"}}`)
	equal(t, "file", r.active("rx").TransportFile, oneLegSDP)
	equal(t, "problems", r.NodeStatus().Problems, []string{})
	if aside, _ := filepath.Glob(filepath.Join(dir, "*damaged*")); len(aside) > 0 {
		t.Error(aside)
	}
}

func FuzzStoredRecord(f *testing.F) {
	f.Add(`{"initial":"DIGEST","version":"1:0","active":{"master_enable":true,"transport_params":[{"destination_port":null,"source_ip":"::"}]}}`)
	f.Add(`{"initial":"DIGEST","active":{"transport_file":{"data":"v=0"}},"staged":{"activation":{"mode":"activate_scheduled_relative"}}}`)
	f.Fuzz(func(t *testing.T, record string) {
		r := start(t, basic)
		for _, e := range r.table.Load().all {
			e.mu.Lock()
			e.restore(json.RawMessage(strings.Replace(record, "DIGEST", e.digest(), 1)), 0)
			e.mu.Unlock()
		}
		r.resume(r.table.Load().all)
		r.transportFile("tx")
		if _, err := json.Marshal(r.Status()); err != nil {
			t.Error(err)
		}
	})
}
