package integration

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/h701"
	"github.com/nmosnode/nmosnode/node"
)

func fecMatrix(mode string, l, d int) string {
	return fmt.Sprintf(`"fec_enabled":true,"fec_mode":%q,"fec_block_width":%d,"fec_block_height":%d`, mode, l, d)
}

// fecLegTo returns a sender's transport_params for a destination, with more members.
func fecLegTo(to netip.AddrPort, more string) string {
	return fmt.Sprintf(`{"destination_ip":"%v","destination_port":%d,%s}`, to.Addr(), to.Port(), more)
}

// awaitChecklist waits until a growing capture has had so many FEC packets recomputed.
func awaitChecklist(t *testing.T, capture string, recomputed int, args ...string) (s h701.Stream, exceptions []string) {
	t.Helper()
	e2e.Wait(t, "enough of a capture", func() (err error) {
		if s, exceptions, err = checklistOf(t, capture, args...); err == nil && s.Recomputed < recomputed {
			err = fmt.Errorf("%d FEC packets were recomputed: %q", s.Recomputed, exceptions)
		}
		return err
	})
	return s, exceptions
}

func TestH701SenderPassesEveryItem(t *testing.T) {
	t.Parallel()
	plant := e2e.NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	input := a.FreeAddr()
	sender := a.Node(fmt.Sprintf(`
interfaces: [red]
senders: [{label: tx, input: "udp://%v", legs: 1, fec_profile: h701}]`, input)).Sender("tx")
	group := netip.MustParseAddrPort("232.1.1.1:5000")
	a.Feed(input, 2000)

	sender.Enable(fecLegTo(group, `"fec_enabled":false`))
	without := startCapture(t, b, "red", "udp")
	var disabled string
	e2e.Wait(t, "a whole capture without FEC", func() error {
		disabled = e2e.WriteFile(t, "disabled.pcap", string(e2e.ReadFile(t, without)))
		s, _, err := checklistOf(t, disabled)
		if err == nil && s.MediaPackets < 800 {
			err = fmt.Errorf("%d packets", s.MediaPackets)
		}
		return err
	})

	// The matrix changes while the capture runs.
	sender.Enable(fecLegTo(group, fecMatrix("1D", 10, 10)))
	with := startCapture(t, b, "red", "udp")
	args := []string{"--profile", "h701", "--port", "5000", "--disabled", disabled}
	awaitChecklist(t, with, 50, args...)
	sender.Enable(fecLegTo(group, fecMatrix("1D", 40, 10)))
	e2e.Wait(t, "the second matrix", func() error {
		s, _ := awaitChecklist(t, with, 1, args...)
		if result := s.Tables[0].Items[2].Result; result != "(L, D) = (10, 10), L*D = 100; (L, D) = (40, 10), L*D = 400" {
			return fmt.Errorf("the matrix is %s", result)
		}
		return nil
	})
	if _, exceptions := awaitChecklist(t, with, 200, args...); len(exceptions) > 0 {
		t.Errorf("not OK: %q", exceptions)
	}
}

func TestEveryKindOfSenderPassesItsChecklist(t *testing.T) {
	t.Parallel()
	only20221 := []string{"disabling N/A"}
	only20225 := append(slices.Clone(only20221),
		"fec.ssrc N/A", "header.mask N/A", "header.d N/A", "header.type N/A", "header.index N/A", "header.snbase_ext N/A")
	const onePort = `,"source_port":7000,"fec1D_source_port":7000,"fec2D_source_port":7000`
	for _, c := range []struct {
		name, config, params, iface string
		ipv6                        bool
		profile                     h701.Profile
		exceptions                  []string
		sdp                         string
	}{
		{"transport stream", `input: "udp://127.0.0.1:6000"`, fecMatrix("2D", 10, 10), "red", false, h701.ST20221,
			append(slices.Clone(only20221), "fec.source_port WARN"), "1d-interleaved-parityfec/90000"},
		{"audio", "input: tone, fec_profile: 2022-1", fecMatrix("2D", 5, 5) + onePort, "any", true, h701.ST20221,
			only20221, "1d-interleaved-parityfec/48000"},
		{"video", "input: bars, video: {width: 320, height: 180}", fecMatrix("2D", 50, 12) + onePort, "red", false, h701.ST20225,
			only20225, "SMPTE2022-5-FEC/"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			plant := e2e.NewPlant(t)
			a, b := plant.Host("a"), plant.Host("b")
			sender := a.Node("interfaces: [red]\nsenders: [{label: tx, legs: 1, " + c.config + "}]").Sender("tx")
			a.Feed(netip.MustParseAddrPort("127.0.0.1:6000"), 1000)
			capture := startCapture(t, b, c.iface, "udp")
			sender.Enable(fecLegTo(netip.AddrPortFrom(linkAddr(b.Red, c.ipv6), 5000), c.params))
			s, exceptions := awaitChecklist(t, capture, 200)
			if s.Profile != c.profile || s.RowPackets == 0 || !slices.Equal(exceptions, c.exceptions) {
				t.Errorf("profile %s, %d rows, not OK: %q", s.Profile, s.RowPackets, exceptions)
			}
			if sdp := sender.SDP(); !strings.Contains(sdp, c.sdp) {
				t.Errorf("no %s in:\n%s", c.sdp, sdp)
			}
		})
	}
}

