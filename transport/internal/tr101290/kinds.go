package tr101290

import "fmt"

// fixedPIDs are those of ISO/IEC 13818-1, and of the tables of ETSI EN 300 468 whose CRC is checked.
var fixedPIDs = map[uint16]string{patPID: "PAT", catPID: "CAT", 0x10: "NIT", 0x11: "SDT", 0x12: "EIT", 0x14: "TDT", nullPID: "null"}

// streamKind is what a PMT says of an elementary stream.
type streamKind struct {
	name       string // empty if unknown
	role       role
	streamType uint8
}

type kind struct {
	name string
	role role
}

// streamTypes is from table 2-34 of ISO/IEC 13818-1, with the private types of ATSC and SCTE.
var streamTypes = map[uint8]kind{
	0x01: {"MPEG-1 video", continuous},
	0x02: {"MPEG-2 video", continuous},
	0x03: {"MPEG-1 audio", continuous},
	0x04: {"MPEG-2 audio", continuous},
	0x05: {"private sections", 0},
	0x06: {"private data", 0},
	0x0F: {"AAC", continuous},
	0x10: {"MPEG-4 video", continuous},
	0x11: {"AAC LATM", continuous},
	0x15: {"metadata", 0},
	0x1B: {"H.264", continuous},
	0x21: {"JPEG 2000", continuous},
	0x24: {"H.265", continuous},
	0x32: {"JPEG XS", continuous},
	0x33: {"H.266", continuous},
	0x81: {"AC-3", continuous},
	0x86: {"SCTE 35", 0},
	0x87: {"E-AC-3", continuous},
}

// Private data is told apart by a descriptor of EN 300 468, or by the format in a registration descriptor.
var (
	descriptorTags = map[uint8]kind{
		0x56: {"teletext", 0},
		0x59: {"subtitles", 0},
		0x6A: {"AC-3", continuous},
		0x7A: {"E-AC-3", continuous},
	}
	registeredFormats = map[string]kind{
		"AC-3": {"AC-3", continuous},
		"BSSD": {"ST 302", continuous},
		"KLVA": {"KLV", 0},
		"Opus": {"Opus", continuous},
		"VANC": {"ST 2038", 0},
	}
)

func kindOf(streamType uint8, descriptors []byte) streamKind {
	const privateData, registration = 0x06, 0x05
	k := streamTypes[streamType]
	for b := descriptors; streamType == privateData && len(b) >= 2; b = b[min(2+int(b[1]), len(b)):] {
		found, ok := descriptorTags[b[0]]
		if b[0] == registration && len(b) >= 6 {
			found, ok = registeredFormats[string(b[2:6])]
		}
		if ok {
			k = found
		}
	}
	return streamKind{k.name, k.role, streamType}
}

// typeName says what a PID carries.
func (p *pid) typeName() string {
	switch {
	case p.role&elementary != 0 && p.label == "":
		return fmt.Sprintf("0x%02X", p.streamType)
	case p.role&elementary != 0:
		return p.label
	case p.role&carriesPMT != 0:
		return "PMT"
	case p.role&carriesPCR != 0:
		return "PCR"
	case fixedPIDs[p.id] != "":
		return fixedPIDs[p.id]
	}
	return "unlisted"
}
