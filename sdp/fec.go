package sdp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	pion "github.com/pion/sdp/v3"
)

// FEC describes the repair flows of a leg.
type FEC struct {
	Format FECFormat
	// Address takes both flows.
	Address netip.Addr
	// RowPort is 0 where only the column flow is described. Rows may arrive all the same.
	ColumnPort, RowPort uint16
	// Columns and Rows are L and D, or 0 where unstated. Marshal needs them for FECST2022Part1.
	Columns, Rows int
	// RepairWindow is how long a receiver should wait for repair. Zero means unstated; for
	// FECST2022Part1, which requires it, Marshal then writes 200 ms.
	RepairWindow time.Duration
	// PayloadType is that of the parity packets. Zero is written as 96 for ST 2022-1
	// and 99 for ST 2022-5.
	PayloadType uint8
}

// FECFormat is the header of the parity packets, which also selects their form in SDP.
type FECFormat uint8

// The FEC formats.
const (
	FECUnstated    FECFormat = iota // RFC 6364's UDP/FEC: the packets must tell
	FECST2022Part1                  // RFC 6015's 1d-interleaved-parityfec
	FECST2022Part5                  // ST 2022-8's SMPTE2022-5-FEC
)

const (
	encodingPart1 = "1d-interleaved-parityfec"
	encodingPart5 = "SMPTE2022-5-FEC"
	// IANA gives this id to a sliding-window code (RFC 8681), but IS-05 and ST 2022-8 use it
	// for XOR parity. The registered code always comes with an fssi parameter.
	xorEncodingID       = "10"
	defaultRepairWindow = 200 * time.Millisecond
)

// foreignFEC lists repair payloads that are no media, and that we cannot decode.
var foreignFEC = []string{"parityfec", "ulpfec", "flexfec", "flexfec-03", "raptorfec", "rtx"}

func (s *section) encoding() string { return s.encodingOf(s.format()) }

func (s *section) encodingOf(format string) string {
	f, _ := s.first("rtpmap:" + format)
	name, _, _ := strings.Cut(f.value, "/")
	return strings.ToLower(strings.TrimSpace(name))
}

func (s *section) fecFormat() FECFormat {
	switch s.encoding() {
	case encodingPart1:
		return FECST2022Part1
	case strings.ToLower(encodingPart5):
		return FECST2022Part5
	}
	return FECUnstated
}

func (s *section) isRepair() bool {
	return s.proto() == protoFEC || len(s.attributes["fec-repair-flow"]) > 0 ||
		s.fecFormat() != FECUnstated || slices.Contains(foreignFEC, s.encoding())
}

func (s *section) isXORParity() bool {
	if s.fecFormat() != FECUnstated {
		return true
	}
	f, _ := s.first("fec-repair-flow")
	params := parseParams(f.value)
	id, _ := params.Get("encoding-id")
	_, registered := params.Get("fssi")
	return id == xorEncodingID && !registered && !slices.Contains(foreignFEC, s.encoding())
}

// repairSections returns the flows that protect s and that we can decode, in the order listed.
func (d *document) repairSections(s *section) []*section {
	var candidates []*section
	// "FEC" is RFC 4756's older name for the grouping.
	groups := d.groups("FEC-FR", "FEC")
	for _, group := range groups {
		if slices.Contains(group, s) {
			candidates = append(candidates, group...)
		}
	}
	if len(groups) == 0 {
		// With no group, a repair flow belongs to the media above it.
		for _, next := range d.media[slices.Index(d.media, s)+1:] {
			if !next.isRepair() {
				break
			}
			candidates = append(candidates, next)
		}
	}
	var repairs []*section
	seen := map[*section]bool{}
	for _, c := range candidates {
		switch {
		case seen[c] || !c.isRepair() || c.port() == 0:
		case c.isXORParity():
			repairs = append(repairs, c)
		default:
			d.warn(c.start.errorf("ignored: this repair flow is not ST 2022-1 or ST 2022-5 parity"))
		}
		seen[c] = true
	}
	return repairs
}

