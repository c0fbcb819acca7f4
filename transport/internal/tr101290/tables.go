package tr101290

import (
	"encoding/binary"
	"slices"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

const (
	longHeader, crcSize = 8, 4
	// What lies beyond these is not checked. A broadcast multiplex has a tenth of either.
	maxProgrammes, maxListed = 256, 1024
	// maxStreams is as many as the 1,024 bytes of a PMT can hold.
	maxStreams = 201
)

// role is what a PID is for.
type role uint8

const (
	carriesPSI role = 1 << iota // the PAT or the CAT
	carriesSI
	carriesPMT
	carriesPCR
	elementary
	// continuous is video or audio. Subtitles and data may be silent for as long as they like.
	continuous

	carriesSections = carriesPSI | carriesSI | carriesPMT
)

// fixedRole is that of a PID which no table lists.
func fixedRole(id uint16) role {
	switch {
	case id == patPID || id == catPID:
		return carriesPSI
	case fixedPIDs[id] != "" && id != nullPID:
		return carriesSI
	}
	return 0
}

// tables is what the PAT, the PMTs and the CAT have said.
type tables struct {
	pat            watch
	patCRCs        [256]uint32 // by section_number
	lastPATSection uint8
	programmes     []programme
	listed         []uint16 // the PIDs to which they give a role

	cat               watch
	hasCAT, scrambled bool
	scrambledPID      uint16
}

type programme struct {
	number, pmtPID, pcrPID uint16
	patSection             uint8
	pmt                    watch
	crc                    uint32
	streams                []elementaryStream
}

type elementaryStream struct {
	pid uint16
	streamKind
}

// split returns what lies between a section's header and its CRC. The CRC tells whether a table has changed,
// since the version_number of another source's may be the same.
func split(section []byte) (body []byte, crc uint32) {
	end := len(section) - crcSize
	return section[longHeader:end], binary.BigEndian.Uint32(section[end:])
}

func (c *Checker) readCAT(uint16, []byte) { c.tables.hasCAT = true }

// readPAT takes an intact section of the PAT (clause 2.4.4.3).
func (c *Checker) readPAT(_ uint16, section []byte) {
	t := &c.tables
	t.pat.see()
	body, crc := split(section)
	number, last := section[6], section[7]
	if last != t.lastPATSection {
		t.lastPATSection, t.patCRCs = last, [256]uint32{}
	}
	if t.patCRCs[number] == crc {
		return
	}
	t.patCRCs[number] = crc
	old := t.programmes
	t.programmes = slices.DeleteFunc(slices.Clone(old), func(p programme) bool { return p.patSection == number || p.patSection > last })
	for ; len(body) >= 4 && len(t.programmes) < maxProgrammes; body = body[4:] {
		p := programme{number: binary.BigEndian.Uint16(body), pmtPID: essence.PID(body[2:]), pcrPID: nullPID}
		if p.number == 0 || find(t.programmes, p.number, p.pmtPID) != nil {
			continue // Programme 0 names the NIT.
		}
		if known := find(old, p.number, p.pmtPID); known != nil {
			p = *known
		}
		p.patSection = number
		t.programmes = append(t.programmes, p)
	}
	c.assignRoles()
}

func find(programmes []programme, number, pmtPID uint16) *programme {
	for i := range programmes {
		if p := &programmes[i]; p.number == number && p.pmtPID == pmtPID {
			return p
		}
	}
	return nil
}

// readPMT takes an intact PMT (clause 2.4.4.8).
func (c *Checker) readPMT(id uint16, section []byte) {
	p := find(c.tables.programmes, binary.BigEndian.Uint16(section[3:]), id)
	body, crc := split(section)
	if p == nil || len(body) < 4 {
		return
	}
	p.pmt.see()
	if p.crc == crc {
		return
	}
	p.crc, p.pcrPID, p.streams = crc, essence.PID(body), p.streams[:0]
	body = body[min(4+length12(body[2:]), len(body)):]
	for len(body) >= 5 && len(p.streams) < maxStreams {
		end := min(5+length12(body[3:]), len(body))
		p.streams = append(p.streams, elementaryStream{essence.PID(body[1:]), kindOf(body[0], body[5:end])})
		body = body[end:]
	}
	c.assignRoles()
}

// assignRoles tells each PID what the tables now say of it.
func (c *Checker) assignRoles() {
	t := &c.tables
	before := t.listed
	for _, id := range before {
		c.pid(id).role = fixedRole(id)
	}
	t.listed = nil
	give := func(id uint16, r role) *pid {
		p := c.pid(id)
		if p.role == fixedRole(id) {
			if id <= catPID || id == nullPID || len(t.listed) == maxListed {
				return nil
			}
			t.listed = append(t.listed, id)
		}
		p.role = p.role&^carriesSI | r // Outside DVB, its PIDs are free for any use.
		return p
	}
	for _, programme := range t.programmes {
		give(programme.pmtPID, carriesPMT)
		if programme.pcrPID != nullPID {
			give(programme.pcrPID, carriesPCR)
		}
		for _, s := range programme.streams {
			if p := give(s.pid, elementary|s.role); p != nil {
				p.streamType, p.label = s.streamType, s.name
			}
		}
	}
	for _, id := range before {
		p := c.pid(id)
		if p.role&carriesPCR == 0 {
			p.pcrs.see()
		}
		if p.role&continuous == 0 {
			p.payloads.see()
			p.stamps.see()
		}
		if p.role&carriesSections == 0 {
			p.section = nil
		}
	}
}
