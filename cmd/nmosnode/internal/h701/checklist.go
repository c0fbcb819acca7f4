// Package h701 judges captures by the conformance tests for ITU-T H.701: the sender's checklist of
// Appendix I.1, and the binary comparison that the receiver's tests of I.2 rest on.
//
// It reads the wire by itself and shares no code with transport/fec, so that it can judge that too.
package h701

import "fmt"

// item is a line of the checklist.
type item uint8

const (
	enabling item = iota
	disabling
	matrixSize
	parityCount

	mediaFormat
	parityFormat
	mediaLength
	parityLength

	mediaVersion
	mediaX
	mediaCC
	mediaSequence
	mediaSSRC
	mediaCSRC
	mediaExtension

	parityVersion
	parityP
	parityX
	parityCC
	parityM
	parityPT
	paritySequence
	paritySSRC
	parityCSRC
	parityExtension

	fieldSNBase
	fieldLength
	fieldE
	fieldMask
	fieldTS
	fieldN
	fieldD
	fieldType
	fieldIndex
	fieldOffset
	fieldNA
	fieldSNBaseExt

	mediaPort
	parityPort
	paritySourcePort

	fieldPT
	parityPayload

	items
)

// checklist gives each item a stable id, its name in the Recommendation, and its level:
// M for mandatory or C for conditional.
var checklist = [items]struct{ id, name, level string }{
	enabling:    {"enabling", "Enabling FEC", "M"},
	disabling:   {"disabling", "Disabling FEC", "M"},
	matrixSize:  {"matrix", "L, D", "M"},
	parityCount: {"count", "FEC packets per L*D media packets", "M"},

	mediaFormat:  {"media.format", "Media packet format", "M"},
	parityFormat: {"fec.format", "FEC packet format", "M"},
	mediaLength:  {"media.length", "Media packet length", "M"},
	parityLength: {"fec.length", "FEC packet length", "M"},

	mediaVersion:   {"media.version", "Version (V)", "M"},
	mediaX:         {"media.x", "Extension bit (X)", "M"},
	mediaCC:        {"media.cc", "CSRC count (CC)", "M"},
	mediaSequence:  {"media.sequence", "Sequence Number", "M"},
	mediaSSRC:      {"media.ssrc", "SSRC", "M"},
	mediaCSRC:      {"media.csrc", "CSRC list", "M"},
	mediaExtension: {"media.extension", "Extended header", "M"},

	parityVersion:   {"fec.version", "Version (V)", "M"},
	parityP:         {"fec.p", "Padding bit (P)", "C"},
	parityX:         {"fec.x", "Extension bit (X)", "C"},
	parityCC:        {"fec.cc", "CSRC count (CC)", "M"},
	parityM:         {"fec.m", "Marker bit (M)", "C"},
	parityPT:        {"fec.pt", "Payload type (PT)", "M"},
	paritySequence:  {"fec.sequence", "Sequence Number", "M"},
	paritySSRC:      {"fec.ssrc", "SSRC", "M"},
	parityCSRC:      {"fec.csrc", "CSRC list", "M"},
	parityExtension: {"fec.extension", "Extended header", "M"},

	fieldSNBase:    {"header.snbase", "SNBase low bits", "M"},
	fieldLength:    {"header.length", "Length Recovery", "M"},
	fieldE:         {"header.e", "Header extension bit (E)", "M"},
	fieldMask:      {"header.mask", "Mask", "M"},
	fieldTS:        {"header.ts", "TS recovery", "M"},
	fieldN:         {"header.n", "N", "M"},
	fieldD:         {"header.d", "D", "M"},
	fieldType:      {"header.type", "type", "M"},
	fieldIndex:     {"header.index", "Index", "M"},
	fieldOffset:    {"header.offset", "Offset", "M"},
	fieldNA:        {"header.na", "NA", "M"},
	fieldSNBaseExt: {"header.snbase_ext", "SNBase ext bits", "M"},

	mediaPort:        {"media.port", "UDP destination port of media packets", "M"},
	parityPort:       {"fec.port", "UDP destination port of FEC packets", "M"},
	paritySourcePort: {"fec.source_port", "UDP source port of FEC packets", "M"},

	fieldPT:       {"header.pt", "PT recovery", "M"},
	parityPayload: {"fec.payload", "FEC payload", "M"},
}

// tables divides the checklist. The last holds what step 6 of clause 9.6 asks for and Appendix I omits.
var tables = []struct {
	id, title   string
	first, last item
}{
	{"I.1-1", "Basic feature of FEC function block", enabling, parityCount},
	{"I.1-2", "Packet format", mediaFormat, parityLength},
	{"I.1-3", "Media packet RTP header", mediaVersion, mediaExtension},
	{"I.1-4", "FEC packet RTP header", parityVersion, parityExtension},
	{"I.1-5", "FEC header", fieldSNBase, fieldSNBaseExt},
	{"I.1-6", "Transport", mediaPort, paritySourcePort},
	{"9.6", "The rest of the recomputed parity", fieldPT, parityPayload},
}

// place names a packet.
type place struct {
	frame int
	seq   uint16
}

// violation is the earliest packet that broke a rule, and how many did.
type violation struct {
	place
	reason string
	count  int
}

func (o *violation) add(at place, format string, args []any) {
	o.count++
	if o.count == 1 || at.frame < o.frame {
		o.place, o.reason = at, fmt.Sprintf(format, args...)
	}
}

// finding is what is known of one item.
type finding struct {
	tested           bool
	failure, warning violation
}

// findings is the checklist as it is filled in.
type findings [items]finding

// holds marks an item as tested and returns ok. The caller reports a failure, so that its
// arguments cost nothing on the packets that pass.
func (f *findings) holds(i item, ok bool) bool {
	f[i].tested = true
	return ok
}

func (f *findings) fail(i item, at place, format string, args ...any) {
	f.report(true, i, at, format, args...)
}

func (f *findings) warn(i item, at place, format string, args ...any) {
	f.report(false, i, at, format, args...)
}

// report records a failure if strict, and otherwise a warning.
func (f *findings) report(strict bool, i item, at place, format string, args ...any) {
	f[i].tested = true
	if strict {
		f[i].failure.add(at, format, args)
	} else {
		f[i].warning.add(at, format, args)
	}
}

// equal fails an item unless a field has the value wanted.
func (f *findings) equal(i item, at place, field string, got, want uint32) {
	if !f.holds(i, got == want) {
		f.fail(i, at, "%s is %d, but should be %d", field, got, want)
	}
}
