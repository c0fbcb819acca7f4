package sdp

import (
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// sharedFiles returns the published and field samples, which are kept beside the checkout.
func sharedFiles(t *testing.T) []string {
	t.Helper()
	files, _ := filepath.Glob("../../shared/sdp/*/*.sdp")
	if len(files) == 0 {
		if os.Getenv("CI") == "true" {
			t.Fatal("../shared/sdp is missing")
		}
		t.Skip("needs ../shared/sdp")
	}
	return files
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// facts words a leg as the samples' answers do.
func facts(l Leg) map[string]any {
	address := func(a netip.Addr) any {
		if !a.IsValid() {
			return nil
		}
		return a.String()
	}
	f := map[string]any{
		"rtp_enabled": !l.Inactive, "source_ip": address(l.Source), "destination_port": float64(l.Destination.Port()),
		"multicast_ip": nil, "interface_ip": address(l.Destination.Addr()),
	}
	if l.Destination.Addr().IsMulticast() {
		f["multicast_ip"], f["interface_ip"] = f["interface_ip"], "auto"
	}
	if l.FEC != nil {
		f["fec_enabled"], f["fec_mode"] = true, "auto"
		f["fec_destination_ip"], f["fec1D_destination_port"] = address(l.FEC.Address), float64(l.FEC.ColumnPort)
	}
	if l.RTCP != nil {
		f["rtcp_enabled"] = true
		f["rtcp_destination_ip"], f["rtcp_destination_port"] = address(l.RTCP.Destination.Addr()), float64(l.RTCP.Destination.Port())
	}
	return f
}

func TestSharedSamples(t *testing.T) {
	for _, path := range sharedFiles(t) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			d, err := Parse(readFile(t, path))
			if err != nil {
				t.Fatal(err)
			}
			for _, w := range d.Warnings {
				t.Errorf("warning: %v", &w)
			}
			if d.Media.MediaType() == "" {
				t.Error("no media type")
			}
			if _, err := d.Media.Video(); err != nil {
				t.Error(err)
			}
			var want []map[string]any
			if err := json.Unmarshal(readFile(t, strings.TrimSuffix(path, ".sdp")+".json"), &want); err != nil {
				t.Fatal(err)
			}
			legs := append(d.Legs, Leg{Inactive: true})
			for i := range want {
				got := facts(legs[i])
				for key, value := range want[i] {
					if got[key] != value {
						t.Errorf("leg %d: %s = %v, want %v", i+1, key, got[key], value)
					}
				}
			}
		})
	}
}
