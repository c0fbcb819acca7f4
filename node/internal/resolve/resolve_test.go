package resolve

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/is05"
)

// setUp reads a configuration on a host with the interfaces lo and red, where every name is 192.0.2.1.
func setUp(t *testing.T, text string) (*Setup, error) {
	t.Helper()
	var cfg config.Config
	if err := new(settings.Decoder).Text(text, &cfg); err != nil {
		return nil, err
	}
	host := func([]string) ([]netif.Link, error) {
		return []netif.Link{
			{Name: "lo", Loopback: true, Addrs: []netip.Addr{netip.MustParseAddr("127.0.0.1")}},
			{Name: "red", Addrs: []netip.Addr{netip.MustParseAddr("198.51.100.1")}},
		}, nil
	}
	return NewSetup(cfg, host, media.Env{LookupIP: func(context.Context, string, string) ([]netip.Addr, error) {
		return []netip.Addr{netip.MustParseAddr("192.0.2.1")}, nil
	}})
}

func mustSetUp(t *testing.T, text string) *Setup {
	t.Helper()
	s, err := setUp(t, text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestAMissingInterfaceWaitsAndAMissingFamilyFails(t *testing.T) {
	s := mustSetUp(t, "interfaces: [red, blue]\nreceivers: [{label: rx, enabled: true}]")
	rx := s.Endpoints[0]
	plan, err := rx.Resolve(rx.Initial, s.Network)
	if err != nil || plan.Unresolved() != nil {
		t.Fatal(plan, err)
	}
	if got, want := plan.String(), "198.51.100.1:5004 on red, 0.0.0.0:5004 on blue (waiting)"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if legs := plan.Receiver.Legs; !legs[0].Enabled || legs[1].Enabled || !plan.Requested.Legs[0].InterfaceIP.IsAuto() {
		t.Errorf("got %+v", plan)
	}

	rx.Initial.Legs[0].MulticastIP = is05.Value(netip.MustParseAddr("ff3e::1"))
	if plan, err = rx.Resolve(rx.Initial, s.Network); err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprint(plan.Unresolved()); !strings.Contains(got, "interface red has no IPv6 address") {
		t.Errorf("got %s", got)
	}
}

// A reload keeps an endpoint that is the Same, so what goes on air decides.
func TestSameGoesByWhatTheSenderAnnounces(t *testing.T) {
	path := filepath.Join(t.TempDir(), "in.sdp")
	sender := func(keys string, payloadType, channels int) *Endpoint {
		text := fmt.Sprintf("v=0\r\nm=audio 5000 RTP/AVP %d\r\nc=IN IP4 232.1.1.1\r\na=rtpmap:%[1]d L16/48000/%d\r\n", payloadType, channels)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return mustSetUp(t, fmt.Sprintf("senders: [{label: tx, input: 'rtp://:1', input_sdp: %q%s}]", path, keys)).Endpoints[0]
	}
	const fixed = ", payload_type: 100"
	if !sender(fixed, 97, 2).Same(sender(fixed, 98, 2)) {
		t.Error("a payload type that the configuration overrides counts as a change")
	}
	if sender("", 97, 2).Same(sender("", 98, 2)) || sender(fixed, 97, 2).Same(sender(fixed, 97, 8)) {
		t.Error("a change on air goes unnoticed")
	}
}

// The text is part of the digest in the stored state, so it must not be rewritten on its way through a patch.
func TestAConfiguredSDPIsStagedAsItWasRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "in.sdp")
	if err := os.WriteFile(path, []byte("v=0\ns=R\xe9gie <1>\nm=video 5000 RTP/AVP 33\nc=IN IP4 232.1.1.1\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	want, _, err := settings.ReadText(path, 1000)
	got := mustSetUp(t, fmt.Sprintf("receivers: [{label: rx, sdp: %q}]", path)).Endpoints[0].Initial.TransportFile
	if err != nil || got != want {
		t.Errorf("got %q, want %q (%v)", got, want, err)
	}
}
