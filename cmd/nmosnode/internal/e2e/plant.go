package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
)

// Plant is two separate switched networks, red and blue, with no way out of the machine.
// The switches flood multicast.
type Plant struct {
	switches *Host
	hosts    byte
}

// NewPlant returns a plant with no hosts. It needs namespaces and iproute2.
func NewPlant(t testing.TB) *Plant {
	t.Helper()
	NeedNamespaces(t)
	NeedTools(t, "ip")
	p := &Plant{switches: newIsolatedHost(t, "switches")}
	p.switches.Sysctl("net/ipv6/conf/default/disable_ipv6", "1")
	p.switches.ip("link add name red up type bridge mcast_snooping 0", "link add name blue up type bridge mcast_snooping 0")
	return p
}

func newIsolatedHost(t testing.TB, name string) *Host {
	t.Helper()
	ns, err := newNamespace()
	if err != nil {
		Missing(t, "needs network namespaces: %v", err)
	}
	t.Cleanup(ns.close)
	return newHost(t, name, ns)
}

// Host adds a host. The nth has the interfaces red (198.51.100.n, 2001:db8:a::n and the
// default route) and blue (203.0.113.n, 2001:db8:b::n). They split GSO runs as a real wire
// does, so that loss and captures see single datagrams.
func (p *Plant) Host(name string) *Host {
	t := p.switches.t
	t.Helper()
	p.hosts++
	n := p.hosts
	h := newIsolatedHost(t, name)
	h.Sysctl("net/ipv6/conf/default/accept_dad", "0")
	h.Sysctl("net/ipv6/conf/all/keep_addr_on_down", "1")
	link := func(network, ipv4, ipv6 string) *Link {
		l := &Link{
			Name: network, IPv4: netip.MustParseAddr(fmt.Sprint(ipv4, n)), IPv6: netip.MustParseAddr(fmt.Sprint(ipv6, n)),
			host: h, switches: p.switches, port: fmt.Sprint(network, n),
		}
		l.MAC = append(net.HardwareAddr{2, 0}, l.IPv4.AsSlice()...)
		return l
	}
	h.Red, h.Blue = link("red", "198.51.100.", "2001:db8:a::"), link("blue", "203.0.113.", "2001:db8:b::")
	h.ip("link set lo up")
	h.Red.Plug()
	h.Blue.Plug()
	return h
}

// Links returns the red link and the blue one, the order of the legs.
func (h *Host) Links() [2]*Link { return [2]*Link{h.Red, h.Blue} }

// Sysctl sets a network setting of a host in a Plant, named like net/ipv4/igmp_max_memberships.
func (h *Host) Sysctl(name, value string) {
	h.t.Helper()
	h.needPlant()
	if err := h.namespace.do(func() error { return os.WriteFile("/proc/sys/"+name, []byte(value), 0) }); err != nil {
		h.t.Fatal(err)
	}
}

func (h *Host) needPlant() {
	h.t.Helper()
	if h.namespace == nil {
		h.t.Fatal("a test may change the network only in a Plant")
	}
}

func (h *Host) ip(commands ...string) {
	h.t.Helper()
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	h.RunCmd(cmd)
}

// Link is a host's interface on one network.
type Link struct {
	// Name is the interface's name on the host: red or blue.
	Name       string
	IPv4, IPv6 netip.Addr
	// MAC stays the same through Unplug, as a real card's does.
	MAC net.HardwareAddr

	host, switches *Host
	port           string // the other end, on the switch
}

// Unplug removes the interface from the host.
func (l *Link) Unplug() { l.host.t.Helper(); l.host.ip("link del " + l.Name) }

// Plug creates the interface, as a host starts with it. After Unplug it has a new index.
func (l *Link) Plug() { l.host.t.Helper(); l.plug("") }

// PlugAt is Plug with the index given.
func (l *Link) PlugAt(index int) { l.host.t.Helper(); l.plug(fmt.Sprint("index ", index)) }

func (l *Link) plug(attributes string) {
	l.host.t.Helper()
	l.host.ip(fmt.Sprintf("link add name %s %s address %s gso_max_segs 1 type veth peer name %s netns %s",
		l.Name, attributes, l.MAC, l.port, l.switches.namespace.path()))
	l.switches.ip(fmt.Sprintf("link set %s master %s up", l.port, l.Name))
	l.host.ip(slices.Concat([]string{"link set " + l.Name + " up"}, l.addresses("add"), l.routes())...)
	l.waitUp()
}

