package discovery

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

func TestAdvertFollowsChangesAndTheRegistry(t *testing.T) {
	inPlant(t, func(p *plant) {
		a := newAdvert(p.store, is04.Access{})
		announced := strings.Join(a.text(), " ")
		var g group
		g.add(func(ctx context.Context) {
			a.follow(ctx, p.report, slog.New(slog.DiscardHandler), func() { p.with(func() { announced = strings.Join(a.text(), " ") }) })
		})
		g.start()
		defer g.close()
		want := func(after time.Duration, versions string) {
			t.Helper()
			p.pass(after)
			p.with(func() {
				if want := "api_proto=http api_ver=v1.2,v1.3 api_auth=false" + versions; announced != want {
					t.Errorf("announced %q, want %q", announced, want)
				}
			})
		}
		p.start()
		want(time.Second, " ver_slf=0 ver_dvc=0 ver_src=0 ver_flw=0 ver_snd=0 ver_rcv=0")
		for version := range 257 {
			p.store.Put(is04.Receiver{Core: core("0", version)})
			p.pass(time.Millisecond)
		}
		want(0, " ver_slf=0 ver_dvc=0 ver_src=0 ver_flw=0 ver_snd=0 ver_rcv=1")

		registry := p.registry(1, nil)
		want(time.Second, "")
		p.with(func() { registry.down = true })
		want(6*time.Second, "") // the registry may yet return before it drops the node
		p.with(func() { registry.down = false })
		want(10*time.Second, "")

		p.store.Put(is04.Device{Core: core("device", 1)})
		p.pass(0)
		p.with(func() { registry.down = true })
		want(expiry, " ver_slf=0 ver_dvc=1 ver_src=0 ver_flw=0 ver_snd=0 ver_rcv=1")
	})
}

func TestASalvoOf256ChangesStillShows(t *testing.T) {
	store := &is04.Store{}
	a := newAdvert(store, is04.Access{TLS: true, Authorization: true})
	for version := range 256 {
		store.Put(is04.Sender{Core: core("0", version)})
	}
	want := "api_proto=https api_ver=v1.2,v1.3 api_auth=true ver_slf=0 ver_dvc=0 ver_src=0 ver_flw=0 ver_snd=1 ver_rcv=0"
	if got := strings.Join(a.text(), " "); got != want {
		t.Errorf("got %q", got)
	}
}

func TestInstanceName(t *testing.T) {
	const id = "0a1b2c3d-0000-4000-8000-000000000000"
	for label, want := range map[string]string{
		"Studio A.1 (main)":      "studio-a-1-main-0a1b2c3d-8080",
		"日本":                     "nmosnode-0a1b2c3d-8080",
		strings.Repeat("x", 300): strings.Repeat("x", 40) + "-0a1b2c3d-8080",
	} {
		if got := instanceName(label, id, 8080); got != want {
			t.Errorf("%q: got %q, want %q", label, got, want)
		}
	}
}
