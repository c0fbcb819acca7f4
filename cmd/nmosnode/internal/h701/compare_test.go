package h701

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
)

// brief lists what a comparison found.
func (c *Comparison) brief() string {
	s := fmt.Sprintf("%s %d/%d", outcome(c.Passed), c.Identical, c.Sent)
	for i, o := range []*Offender{c.Missing, c.Different, c.Unsent} {
		if o != nil {
			s += fmt.Sprintf(" %s=%d@%d", []string{"missing", "different", "unsent"}[i], o.Count, o.Sequence-65480)
		}
	}
	for i, n := range []int{c.Before, c.After, c.Repeated, c.Reordered} {
		if n > 0 {
			s += fmt.Sprintf(" %s=%d", []string{"before", "after", "repeated", "reordered"}[i], n)
		}
	}
	return s
}

func edited(r recording, i int, change func(*frame)) recording {
	r = slices.Clone(r)
	r[i].data = bytes.Clone(r[i].data)
	change(&r[i])
	return r
}

func compare(sent recording, received *bytes.Reader, o CompareOptions) string {
	c, err := Compare(Side{File: sent.file()}, Side{File: received}, o)
	if err != nil {
		return err.Error()
	}
	return c.brief()
}

func TestComparePackets(t *testing.T) {
	sent := sender{}.record(t)
	m := sent.to(5000)
	for _, c := range []struct {
		sent, received recording
		o              CompareOptions
		want           string
	}{
		{sent, m, CompareOptions{}, "PASSED 200/200"},
		{slices.Concat(sent[:9], sent[8:]), m, CompareOptions{}, "PASSED 200/200"},
		{sent, slices.Concat(m[:55], m[58:]), CompareOptions{Overlap: true}, "FAILED 197/200 missing=3@55"},
		{sent, edited(m, 60, flip(99, 1)), CompareOptions{}, "FAILED 199/200 different=1@60"},
		{sent, edited(m, 60, func(f *frame) { f.data = append(f.data, 0) }), CompareOptions{}, "FAILED 199/200 different=1@60"},
		{sent, edited(m, 60, flip(11, 1)), CompareOptions{}, "FAILED 199/200 different=1@60"},
		{sent, edited(m, 60, flip(11, 1)), CompareOptions{IgnoreSSRC: true}, "PASSED 200/200"},
		{sent, slices.Concat(m[1:50], m[:1], m[49:]), CompareOptions{}, "PASSED 200/200 repeated=1 reordered=1"},
		{sent, m[10:195], CompareOptions{}, "FAILED 185/200 before=10 after=5"},
		{sent, m[10:195], CompareOptions{Overlap: true}, "PASSED 185/200 before=10 after=5"},
		{m[10:195], m, CompareOptions{}, "FAILED 185/185 unsent=15@0"},
		{m[10:195], m, CompareOptions{Overlap: true}, "PASSED 185/185"},
		{slices.Concat(m[:55], m[56:]), m, CompareOptions{Overlap: true}, "FAILED 199/199 unsent=1@55"},
		{m[:100], m[100:], CompareOptions{}, errUnrelated.Error()},
	} {
		if got := compare(c.sent, c.received.file(), c.o); !strings.HasPrefix(got, c.want) || got != c.want && c.want != errUnrelated.Error() {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestCompareAcrossTurnsOfTheSequence(t *testing.T) {
	m := sender{packets: 140000, edit: func(_ int, p []byte) []byte { return p[:16] }}.record(t).to(5000)
	if got, want := compare(m, slices.Concat(m[70000:80000], m[80001:90000]).file(), CompareOptions{Overlap: true}),
		fmt.Sprintf("FAILED 19999/140000 missing=1@%d before=70000 after=50000", 80000-65536); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if got := compare(m[70000:], m.file(), CompareOptions{Overlap: true}); got != "PASSED 70000/70000" {
		t.Error(got)
	}
}

func TestComparePayloads(t *testing.T) {
	// Stretches of stuffing lie among the programme, and at its start.
	sent := sender{edit: func(i int, p []byte) []byte {
		if i%20 < 6 {
			return payloadKinds[2](i, p)
		}
		return p
	}}.record(t)
	m := sent.to(5000)
	for _, c := range []struct {
		received recording
		overlap  bool
		want     string
	}{
		{m, false, "PASSED 200/200"},
		{slices.Concat(m[:55], m[58:]), true, "FAILED 197/200 missing=3@55"},
		{slices.Concat(m[:42], m[43:]), true, "FAILED 199/200 missing=1@45"}, // which one cannot be told
		{edited(m, 70, flip(99, 1)), false, "FAILED 199/200 different=1@70"},
		{m[23:195], false, "FAILED 172/200 before=23 after=5"},
		{m[23:195], true, "PASSED 172/200 before=23 after=5"},
		{slices.Concat(m, m[:1]), false, "FAILED 200/200 unsent=1@199"},
	} {
		var raw []byte
		var repacked, renumbered recording
		for i, f := range c.received {
			raw = append(raw, f.data[rtpHeader:]...)
			renumbered = append(renumbered, frame{to: 7000, data: slices.Concat([]byte{0x80, 33, 0, byte(i), 0, 0, 0, 0, 0, 0, 0, 0}, f.data[rtpHeader:])})
		}
		for chunk := range slices.Chunk(raw, 7*tsPacket) {
			repacked = append(repacked, frame{to: 7000, data: chunk})
		}
		for i, received := range []*bytes.Reader{bytes.NewReader(raw), repacked.file(), renumbered.file()} {
			if got := compare(sent, received, CompareOptions{Overlap: c.overlap, Payloads: i == 2}); got != c.want {
				t.Errorf("form %d: got %q, want %q", i, got, c.want)
			}
		}
	}
	if got := compare(sent, bytes.NewReader(make([]byte, 5000)), CompareOptions{}); !strings.HasPrefix(got, errUnrelated.Error()) {
		t.Error(got)
	}
}

func TestCompareTwoStreamsOfOneCapture(t *testing.T) {
	r := sender{}.record(t)
	for _, f := range r.to(5000) {
		f.to = 7000
		r = append(r, f)
	}
	file := r.file()
	for ports, want := range map[[2]uint16]string{
		{5000, 7000}: "",
		{0, 7000}:    "sent: choose one stream",
		{5000, 5000}: "the same stream",
		{5000, 8000}: "received: the capture holds no RTP media stream on port 8000",
	} {
		c, err := Compare(Side{file, Filter{Port: ports[0]}}, Side{file, Filter{Port: ports[1]}}, CompareOptions{})
		if want == "" && (err != nil || !c.Passed) || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%v: %+v, %v", ports, c, err)
		}
	}
}