// Interface returns the interface as it is now.
func (l *Link) Interface() (ifi *net.Interface) {
	l.host.t.Helper()
	if err := l.host.namespace.do(func() (err error) { ifi, err = net.InterfaceByName(l.Name); return err }); err != nil {
		l.host.t.Fatal(err)
	}
	return ifi
}

// Cut takes the carrier away, as when a cable is pulled.
func (l *Link) Cut() { l.host.t.Helper(); l.switches.ip("link set " + l.port + " down") }

// Mend undoes Cut.
func (l *Link) Mend() { l.host.t.Helper(); l.switches.ip("link set " + l.port + " up"); l.waitUp() }

// Down disables the interface on the host.
func (l *Link) Down() { l.host.t.Helper(); l.host.ip("link set " + l.Name + " down") }

// Up undoes Down.
func (l *Link) Up() {
	l.host.t.Helper()
	l.host.ip(append([]string{"link set " + l.Name + " up"}, l.routes()...)...)
	l.waitUp()
}

// RemoveAddresses takes both addresses off the interface.
func (l *Link) RemoveAddresses() { l.host.t.Helper(); l.host.ip(l.addresses("del")...) }

// AddAddresses undoes RemoveAddresses.
func (l *Link) AddAddresses() {
	l.host.t.Helper()
	l.host.ip(append(l.addresses("add"), l.routes()...)...)
}

// Renumber replaces both addresses, as a new lease does.
func (l *Link) Renumber(ipv4, ipv6 netip.Addr) {
	l.host.t.Helper()
	old := l.addresses("del")
	l.IPv4, l.IPv6 = ipv4, ipv6
	l.host.ip(slices.Concat(old, l.addresses("add"), l.routes())...)
}

func (l *Link) addresses(verb string) []string {
	return []string{
		fmt.Sprintf("addr %s %v/24 dev %s", verb, l.IPv4, l.Name),
		fmt.Sprintf("addr %s %v/64 dev %s nodad", verb, l.IPv6, l.Name),
	}
}

func (l *Link) routes() []string {
	if l != l.host.Red {
		return nil
	}
	return []string{"route replace default dev red"}
}

// waitUp waits until packets pass: the kernel acts on a new carrier up to a second late.
func (l *Link) waitUp() {
	l.host.t.Helper()
	Eventually(l.host.t, "the link "+l.port, func() bool {
		if !strings.Contains(l.switches.Run("ip", "-d", "link", "show", "dev", l.port), "state forwarding") {
			return false
		}
		shown := l.host.Run("ip", "addr", "show", "dev", l.Name)
		return strings.Contains(shown, "state UP") && !strings.Contains(shown, "tentative")
	})
}

// Loss is a rule that drops packets.
type Loss struct {
	host  *Host
	table string
}

var lossTables atomic.Uint32

// Drop loses the packets arriving at the host that match an nftables expression, such as
// `iifname "red" udp dport 5000 numgen inc mod 100 < 3`. RTPSequence helps to write one.
func (h *Host) Drop(match string) *Loss {
	h.t.Helper()
	h.needPlant()
	NeedTools(h.t, "nft")
	l := &Loss{h, fmt.Sprint("loss", lossTables.Add(1))}
	h.Run("nft", fmt.Sprintf("table inet %s { chain in { type filter hook prerouting priority 0; %s counter drop; }; }", l.table, match))
	return l
}

// Drop loses all UDP that arrives on the link, while neither end sees a fault.
func (l *Link) Drop() *Loss {
	l.host.t.Helper()
	return l.host.Drop(fmt.Sprintf("iifname %q meta l4proto udp", l.Name))
}

// RTPSequence is the nftables expression for the sequence number of RTP in UDP. With
// RTPSequence+" & 511 < 5", every leg loses the same five packets of each 512.
const RTPSequence = "@th,80,16"

var packetCounter = regexp.MustCompile(`counter packets (\d+)`)

// Count returns how many packets the rule has dropped.
func (l *Loss) Count() int {
	l.host.t.Helper()
	n, _ := strconv.Atoi(packetCounter.FindStringSubmatch(l.host.Run("nft", "list", "table", "inet", l.table))[1])
	return n
}

// Remove ends the loss.
func (l *Loss) Remove() { l.host.t.Helper(); l.host.Run("nft", "delete", "table", "inet", l.table) }
