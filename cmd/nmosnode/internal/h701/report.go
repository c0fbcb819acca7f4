package h701

import (
	"fmt"
	"io"
	"net/netip"
	"strings"
)

// Verdict is the outcome of one item.
type Verdict string

// The verdicts. All but Warning are those of Appendix I.
const (
	Pass          Verdict = "OK"
	Fail          Verdict = "NG"
	NotApplicable Verdict = "N/A"
	Warning       Verdict = "WARN"
)

// Report is the outcome of Check.
type Report struct {
	// Passed is true if no item of any stream failed.
	Passed  bool     `json:"passed"`
	Streams []Stream `json:"streams"`
	// Unprotected lists the other RTP streams, which have no FEC and were not judged.
	Unprotected []netip.AddrPort `json:"unprotected,omitempty"`
}

// Stream is the checklist of one media stream.
type Stream struct {
	Source      netip.Addr     `json:"source"`
	Destination netip.AddrPort `json:"destination"`
	Profile     Profile        `json:"profile"`
	Passed      bool           `json:"passed"`
	// Columns and Rows are L and D of the first matrix.
	Columns       int `json:"columns"`
	Rows          int `json:"rows"`
	MediaPackets  int `json:"media_packets"`
	ColumnPackets int `json:"column_packets"`
	RowPackets    int `json:"row_packets"`
	// Recomputed counts the FEC packets whose media was all in the capture.
	Recomputed int `json:"recomputed"`
	// Missing counts media packets that the capture lacks, and Copies packets that it holds again.
	Missing int `json:"missing"`
	Copies  int `json:"copies"`
	// Joined counts packets that were split from frames joined by segmentation offload.
	Joined int     `json:"joined"`
	Tables []Table `json:"tables"`
}

// Table is one table of the checklist.
type Table struct {
	ID    string `json:"id"`
	Title string `json:"title"`
	Items []Item `json:"items"`
}

// Item is one line of a table.
type Item struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Level is M for mandatory or C for conditional.
	Level   string  `json:"level"`
	Verdict Verdict `json:"verdict"`
	// Result is what was measured, or why the item does not apply.
	Result string `json:"result,omitempty"`
	// First is the first packet behind a failure or a warning.
	First *Offender `json:"first_offender,omitempty"`
}

// Offender is a packet that broke a rule.
type Offender struct {
	// Frame numbers the capture's packets from 1, as Wireshark does.
	Frame    int    `json:"frame"`
	Sequence uint16 `json:"sequence"`
	Reason   string `json:"reason"`
	// Count is how often the item was broken in all.
	Count int `json:"count"`
}

func (s *stream) summary() Stream {
	r := Stream{
		Source: s.media.source, Destination: s.media.destination, Profile: s.profile, Passed: true,
		MediaPackets: s.media.packets - s.order.copies, Missing: s.order.missing, Copies: s.order.copies, Joined: s.joined,
	}
	if shapes := s.shapes(column); len(shapes) > 0 {
		r.Columns, r.Rows = shapes[0].offset, shapes[0].na
	}
	for _, t := range s.tracks {
		r.Recomputed += t.recomputed
		r.Copies += t.copies
		if t.dimension == column {
			r.ColumnPackets = t.packets
		} else {
			r.RowPackets = t.packets
		}
	}
	for _, t := range tables {
		table := Table{ID: t.id, Title: t.title}
		for i := t.first; i <= t.last; i++ {
			line := s.line(i)
			r.Passed = r.Passed && line.Verdict != Fail
			table.Items = append(table.Items, line)
		}
		r.Tables = append(r.Tables, table)
	}
	return r
}

func (s *stream) line(i item) Item {
	f, line := s.findings[i], checklist[i]
	if !f.tested {
		line.Verdict, line.Result = NotApplicable, s.whyUntested(i)
		return line
	}
	line.Verdict, line.Result = Pass, s.result(i)
	switch {
	case f.failure != nil:
		line.Verdict, line.First = Fail, f.failure
	case f.warning != nil:
		line.Verdict, line.First = Warning, f.warning
	}
	return line
}

