package discovery

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/dnssd"
	"github.com/nmosnode/nmosnode/node/internal/is04"
)

const (
	// developmentPriority starts the range that IS-04 keeps away from live systems.
	developmentPriority = 100
	// maxAddresses bounds how many addresses of one instance are tried.
	maxAddresses = 2
)

// API is a server of an NMOS API, at one address. It is public, as node.DiscoveredAPI.
type API struct {
	Name       string `json:"name,omitempty" doc:"The DNS-SD instance. Absent for a configured URL."`
	URL        string `json:"url" doc:"What comes before /x-nmos."`
	Priority   int    `json:"priority" doc:"The pri of its advertisement; a lower one is preferred."`
	Unsuitable string `json:"unsuitable,omitempty" doc:"Why the node does not use it."`

	versions  []is04.APIVersion // those that both sides speak, the best first
	alternate bool              // URL is not the instance's first address
}

// need is what makes an advertised API suitable.
type need struct {
	versions []is04.APIVersion // the best first
	// implied is the version of an API that advertises no api_ver, if there is such a one.
	implied is04.APIVersion
	access  is04.Access
	// anyAuth is for an API that takes no tokens whatever the plant does.
	anyAuth bool
}

var newestFirst = []is04.APIVersion{is04.V1_3, is04.V1_2}

// controllerNeed takes every version of IS-04. The api_ver record came with v1.1.
func controllerNeed(access is04.Access) need {
	return need{versions: []is04.APIVersion{is04.V1_3, is04.V1_2, "v1.1", "v1.0"}, implied: "v1.0", access: access, anyAuth: true}
}

// choose returns the APIs of instances in the order in which to try them: by version, as IS-04's
// upgrade path asks, then by priority, and at random among equals. The unsuitable come last.
func (n need) choose(instances []dnssd.Instance) []API {
	var apis []API
	for _, instance := range instances {
		api := n.judge(instance)
		for i, host := range n.hosts(instance) {
			api.URL = (&url.URL{
				Scheme: cmp.Or(strings.ToLower(instance.Text["api_proto"]), "http"),
				Host:   net.JoinHostPort(host, strconv.Itoa(int(instance.Port))),
			}).String()
			api.alternate = i > 0
			apis = append(apis, api)
		}
	}
	rand.Shuffle(len(apis), func(i, j int) { apis[i], apis[j] = apis[j], apis[i] })
	slices.SortStableFunc(apis, n.compare)
	// One registry may stand under both service types.
	seen := map[string]bool{}
	return slices.DeleteFunc(apis, func(api API) bool {
		repeat := seen[api.URL+api.Unsuitable]
		seen[api.URL+api.Unsuitable] = true
		return repeat
	})
}

func (n need) compare(a, b API) int {
	last := func(a, b bool) int {
		if a == b {
			return 0
		} else if a {
			return 1
		}
		return -1
	}
	if a.Unsuitable != "" || b.Unsuitable != "" {
		return cmp.Or(last(a.Unsuitable != "", b.Unsuitable != ""), cmp.Compare(a.Name, b.Name))
	}
	return cmp.Or(
		last(a.Priority >= developmentPriority, b.Priority >= developmentPriority),
		slices.Index(n.versions, a.versions[0])-slices.Index(n.versions, b.versions[0]),
		cmp.Compare(a.Priority, b.Priority),
		last(a.alternate, b.alternate))
}

// hosts returns how to name the instance in a URL. A certificate is for its name; without TLS its
// addresses are better, since few programs resolve .local.
func (n need) hosts(instance dnssd.Instance) []string {
	if n.access.TLS || len(instance.Addrs) == 0 {
		return []string{instance.Host}
	}
	var hosts []string
	for _, addr := range instance.Addrs[:min(len(instance.Addrs), maxAddresses)] {
		hosts = append(hosts, addr.String())
	}
	return hosts
}

func (n need) judge(instance dnssd.Instance) API {
	text := instance.Text
	api := API{Name: instance.Name, Priority: developmentPriority}
	if priority, err := strconv.ParseUint(text["pri"], 10, 31); err == nil {
		api.Priority = int(priority)
	}
	offered := strings.Split(strings.ReplaceAll(cmp.Or(text["api_ver"], string(n.implied)), " ", ""), ",")
	for _, version := range n.versions {
		if slices.Contains(offered, string(version)) {
			api.versions = append(api.versions, version)
		}
	}
	switch {
	case instance.Unresolved:
		api.Unsuitable = fmt.Sprintf("mDNS gives its host %s no address that the node can use", instance.Host)
	case len(api.versions) == 0:
		api.Unsuitable = fmt.Sprintf("its api_ver is %q, and the node needs one of %v", text["api_ver"], n.versions)
	case !strings.EqualFold(cmp.Or(text["api_proto"], "http"), n.access.Protocol()):
		api.Unsuitable = fmt.Sprintf("its api_proto is %q, and the node uses %s", text["api_proto"], n.access.Protocol())
	case !n.anyAuth && strings.EqualFold(text["api_auth"], "true") != n.access.Authorization:
		api.Unsuitable = fmt.Sprintf("its api_auth is %q, and the node's is %t", text["api_auth"], n.access.Authorization)
	}
	return api
}

func suitable(apis []API) []API {
	return slices.DeleteFunc(slices.Clone(apis), func(api API) bool { return api.Unsuitable != "" })
}

// ParseRegistry reads the URL of a Registration API, with or without /x-nmos/registration and a version.
func ParseRegistry(text string) (API, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || u.RawQuery != "" {
		return API{}, fmt.Errorf("must be auto, off or a URL such as http://registry:8010, not %.80q", text)
	}
	if port, err := strconv.ParseUint(cmp.Or(u.Port(), "80"), 10, 16); err != nil || port == 0 {
		return API{}, fmt.Errorf("the port of %.80q must be from 1 to 65535", text)
	}
	prefix, rest, _ := strings.Cut(strings.TrimRight(u.Path, "/"), "/x-nmos")
	api := API{URL: (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: prefix}).String(), versions: newestFirst}
	if _, err := url.Parse(api.URL); err != nil { // not every IPv6 zone survives being written
		return API{}, fmt.Errorf("the host of %.80q is not usable", text)
	}
	if rest == "" || rest == "/registration" {
		return api, nil
	}
	version := is04.APIVersion(strings.TrimPrefix(rest, "/registration/"))
	if !slices.Contains(newestFirst, version) {
		return API{}, fmt.Errorf("%.80q is not a Registration API of v1.2 or v1.3", text)
	}
	api.versions = []is04.APIVersion{version}
	return api, nil
}
