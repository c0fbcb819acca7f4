package node

import (
	"bytes"
	"cmp"
	"encoding/json"
	"math"
	"net/netip"
	"reflect"
	"slices"
)

// Leg is one entry of transport_params, under IS-05's names. The keys that
// belong only to the other kind of endpoint are absent.
type Leg struct {
	SourceIP        Param[netip.Addr] `json:"source_ip,omitzero" yaml:"source_ip"`
	MulticastIP     Param[netip.Addr] `json:"multicast_ip,omitzero" yaml:"multicast_ip"`
	InterfaceIP     Param[netip.Addr] `json:"interface_ip,omitzero" yaml:"interface_ip"`
	DestinationIP   Param[netip.Addr] `json:"destination_ip,omitzero" yaml:"destination_ip"`
	SourcePort      Param[uint16]     `json:"source_port,omitzero" yaml:"source_port"`
	DestinationPort Param[uint16]     `json:"destination_port,omitzero" yaml:"destination_port"`
	RTPEnabled      Param[bool]       `json:"rtp_enabled,omitzero" yaml:"rtp_enabled"`

	FECEnabled           Param[bool]       `json:"fec_enabled,omitzero" yaml:"fec_enabled"`
	FECDestinationIP     Param[netip.Addr] `json:"fec_destination_ip,omitzero" yaml:"fec_destination_ip"`
	FECType              Param[string]     `json:"fec_type,omitzero" yaml:"fec_type"`
	FECMode              Param[string]     `json:"fec_mode,omitzero" yaml:"fec_mode"`
	FECBlockWidth        Param[uint16]     `json:"fec_block_width,omitzero" yaml:"fec_block_width"`
	FECBlockHeight       Param[uint16]     `json:"fec_block_height,omitzero" yaml:"fec_block_height"`
	FEC1DDestinationPort Param[uint16]     `json:"fec1D_destination_port,omitzero" yaml:"fec1D_destination_port"`
	FEC2DDestinationPort Param[uint16]     `json:"fec2D_destination_port,omitzero" yaml:"fec2D_destination_port"`
	FEC1DSourcePort      Param[uint16]     `json:"fec1D_source_port,omitzero" yaml:"fec1D_source_port"`
	FEC2DSourcePort      Param[uint16]     `json:"fec2D_source_port,omitzero" yaml:"fec2D_source_port"`

	RTCPEnabled         Param[bool]       `json:"rtcp_enabled,omitzero" yaml:"rtcp_enabled"`
	RTCPDestinationIP   Param[netip.Addr] `json:"rtcp_destination_ip,omitzero" yaml:"rtcp_destination_ip"`
	RTCPDestinationPort Param[uint16]     `json:"rtcp_destination_port,omitzero" yaml:"rtcp_destination_port"`
	RTCPSourcePort      Param[uint16]     `json:"rtcp_source_port,omitzero" yaml:"rtcp_source_port"`

	TR02Redundancy Param[string] `json:"ext_tr02_redundancy,omitzero" yaml:"ext_tr02_redundancy"`
}

// The values of fec_type, fec_mode and ext_tr02_redundancy.
const (
	fecXOR        = "XOR"
	fec1D         = "1D"
	fec2D         = "2D"
	rolePreferred = "preferred"
	roleOptional  = "optional"
)

// The usual RTP port, and the distances from it to the others (IS-05, ST 2022-1, RFC 3550).
const (
	defaultRTPPort = 5004
	rtcpOffset     = 1
	columnOffset   = 2
	rowOffset      = 4
)

// legKeys gives the key of each field of Leg.
var legKeys = func() (keys []string) {
	for f := range reflect.TypeFor[Leg]().Fields() {
		keys = append(keys, f.Tag.Get("yaml"))
	}
	return keys
}()

// anyParam is a pointer to a Param of any type.
type anyParam interface {
	json.Unmarshaler
	IsZero() bool
	appendJSON([]byte) []byte
}

// param returns the parameter under a key, or nil if there is no such key.
func (l *Leg) param(key string) anyParam {
	if i := slices.Index(legKeys, key); i >= 0 {
		return l.field(i)
	}
	return nil
}

func (l *Leg) field(i int) anyParam {
	return reflect.ValueOf(l).Elem().Field(i).Addr().Interface().(anyParam)
}

// appendJSON writes what encoding/json would, which spends most of a GET on checking each parameter's text.
func (l *Leg) appendJSON(b []byte) []byte {
	b = append(b, '{')
	for i, key := range legKeys {
		if p := l.field(i); !p.IsZero() {
			b = append(append(append(b, '"'), key...), `":`...)
			b = append(p.appendJSON(b), ',')
		}
	}
	return append(bytes.TrimSuffix(b, []byte(",")), '}')
}

// merge replaces those of the leg's parameters that patch has too.
func (l *Leg) merge(patch *Leg) {
	to, from := reflect.ValueOf(l).Elem(), reflect.ValueOf(patch).Elem()
	for i := range to.NumField() {
		if !from.Field(i).IsZero() && !to.Field(i).IsZero() {
			to.Field(i).Set(from.Field(i))
		}
	}
}

// view leaves out what a version of the API does not have.
func (l Leg) view(version APIVersion) Leg {
	if version == V10 {
		l.TR02Redundancy = Param[string]{}
	}
	return l
}

// flows says which of the flows beside its RTP a leg has.
func (l *Leg) flows() (columns, rows, rtcp bool) {
	columns = l.FECEnabled.Get()
	return columns, columns && l.FECMode.Get() == fec2D, l.RTCPEnabled.Get()
}

// destination returns where a resolved leg's RTP goes, for either kind of endpoint.
func (l *Leg) destination() netip.AddrPort {
	return netip.AddrPortFrom(cmp.Or(l.DestinationIP.Get(), l.MulticastIP.Get(), l.InterfaceIP.Get()), l.DestinationPort.Get())
}

func addrPort(addr Param[netip.Addr], port Param[uint16]) netip.AddrPort {
	return netip.AddrPortFrom(addr.Get(), port.Get())
}

// portAbove resolves a port whose "auto" is at a distance from another port. Where that leaves
// the range it is an error if the port is used, and otherwise the highest port, for /active to show.
func portAbove(leg int, key string, port *Param[uint16], configured Param[uint16], base Param[uint16], distance int, used bool) error {
	sum := int(base.Get()) + distance
	if used && sum > math.MaxUint16 && port.or(configured, 0).Get() == 0 {
		return legError(leg, key, "is auto, which is %d + %d and so beyond the last port", base.Get(), distance)
	}
	*port = port.or(configured, uint16(min(sum, math.MaxUint16)))
	return nil
}

// checkDestination refuses an address that nothing can be sent to, or not in the family of the leg's RTP.
func checkDestination(leg int, key string, addr, rtp netip.Addr) error {
	switch {
	case addr.IsUnspecified() || addr == netip.AddrFrom4([4]byte{255, 255, 255, 255}):
		return legError(leg, key, "must be a unicast address or a multicast group, not %s", addr)
	case addr.Is4() != rtp.Is4():
		return legError(leg, key, "is %s, which is not in the address family of %s", addr, rtp)
	}
	return nil
}