func TestFECLimitsArePublishedAndEnforced(t *testing.T) {
	t.Parallel()
	h := e2e.Local(t)
	large := h.FreeAddr()
	n := h.Node(fmt.Sprintf(`
senders:
  - {label: h701, legs: 1, input: "udp://%v", fec_profile: h701}
  - {label: ts, legs: 1, input: "udp://%v"}
  - {label: audio, legs: 1, input: tone}
  - {label: large, legs: 1, input: "rtp://%v", format: mux}`, h.FreeAddr(), h.FreeAddr(), large))

	for label, want := range map[string]string{"h701": "40 100 [1D]", "ts": "40 100 []", "audio": "0 0 []"} {
		var legs []map[string]struct {
			Maximum int
			Enum    []string
		}
		n.Get(n.Sender(label).Path+"/constraints", &legs)
		c := legs[0]
		if got := fmt.Sprint(c["fec_block_width"].Maximum, c["fec_block_height"].Maximum, c["fec_mode"].Enum); got != want {
			t.Errorf("%s: the limits of L and D, and the modes, are %s, not %s", label, got, want)
		}
	}

	// The packet fits the MTU, and its parity would not.
	if _, err := h.UDP(netip.AddrPortFrom(e2e.Loopback, 0)).WriteToUDPAddrPort([]byte{0x80, 33, 1459: 0}, large); err != nil {
		t.Fatal(err)
	}
	awaitSender(t, n.Sender("large"), "a packet", func(s node.SenderStatus) bool { return s.Input.Packets > 0 })

	for _, c := range []struct{ label, params, want string }{
		{"h701", fecMatrix("1D", 40, 10), ""},
		{"h701", fecMatrix("1D", 4, 100), ""},
		{"h701", fecMatrix("1D", 41, 4), "fec_block_width"},
		{"h701", fecMatrix("1D", 40, 11), "40 x 11 = 440 packets, but ST 2022-1 allows at most 400"},
		{"h701", fecMatrix("2D", 10, 10), "fec_mode"},
		{"h701", `"destination_port":5001`, "must be even"},
		{"h701", `"destination_port":5000,"fec1D_destination_port":5004`, "destination_port + 2"},
		{"h701", `"source_port":7000,"fec1D_source_port":7002`, "must equal source_port"},
		{"ts", fecMatrix("2D", 20, 21), "at most 400"},
		{"audio", fecMatrix("2D", 200, 30), ""},
		{"audio", fecMatrix("2D", 200, 31), "ST 2022-5 allows at most 6000"},
		{"large", fecMatrix("1D", 5, 5), "needs 1504 bytes, beyond the MTU of 1500"},
	} {
		staged := n.Sender(c.label).Path + "/staged"
		before := n.Must(http.MethodGet, staged, "")
		code, answer := n.Request(http.MethodPatch, staged, `{"transport_params":[{`+c.params+`}]}`)
		refused := code == http.StatusBadRequest && strings.Contains(answer, c.want) && n.Must(http.MethodGet, staged, "") == before
		if c.want == "" && code != http.StatusOK || c.want != "" && !refused {
			t.Errorf("%s with %s: %d %s", c.label, c.params, code, answer)
		}
	}
}
