// Package h701 judges captures by the conformance tests for ITU-T H.701: the sender's checklist of
// Appendix I.1, and the binary comparison that the receiver's tests of I.2 rest on.
//
// It reads the wire by itself and shares no code with transport/fec, so that it can judge that too.
package h701

import "fmt"

// item is a line of the checklist.
type item uint8

// checklist holds the blank line of each item.
var checklist []Item

// newItem adds an item to the checklist, with a stable id, its name in the Recommendation, and its level.
func newItem(id, name, level string) item {
	checklist = append(checklist, Item{ID: id, Name: name, Level: level})
	return item(len(checklist) - 1)
}

// The items, in the order of the report.
var (
	enabling    = newItem("enabling", "Enabling FEC", "M")
	disabling   = newItem("disabling", "Disabling FEC", "M")
	matrixSize  = newItem("matrix", "L, D", "M")
	parityCount = newItem("count", "FEC packets per L*D media packets", "M")

	mediaFormat  = newItem("media.format", "Media packet format", "M")
	parityFormat = newItem("fec.format", "FEC packet format", "M")
	mediaLength  = newItem("media.length", "Media packet length", "M")
	parityLength = newItem("fec.length", "FEC packet length", "M")

	mediaVersion   = newItem("media.version", "Version (V)", "M")
	mediaX         = newItem("media.x", "Extension bit (X)", "M")
	mediaCC        = newItem("media.cc", "CSRC count (CC)", "M")
	mediaSequence  = newItem("media.sequence", "Sequence Number", "M")
	mediaSSRC      = newItem("media.ssrc", "SSRC", "M")
	mediaCSRC      = newItem("media.csrc", "CSRC list", "M")
	mediaExtension = newItem("media.extension", "Extended header", "M")

	parityVersion   = newItem("fec.version", "Version (V)", "M")
	parityP         = newItem("fec.p", "Padding bit (P)", "C")
	parityX         = newItem("fec.x", "Extension bit (X)", "C")
	parityCC        = newItem("fec.cc", "CSRC count (CC)", "M")
	parityM         = newItem("fec.m", "Marker bit (M)", "C")
	parityPT        = newItem("fec.pt", "Payload type (PT)", "M")
	paritySequence  = newItem("fec.sequence", "Sequence Number", "M")
	paritySSRC      = newItem("fec.ssrc", "SSRC", "M")
	parityCSRC      = newItem("fec.csrc", "CSRC list", "M")
	parityExtension = newItem("fec.extension", "Extended header", "M")

	fieldSNBase    = newItem("header.snbase", "SNBase low bits", "M")
	fieldLength    = newItem("header.length", "Length Recovery", "M")
	fieldE         = newItem("header.e", "Header extension bit (E)", "M")
	fieldMask      = newItem("header.mask", "Mask", "M")
	fieldTS        = newItem("header.ts", "TS recovery", "M")
	fieldN         = newItem("header.n", "N", "M")
	fieldD         = newItem("header.d", "D", "M")
	fieldType      = newItem("header.type", "type", "M")
	fieldIndex     = newItem("header.index", "Index", "M")
	fieldOffset    = newItem("header.offset", "Offset", "M")
	fieldNA        = newItem("header.na", "NA", "M")
	fieldSNBaseExt = newItem("header.snbase_ext", "SNBase ext bits", "M")

	mediaPort        = newItem("media.port", "UDP destination port of media packets", "M")
	parityPort       = newItem("fec.port", "UDP destination port of FEC packets", "M")
	paritySourcePort = newItem("fec.source_port", "UDP source port of FEC packets", "M")

	fieldPT       = newItem("header.pt", "PT recovery", "M")
	parityPayload = newItem("fec.payload", "FEC payload", "M")
)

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

// and counts one more packet that broke a rule, and keeps the earliest. o is nil until one has.
func (o *Offender) and(at place, format string, args ...any) *Offender {
	if o == nil {
		return &Offender{at.frame, at.seq, fmt.Sprintf(format, args...), 1}
	}
	o.Count++
	if at.frame < o.Frame {
		o.Frame, o.Sequence, o.Reason = at.frame, at.seq, fmt.Sprintf(format, args...)
	}
	return o
}

// finding is what is known of one item.
type finding struct {
	tested           bool
	failure, warning *Offender
}

// findings is the checklist as it is filled in.
type findings []finding

// holds marks an item as tested and returns ok. The caller reports a failure, so that its
// arguments cost nothing on the packets that pass.
func (f findings) holds(i item, ok bool) bool {
	f[i].tested = true
	return ok
}

func (f findings) fail(i item, at place, format string, args ...any) {
	f.report(true, i, at, format, args...)
}

func (f findings) warn(i item, at place, format string, args ...any) {
	f.report(false, i, at, format, args...)
}

// report records a failure if strict, and otherwise a warning.
func (f findings) report(strict bool, i item, at place, format string, args ...any) {
	f[i].tested = true
	if strict {
		f[i].failure = f[i].failure.and(at, format, args...)
	} else {
		f[i].warning = f[i].warning.and(at, format, args...)
	}
}

// equal fails an item unless a field has the value wanted.
func (f findings) equal(i item, at place, field string, got, want uint32) {
	if !f.holds(i, got == want) {
		f.fail(i, at, "%s is %d, but should be %d", field, got, want)
	}
}
