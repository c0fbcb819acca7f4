package h701

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/transport/fec"
)

func TestMediaIsNeverTakenForParity(t *testing.T) {
	header1 := []byte{0, 0, 0, 0, 0x80, 0, 0, 0, 0, 0, 0, 0, 0, 5, 4, 0}
	header5 := []byte{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0x40, 1, 0}
	for name, payload := range map[string]func(i int, seq []byte) []byte{
		"stuffing whose continuity counter runs": func(i int, _ []byte) []byte {
			return append([]byte{tsSync, 0x1F, 0xFF, byte(0x10 | i&15)}, bytes.Repeat([]byte{0xFF}, 184)...)
		},
		"its own sequence number":        func(_ int, seq []byte) []byte { return slices.Concat(seq, seq, bytes.Repeat([]byte{9}, 60)) },
		"a constant ST 2022-1 header":    func(int, []byte) []byte { return header1 },
		"a constant ST 2022-5 header":    func(int, []byte) []byte { return header5 },
		"an ST 2022-1 header that moves": func(_ int, seq []byte) []byte { return slices.Concat(seq, header1[2:]) },
		"an ST 2022-5 header that moves": func(_ int, seq []byte) []byte { return slices.Concat(header5[:2], seq, header5[4:]) },
	} {
		for _, format := range []fec.Format{fec.ST20221, fec.ST20225} {
			s := sender{format: format, matrix: fec.Matrix{Columns: 5, Rows: 14, RowParity: true}, packets: 1000}
			s.edit = func(i int, p []byte) []byte {
				p[1] = 97
				return append(p[:rtpHeader], payload(i, p[2:4])...)
			}
			var legs recording
			for _, f := range s.record(t) {
				legs = append(legs, f, frame{host: 1, from: f.from, to: f.to, data: f.data})
			}
			report, err := Check(legs.file(), Options{})
			if err != nil {
				t.Errorf("%s, ST %v: %v", name, format, err)
			} else if len(report.Streams) != 2 || len(report.faults()) > 0 || report.Streams[1].MediaPackets != 1000 {
				t.Errorf("%s, ST %v: %d streams, %q", name, format, len(report.Streams), report.faults())
			}
		}
	}
}

func TestConfiguredPorts(t *testing.T) {
	// With one column, only the port tells ST 2022-5's columns from rows.
	for _, s := range []sender{{}, {format: fec.ST20225, matrix: fec.Matrix{Columns: 1, Rows: 4}}} {
		r := s.record(t)
		for i := range r {
			if f := &r[i]; f.to == 5000 {
				f.to = 5001
			} else {
				f.from, f.to = 4100, 7000
			}
		}
		o := Options{Filter: Filter{Port: 5001}, FECPorts: []uint{7000}, FECSourcePorts: []uint{4100}}
		if report := check(t, r, o); len(report.faults()) > 0 || report.Streams[0].ColumnPackets == 0 {
			t.Errorf("%v: %q", s.format, report.faults())
		}
	}
	// A sender must follow its configuration, so the defaults then fail.
	report := check(t, sender{}.record(t), Options{Filter: Filter{Port: 5000}, FECPorts: []uint{7000}, FECSourcePorts: []uint{4100}})
	if !slices.Equal(ids(report.with(Fail)), []string{"fec.port", "fec.source_port"}) {
		t.Errorf("%q", report.faults())
	}
}

func TestLengthRecoveryThatHoldsTheMatrixIsNamed(t *testing.T) {
	r := sender{format: fec.ST20225, matrix: fec.Matrix{Columns: 5, Rows: 14}, packets: 500}.record(t)
	for _, f := range r.to(5002) {
		f.data[20], f.data[21] = 5, 14
	}
	for _, part := range []recording{r, r[200:220]} { // The second holds no whole column.
		if faults := check(t, part, Options{}).faults(); len(faults) != 1 || !strings.Contains(faults[0], "L = 5 and D = 14; it should be 0") {
			t.Errorf("%q", faults)
		}
	}
}
