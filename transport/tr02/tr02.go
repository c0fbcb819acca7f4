// Package tr02 reads and writes the RTCP APP packets of VSF TR-02, with which a sender says
// whether its flow is to be used (Part A) and a receiver says whether it uses it (Part B).
//
// The three two-bit fields fill the data word from its top bit, in the order of the TR's text.
// The other 26 bits are sent as zero and ignored on arrival.
package tr02

import (
	"errors"
	"fmt"

	"github.com/pion/rtcp"
)

// The names of the two APP packets.
const (
	NamePartA = "PrtA"
	NamePartB = "PrtB"
)

// Size is the length in bytes of either packet.
const Size = 16

// ErrFormat is wrapped by every error about a packet's bytes or fields.
var ErrFormat = errors.New("tr02: bad packet")

// PartA is a sender's status (section 7.2.2). It is an rtcp.Packet.
type PartA struct {
	SSRC       uint32
	Redundancy Redundancy
	Activity   Activity
	Alarm      Alarm
}

// PartB is a receiver's status for one flow (section 7.3.2). It is an rtcp.Packet.
type PartB struct {
	// SSRC identifies the receiver.
	SSRC         uint32
	Selection    Selection
	Availability Availability
	Alarm        Alarm
}

var _, _ rtcp.Packet = (*PartA)(nil), (*PartB)(nil)

// Name returns NamePartA or NamePartB if an RTCP packet claims to be one, and otherwise "".
func Name(packet []byte) string {
	if len(packet) < 12 || rtcp.PacketType(packet[1]) != rtcp.TypeApplicationDefined {
		return ""
	}
	switch string(packet[8:12]) {
	case NamePartA:
		return NamePartA
	case NamePartB:
		return NamePartB
	}
	return ""
}

// Marshal encodes the packet. It refuses the values that the TR does not use.
func (p PartA) Marshal() ([]byte, error) {
	return marshal(NamePartA, p.SSRC, uint8(p.Redundancy), uint8(p.Activity), p.Alarm)
}

// Unmarshal decodes one packet. Unused values are kept, since Table 1 has a row for them.
func (p *PartA) Unmarshal(packet []byte) error {
	ssrc, bits, err := unmarshal(NamePartA, packet)
	if err == nil {
		*p = PartA{ssrc, Redundancy(bits >> 6), Activity(bits >> 4 & 3), Alarm(bits >> 2 & 3)}
	}
	return err
}

// MarshalSize returns Size.
func (PartA) MarshalSize() int { return Size }

// DestinationSSRC returns the sender's SSRC.
func (p PartA) DestinationSSRC() []uint32 { return []uint32{p.SSRC} }

// Marshal encodes the packet. It refuses the values that the TR does not use.
func (p PartB) Marshal() ([]byte, error) {
	return marshal(NamePartB, p.SSRC, uint8(p.Selection), uint8(p.Availability), p.Alarm)
}

// Unmarshal decodes one packet. Unused values are kept.
func (p *PartB) Unmarshal(packet []byte) error {
	ssrc, bits, err := unmarshal(NamePartB, packet)
	if err == nil {
		*p = PartB{ssrc, Selection(bits >> 6), Availability(bits >> 4 & 3), Alarm(bits >> 2 & 3)}
	}
	return err
}

// MarshalSize returns Size.
func (PartB) MarshalSize() int { return Size }

// DestinationSSRC returns the receiver's SSRC.
func (p PartB) DestinationSSRC() []uint32 { return []uint32{p.SSRC} }

func marshal(name string, ssrc uint32, first, second uint8, alarm Alarm) ([]byte, error) {
	if first < 1 || first > 2 || second < 1 || second > 2 || alarm > AlarmCritical {
		return nil, fmt.Errorf("%w: %s cannot carry the fields %d, %d, %d", ErrFormat, name, first, second, alarm)
	}
	data := []byte{first<<6 | second<<4 | uint8(alarm)<<2, 0, 0, 0}
	return rtcp.ApplicationDefined{SSRC: ssrc, Name: name, Data: data}.Marshal()
}

func unmarshal(name string, packet []byte) (ssrc uint32, bits uint8, err error) {
	if Name(packet) != name {
		return 0, 0, fmt.Errorf("%w: not an APP packet named %s", ErrFormat, name)
	}
	var app rtcp.ApplicationDefined
	if err := app.Unmarshal(packet); err != nil {
		return 0, 0, fmt.Errorf("%w: %w", ErrFormat, err)
	}
	if app.SubType != 0 || len(app.Data) != 4 || len(packet) != Size {
		return 0, 0, fmt.Errorf("%w: %s needs subtype 0, four data bytes and no padding", ErrFormat, name)
	}
	return app.SSRC, app.Data[0], nil
}