func (d *document) readFEC(s *section) (*FEC, error) {
	repairs := d.repairSections(s)
	if len(repairs) == 0 {
		return nil, nil
	}
	fec, err := repairs[0].readRepair()
	if err != nil || len(repairs) == 1 {
		return fec, err
	}
	for _, extra := range repairs[2:] {
		d.warn(extra.start.errorf("ignored: a leg has at most two repair flows"))
	}
	row, err := repairs[1].readRepair()
	if err != nil {
		return nil, err
	}
	// Columns come first, unless the matrices say otherwise: a row has offset 1.
	if fec.Columns == 1 && row.Columns > 1 {
		fec, row = row, fec
		slices.Reverse(repairs[:2])
	}
	if row.Address != fec.Address {
		d.warn(repairs[1].start.errorf("ignored: IS-05 has one address for both repair flows, and the columns go to %s", fec.Address))
		return fec, nil
	}
	fec.RowPort = row.ColumnPort
	return fec, nil
}

// readRepair reads one repair flow as if it carried columns. Its matrix and window are only
// advice, since every parity packet describes itself, so bad values count as unstated.
func (s *section) readRepair() (*FEC, error) {
	address, _, err := s.readConnection()
	if err != nil {
		return nil, err
	}
	fec := &FEC{Format: s.fecFormat(), Address: address, ColumnPort: s.port()}
	if pt, err := strconv.ParseUint(s.format(), 10, 7); err == nil && fec.Format != FECUnstated {
		fec.PayloadType = uint8(pt)
	}
	number := func(text string) int { return int(numberOrZero(text, 31)) }
	if f, ok := s.first("repair-window"); ok {
		if ms, ok := strings.CutSuffix(strings.ToLower(f.value), "ms"); ok {
			fec.RepairWindow = time.Duration(number(ms)) * time.Millisecond
		} else {
			fec.RepairWindow = time.Duration(number(strings.TrimSuffix(ms, "us"))) * time.Microsecond
		}
	}
	fmtp, _ := s.forFormat("fmtp")
	// RFC 6015's example, unlike its text, writes "L:5".
	for _, p := range parseParams(strings.ReplaceAll(fmtp.value, ":", "=")) {
		switch strings.ToLower(p.Name) {
		case "l":
			fec.Columns = number(p.Value)
		case "d":
			fec.Rows = number(p.Value)
		case "repair-window":
			fec.RepairWindow = time.Duration(number(p.Value)) * time.Microsecond
		}
	}
	return fec, nil
}

// flows returns the number of repair flows.
func (f *FEC) flows() int {
	switch {
	case f == nil:
		return 0
	case f.RowPort == 0:
		return 1
	}
	return 2
}

// repairSection describes the columns (flow 0) or rows (flow 1) of the legs of one section.
func (d *Description) repairSection(legs []Leg, flow int, mid string) *pion.MediaDescription {
	leg := legs[0]
	f := leg.FEC
	port, offset, count := f.ColumnPort, f.Columns, f.Rows
	if flow == 1 {
		// RFC 6015 knows only columns. A row covers the packets of a matrix one wide and L deep.
		port, offset, count = f.RowPort, 1, f.Columns
	}
	m := newMediaSection("application", netip.AddrPortFrom(f.Address, port), leg.TTL)
	// FFmpeg copies a transport stream's filter to the sections after it, and fails on a second join.
	if !d.isOneLegMP2T() {
		addAttributes(m, sourceFilter(f.Address, leg.Source, legs[len(legs)-1].Source)...)
	}
	switch f.Format {
	case FECST2022Part1:
		pt := cmp.Or(f.PayloadType, 96)
		d.setPayload(m, pt)
		addAttributes(m,
			fmt.Sprintf("rtpmap:%d %s/%d", pt, encodingPart1, d.Media.ClockRate),
			fmt.Sprintf("fmtp:%d L=%d; D=%d; repair-window=%d", pt, offset, count, cmp.Or(f.RepairWindow, defaultRepairWindow).Microseconds()))
	case FECST2022Part5:
		pt := cmp.Or(f.PayloadType, 99)
		d.setPayload(m, pt)
		addAttributes(m, fmt.Sprintf("rtpmap:%d %s/%d", pt, encodingPart5, d.Media.ClockRate))
	default:
		m.MediaName.Protos = strings.Split(protoFEC, "/")
	}
	if f.Format != FECST2022Part1 {
		addAttributes(m, "fec-repair-flow: encoding-id="+xorEncodingID)
		if f.RepairWindow > 0 {
			addAttributes(m, fmt.Sprintf("repair-window:%dus", f.RepairWindow.Microseconds()))
		}
	}
	addAttributes(m, d.clockAttributes(leg)...)
	addAttributes(m, "mid:"+mid)
	return m
}
