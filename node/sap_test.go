package node

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/sap"
	"github.com/nmosnode/nmosnode/sdp"
)

// sapRecorder notes each datagram as + or -, its interface, and the port of its SDP's first leg.
type sapRecorder struct {
	mu     sync.Mutex
	sent   []string
	broken string // an interface
}

func (r *sapRecorder) Rest() {}

func (r *sapRecorder) Send(s sap.Session, datagram []byte) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	d, err := sdp.Parse([]byte(s.SDP))
	if err != nil || s.Interface == r.broken {
		return syscall.EPERM
	}
	r.sent = append(r.sent, fmt.Sprintf("%c%s:%d", "+-"[datagram[0]>>2&1], s.Interface, d.Legs[0].Destination.Port()))
	return nil
}

// announces requires what SAP has sent since the last call, in any order.
func (r *rig) announces(want string) {
	r.t.Helper()
	synctest.Wait()
	r.m.sap.mu.Lock()
	defer r.m.sap.mu.Unlock()
	equal(r.t, "SAP", strings.Join(slices.Sorted(slices.Values(r.m.sap.sent)), " "), want)
	r.m.sap.sent = nil
}

const withSAP = `
interfaces: [red, blue]
senders:
  - {label: tx, input: tone, sap: true}
  - {label: quiet, input: tone, enabled: true}`

func TestSAPFollowsASender(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := stateDir(t)
		r := start(t, withSAP+dir)
		r.announces("")
		r.patch("tx", object(enable))
		r.announces("+blue:5004 +red:5004")
		r.patch("tx", object(enable))
		r.announces("")
		pass(2 * time.Second)
		r.announces("+blue:5004 +red:5004")
		pass(20 * time.Second)
		r.announces("")
		pass(10 * time.Second)
		r.announces("+blue:5004 +red:5004")

		r.patch("tx", object(enable, `"transport_params":[{"destination_port":6000},{"rtp_enabled":false}]`))
		r.announces("+red:6000 -blue:5004 -red:5004")
		r.patch("tx", object(now, `"master_enable":false`))
		r.announces("-red:6000")
		r.patch("tx", object(enable))
		r.announces("+red:6000")

		for _, step := range [][2]string{{"sap: false", "-red:6000"}, {"sap: true", "+red:6000"}} {
			if err := r.Reload(decodeConfig(t, strings.Replace(withSAP, "sap: true", step[0], 1)+dir)); err != nil {
				t.Fatal(err)
			}
			r.announces(step[1])
		}
		again := r.restart(withSAP + dir)
		r.announces("-red:6000")
		again.announces("+red:6000")
	})
}

func TestSAPThatCannotBeSentIsAProblemUntilItCan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newModel()
		m.sap.broken = "red"
		r := m.start(t, withSAP)
		r.patch("tx", object(enable))
		r.announces("+blue:5004")
		equal(t, "problems", r.NodeStatus().Problems, []string{"SAP cannot be sent on red: " + syscall.EPERM.Error()})
		m.sap.mu.Lock()
		m.sap.broken = ""
		m.sap.mu.Unlock()
		pass(time.Second)
		r.announces("+red:5004")
		equal(t, "problems", r.NodeStatus().Problems, []string{})
	})
}
