package is05

import (
	"bytes"
	"cmp"
	"encoding/json"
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
	FECXOR    = "XOR"
	FEC1D     = "1D"
	FEC2D     = "2D"
	Preferred = "preferred"
	Optional  = "optional"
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
	clear()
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

// appendJSON writes the keys that the leg has. encoding/json would spend most of a GET on checking each one's text.
func (l *Leg) appendJSON(b []byte, version APIVersion) []byte {
	b = append(b, '{')
	for i, key := range legKeys {
		if p := l.field(i); !p.IsZero() && version.has(key) {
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

// has reports whether the leg has a key in a version of the API.
func (l *Leg) has(key string, version APIVersion) bool {
	p := l.param(key)
	return p != nil && !p.IsZero() && version.has(key)
}

// Destination returns where a resolved leg's RTP goes, for either kind of endpoint.
func (l *Leg) Destination() netip.AddrPort {
	return netip.AddrPortFrom(cmp.Or(l.DestinationIP.Get(), l.MulticastIP.Get(), l.InterfaceIP.Get()), l.DestinationPort.Get())
}