// whyUntested says why an item was not tested.
func (s *stream) whyUntested(i item) string {
	switch i {
	case disabling:
		return "takes a second capture, with FEC off"
	case paritySSRC, fieldMask, fieldD, fieldType, fieldIndex, fieldSNBaseExt:
		if s.layout == layout5 {
			return "not in ST 2022-5"
		}
	}
	return "no packets to judge by"
}

// result fills the Result column for the items that measure something.
func (s *stream) result(i item) string {
	var parts []string
	switch i {
	case disabling:
		return fmt.Sprintf("%d media packets", s.withoutParity)
	case matrixSize:
		for _, c := range s.shapes(column) {
			parts = append(parts, fmt.Sprintf("(L, D) = (%d, %d), L*D = %d", c.offset, c.na, c.span()))
		}
	case parityCount:
		for _, c := range s.shapes(column) {
			if s.findings[i].failure == nil {
				parts = append(parts, fmt.Sprintf("%d per %d", c.offset, c.span()))
			}
		}
	case mediaLength, parityLength:
		longest := [...]int{s.longestMedia, s.longestParity}[i-mediaLength]
		return fmt.Sprintf("MTU = %d, length = %d", s.mtu, longest)
	case mediaSSRC:
		return fmt.Sprintf("0x%08x", s.first.ssrc)
	case mediaPort:
		return fmt.Sprint(s.media.destination.Port())
	case parityPort, paritySourcePort:
		for _, t := range s.tracks {
			port := [...]uint16{t.flow.destination.Port(), t.flow.sourcePorts[0]}[i-parityPort]
			parts = append(parts, fmt.Sprintf("%v %d", t.dimension, port))
		}
	}
	return strings.Join(parts, "; ")
}

// Print writes the report as text.
func (r *Report) Print(w io.Writer) {
	failed, warned := 0, 0
	for _, s := range r.Streams {
		s.printHeading(w)
		for _, t := range s.Tables {
			fmt.Fprintf(w, "\n%s  %s\n", t.ID, t.Title)
			for _, line := range t.Items {
				text := fmt.Sprintf("  %-4s  %s  %-38s %s", line.Verdict, line.Level, line.Name, line.Result)
				fmt.Fprintln(w, strings.TrimRight(text, " "))
				if o := line.First; o != nil {
					fmt.Fprintf(w, "           frame %d, sequence number %d: %s (%d in all)\n", o.Frame, o.Sequence, o.Reason, o.Count)
				}
				failed += count(line.Verdict == Fail)
				warned += count(line.Verdict == Warning)
			}
		}
		fmt.Fprintln(w)
	}
	for _, destination := range r.Unprotected {
		fmt.Fprintf(w, "The RTP stream to %v has no FEC, and was not judged.\n", destination)
	}
	fmt.Fprintf(w, "%s: %d failed, %d warned\n", outcome(r.Passed), failed, warned)
}

func outcome(passed bool) string {
	if passed {
		return "PASSED"
	}
	return "FAILED"
}

func (s *Stream) printHeading(w io.Writer) {
	fmt.Fprintf(w, "Stream from %v to %v, profile %s\n", s.Source, s.Destination, s.Profile)
	fmt.Fprintf(w, "%d media, %d column and %d row packets; %d of the %d FEC packets recomputed\n",
		s.MediaPackets, s.ColumnPackets, s.RowPackets, s.Recomputed, s.ColumnPackets+s.RowPackets)
	if s.Missing > 0 {
		fmt.Fprintf(w, "The capture lacks %d media packets.\n", s.Missing)
	}
	if s.Copies > 0 {
		fmt.Fprintf(w, "%d packets are exact copies of others, and were passed over.\n", s.Copies)
	}
	if s.Joined > 0 {
		fmt.Fprintf(w, "%d packets shared frames through segmentation offload, and were split.\n", s.Joined)
	}
}
