// Package ptp learns from linuxptp's ptp4l which grandmaster the host follows, and how well. It only reads.
package ptp

import (
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"
)

// Identity is a clock's id. The zero value is no clock.
type Identity [8]byte

// ParseIdentity reads what String returns. Anything else is no clock.
func ParseIdentity(text string) (id Identity) {
	if b, err := net.ParseMAC(text); err == nil && len(b) == len(id) {
		id = Identity(b)
	}
	return id
}

// String spells the id as IS-04 does. It is empty for no clock.
func (id Identity) String() string {
	if id == (Identity{}) {
		return ""
	}
	return strings.ReplaceAll(net.HardwareAddr(id[:]).String(), ":", "-")
}

// PortState is the state of a PTP port (IEEE 1588-2008 table 8).
type PortState uint8

// The states, which rise with their worth to us.
const (
	Initializing PortState = iota + 1
	Faulty
	Disabled
	Listening
	PreMaster
	Master
	Passive
	Uncalibrated
	Slave
)

// String returns the word that pmc prints, in lower case, or "unknown".
func (s PortState) String() string {
	return [...]string{"unknown", "initializing", "faulty", "disabled", "listening", "pre_master", "master", "passive", "uncalibrated", "slave"}[s]
}

// Reading is what ptp4l says at one moment.
type Reading struct {
	Own    Identity
	Domain uint8
	// Port is the highest state of any of its ports.
	Port PortState
	// Grandmaster stays after it has gone: only Port tells.
	Grandmaster Identity
	Class       uint8
	Traceable   bool
	// Ahead is PTP time less the system time that linuxptp makes of it: 0 unless the timescale is TAI.
	// AheadInDoubt is set if the grandmaster does not vouch for it, and linuxptp may then use its own.
	Ahead        time.Duration
	AheadInDoubt bool
	// Offset is that of ptp4l's clock from the grandmaster.
	Offset time.Duration
	// LastSync is when the last Sync came, by ptp4l's clock, or zero.
	LastSync time.Time
}

// dataSet is a managementId (IEEE 1588-2008 table 40).
type dataSet uint16

const (
	defaultDataSet        dataSet = 0x2000
	parentDataSet         dataSet = 0x2002
	timePropertiesDataSet dataSet = 0x2003
	portDataSet           dataSet = 0x2004
	timeStatus            dataSet = 0xC000 // linuxptp's TIME_STATUS_NP
)

// dataSizes gives the bytes of each data set, up to the last that is read.
var dataSizes = map[dataSet]int{defaultDataSet: 19, parentDataSet: 32, timePropertiesDataSet: 3, portDataSet: 11, timeStatus: 16}

// The layout of a management message (clause 15.4) with one TLV.
const (
	atLength, atDomain, atSourcePort, atControl, atTarget = 2, 4, 28, 32, 34
	atAction, atTLVType, atTLVLength, atDataSet, atData   = 46, 48, 50, 52, 54

	typeManagement, version, controlManagement = 0x0D, 2, 4
	actionResponse                             = 2
	tlvManagement                              = 1
	flagValid, flagTimescale, flagTraceable    = 4, 8, 16
)

// request returns a GET. Its boundaryHops are 0, so ptp4l does not pass it on to the network.
func request(domain uint8, set dataSet) []byte {
	b := make([]byte, atData)
	b[0], b[1], b[atDomain], b[atControl], b[atControl+1] = typeManagement, version, domain, controlManagement, 0x7F
	copy(b[atTarget:], slices.Repeat([]byte{0xFF}, 10))
	for at, value := range map[int]uint16{atLength: atData, atSourcePort: 1, atTLVType: tlvManagement, atTLVLength: 2, atDataSet: uint16(set)} {
		binary.BigEndian.PutUint16(b[at:], value)
	}
	return b
}

// parseResponse returns the data set in a response. The data is long enough for Reading.take.
func parseResponse(b []byte) (dataSet, []byte, error) {
	if len(b) < atData || b[0]&0xF != typeManagement || b[atAction]&0xF != actionResponse {
		return 0, nil, fmt.Errorf("its answer of %d bytes is no PTP management response", len(b))
	}
	set, data := dataSet(binary.BigEndian.Uint16(b[atDataSet:])), b[atData:]
	if binary.BigEndian.Uint16(b[atTLVType:]) != tlvManagement {
		return 0, nil, fmt.Errorf("it refuses a GET with the management error %d", set)
	}
	if len(data) < dataSizes[set] {
		return 0, nil, fmt.Errorf("its data set %#04x has only %d bytes", uint16(set), len(data))
	}
	return set, data, nil
}

// take reads a data set (clause 15.5.3).
func (r *Reading) take(set dataSet, data []byte) {
	switch set {
	case defaultDataSet:
		r.Own, r.Domain = Identity(data[10:]), data[18]
	case parentDataSet:
		r.Class, r.Grandmaster = data[19], Identity(data[24:])
	case timePropertiesDataSet:
		r.Traceable = data[2]&flagTraceable != 0
		if data[2]&flagTimescale != 0 {
			r.Ahead = time.Duration(int16(binary.BigEndian.Uint16(data))) * time.Second
			r.AheadInDoubt = data[2]&flagValid == 0
		}
	case portDataSet:
		if state := PortState(data[10]); state <= Slave {
			r.Port = max(r.Port, state)
		}
	case timeStatus:
		r.Offset = time.Duration(binary.BigEndian.Uint64(data))
		if ns := int64(binary.BigEndian.Uint64(data[8:])); ns != 0 {
			r.LastSync = time.Unix(0, ns)
		}
	}
}
