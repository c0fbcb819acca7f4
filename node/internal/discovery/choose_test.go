package discovery

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/internal/dnssd"
	"github.com/nmosnode/nmosnode/node/internal/is04"
)

func urls(apis []API) (list []string) {
	for _, api := range apis {
		list = append(list, api.URL)
	}
	return list
}

func TestChooseOrdersAndFilters(t *testing.T) {
	dual := instance(20, "api_ver=v1.1, v1.2, v1.3")
	dual.Addrs = append(dual.Addrs, netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8::2"))
	old := instance(5, "api_ver=v1.2")
	delete(old.Text, "api_auth")
	apis := need{versions: newestFirst}.choose([]dnssd.Instance{
		instance(100, "api_ver=v1.3"), instance(101, "api_ver=v1.3", "pri=x", "api_auth=true"), old, dual,
		instance(10, "api_ver=v1.3"), instance(10, "api_ver=v1.3"),
		instance(1, "api_ver=v1.30"), instance(2, "api_ver=v1.3", "api_proto=https"),
	})
	want := []string{"http://192.0.2.10:80", "http://192.0.2.20:80", "http://[2001:db8::1]:80", "http://192.0.2.5:80", "http://192.0.2.100:80"}
	if got := urls(suitable(apis)); !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
	for i, key := range []string{"api_ver", "api_auth", "api_proto"} {
		if got := apis[len(want)+i].Unsuitable; !strings.Contains(got, key) {
			t.Errorf("reason %q, want one that names %s", got, key)
		}
	}
}

func TestChooseSpreadsNodesOverEqualRegistries(t *testing.T) {
	first := map[string]bool{}
	for range 100 {
		first[need{versions: newestFirst}.choose([]dnssd.Instance{
			instance(1, "api_ver=v1.3", "pri=0"), instance(2, "api_ver=v1.3", "pri=0"),
		})[0].URL] = true
	}
	if len(first) != 2 {
		t.Errorf("only %v is ever first", first)
	}
}

func TestChooseUsesNamesUnderTLS(t *testing.T) {
	secure := need{versions: newestFirst, access: is04.Access{TLS: true, Authorization: true}}
	apis := secure.choose([]dnssd.Instance{
		instance(1, "api_ver=v1.3"), instance(2, "api_ver=v1.3", "api_proto=https"),
		instance(3, "api_ver=v1.3", "api_proto=https", "api_auth=true"),
	})
	if got := urls(suitable(apis)); !slices.Equal(got, []string{"https://host-3.local:80"}) {
		t.Errorf("got %v", got)
	}
}

func TestParseRegistry(t *testing.T) {
	for text, want := range map[string]string{
		"http://registry:8010":                             "http://registry:8010 v1.3",
		"HTTP://registry/":                                 "http://registry v1.3",
		"https://[2001:db8::1]:443/x-nmos/registration/":   "https://[2001:db8::1]:443 v1.3",
		"http://registry/plant/x-nmos/registration/v1.2/":  "http://registry/plant v1.2",
		"registry:8010":                                    "",
		"http://":                                          "",
		"http://registry:99999":                            "",
		"http://user:secret@registry":                      "",
		"http://registry/x-nmos/query/v1.3":                "",
		"http://registry/x-nmos/registration/v1.0":         "",
		"http://registry/x-nmos/registration/v1.3/?a=true": "",
	} {
		got := ""
		if api, err := ParseRegistry(text); err == nil {
			got = api.URL + " " + string(api.versions[0])
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func FuzzParseRegistry(f *testing.F) {
	f.Add("https://[fe80::1%25red]:443/plant/x-nmos/registration/v1.2/")
	f.Fuzz(func(t *testing.T, text string) {
		api, err := ParseRegistry(text)
		if err != nil {
			return
		}
		if u, err := url.Parse(api.URL + "/x-nmos"); err != nil || u.Host == "" || !strings.HasSuffix(u.Path, "/x-nmos") || len(api.versions) == 0 {
			t.Errorf("%q gives %+v, to which no path can be added", text, api)
		}
	})
}
