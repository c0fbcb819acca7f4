package h701

import (
	"fmt"
	"slices"
	"testing"

	"github.com/nmosnode/nmosnode/transport/fec"
)

// damage returns a capture with one fault, and the place of the first frame that shows it.
type damage func(t *testing.T, s sender, o *Options) (recording, int)

// changed damages frames to a port, from the n-th on: one, or all.
func changed(port uint16, n int, all bool, change func(*frame)) damage {
	return func(t *testing.T, s sender, _ *Options) (recording, int) {
		r := s.record(t)
		first := r.index(port, n)
		for i := first; i == first || all && i < len(r); i++ {
			if r[i].to == port {
				change(&r[i])
			}
		}
		return r, first
	}
}

func inOneColumn(change func(*frame)) damage { return changed(5002, 12, false, change) }

// inEveryColumn leaves out the first column, which a wrong header could place before the capture.
func inEveryColumn(change func(*frame)) damage {
	return func(t *testing.T, s sender, o *Options) (recording, int) {
		r, first := changed(5002, 0, true, change)(t, s, o)
		port := r[first].to
		r = slices.Delete(r, first, first+1)
		return r, r.index(port, 0)
	}
}

func flip(at int, bits byte) func(*frame) { return func(f *frame) { f.data[at] ^= bits } }
func bump(at, n int) func(*frame)         { return func(f *frame) { add(f.data[at:], n) } }

func insert(b ...byte) func(*frame) {
	return func(f *frame) { f.data = slices.Insert(f.data, rtpHeader, b...) }
}

// inOneMedia damages a media packet before its parity is made, as a faulty sender would.
func inOneMedia(usual, faulty func([]byte) []byte) damage {
	return func(t *testing.T, s sender, _ *Options) (recording, int) {
		s.edit = func(i int, p []byte) []byte {
			if i == 70 {
				return faulty(p)
			}
			return usual(p)
		}
		r := s.record(t)
		return r, r.index(5000, 70)
	}
}

func asIs(p []byte) []byte { return p }

func setBits(at int, bits byte) func([]byte) []byte {
	return func(p []byte) []byte {
		p[at] |= bits
		return p
	}
}

func extension(words int) func([]byte) []byte {
	return func(p []byte) []byte { return withExtension(p, words) }
}

// renumbered closes up the FEC packets' sequence numbers after a change.
func renumbered(r recording) recording {
	for i, f := range r.to(5002) {
		f.data[2], f.data[3] = byte(i>>8), byte(i)
	}
	return r
}

// inHeader gives the damages to a field of the FEC header: in one packet, and in all.
func inHeader(changes ...func(*frame)) (list []damage) {
	for _, change := range changes {
		list = append(list, inOneColumn(change), inEveryColumn(change))
	}
	return list
}

var damages = map[item][]damage{
	enabling: {func(t *testing.T, s sender, _ *Options) (recording, int) { return s.record(t).to(5000), 0 }},
	disabling: {func(t *testing.T, s sender, o *Options) (recording, int) {
		r := s.record(t)
		o.Disabled = r.file()
		return r, r.index(5002, 0)
	}},
	matrixSize: {func(t *testing.T, s sender, _ *Options) (recording, int) {
		// ST 2022-5 allows the matrix, so its parity is made there and given the other header.
		s.format, s.matrix, s.packets = fec.ST20225, fec.Matrix{Columns: 41, Rows: 4}, 600
		r := s.record(t)
		for _, f := range r.to(5002) {
			p, h := f.data, slices.Clone(f.data[rtpHeader:])
			p[1] = 96
			copy(p[8:], []byte{0, 0, 0, 0, h[2], h[3], h[8], h[9], 0x80 | h[1], 0, 0, 0, h[4], h[5], h[6], h[7], 0, 41, 4, 0})
		}
		return r, r.index(5002, 0)
	}},
	parityCount: {
		func(t *testing.T, s sender, _ *Options) (recording, int) { // one column is not sent
			r := s.record(t)
			i := r.index(5002, 12)
			r = renumbered(slices.Delete(r, i, i+1))
			return r, r.index(5000, 42)
		},
		func(t *testing.T, s sender, _ *Options) (recording, int) { // nor is the last of any matrix
			n := 0
			r := renumbered(slices.DeleteFunc(s.record(t), func(f frame) bool {
				n += count(f.to == 5002)
				return f.to == 5002 && n%5 == 0
			}))
			return r, r.index(5000, 24)
		},
		func(t *testing.T, s sender, _ *Options) (recording, int) { // one is sent twice
			r := s.record(t)
			i := r.index(5002, 12)
			again := r[i]
			again.data = slices.Clone(again.data)
			return renumbered(slices.Insert(r, i+1, again)), i + 1
		},
	},

	mediaFormat: {
		changed(5000, 70, false, func(f *frame) { f.data = f.data[:8] }),
		changed(5000, 70, false, func(f *frame) { f.data = f.data[rtpHeader:] }),
		inOneMedia(asIs, func(p []byte) []byte { return append(setBits(0, 0x20)(p), 255) }),
	},
	parityFormat: {
		inOneColumn(func(f *frame) { f.data = f.data[:20] }),
		func(t *testing.T, s sender, _ *Options) (recording, int) {
			s.format = fec.ST20225
			r := s.record(t)
			return r, r.index(5002, 0)
		},
	},
	mediaLength: {
		changed(5000, 70, false, func(f *frame) { f.data, f.whole = f.data[:104], len(f.data) }),
		func(t *testing.T, s sender, _ *Options) (recording, int) { // among the last, which have no parity yet
			r := s.record(t)
			i := r.index(5000, 199)
			r[i].data = append(r[i].data, make([]byte, 1473-200)...)
			return r, i
		},
	},
	parityLength: {
		inOneColumn(func(f *frame) { f.data, f.whole = f.data[:104], len(f.data) }),
		func(t *testing.T, s sender, o *Options) (recording, int) { // the media just fits
			r := s.record(t)
			o.MTU = 228
			return r, r.index(5002, 0)
		},
	},

	mediaVersion: {changed(5000, 70, false, flip(0, 0xC0)), changed(5000, 0, true, flip(0, 0xC0))},
	mediaX:       {inOneMedia(asIs, extension(1)), inOneMedia(extension(1), asIs)},
	mediaCC:      {inOneMedia(asIs, setBits(0, 1))},
	mediaSequence: {
		changed(5000, 70, false, bump(2, -1)),
		changed(5000, 70, false, bump(2, 5000)),
		changed(5000, 70, false, bump(2, -5000)),
		changed(5000, 190, true, bump(2, -20000)),
		func(t *testing.T, s sender, _ *Options) (recording, int) {
			r := s.record(t)
			a, b := r.index(5000, 70), r.index(5000, 71)
			r[a], r[b] = r[b], r[a]
			return r, b
		},
		inOneMedia(asIs, func([]byte) []byte { return nil }), // the sender skips a number
	},
	mediaSSRC:      {changed(5000, 70, false, flip(11, 1)), changed(5000, 70, true, flip(8, 1))},
	mediaCSRC:      {inOneMedia(asIs, func(p []byte) []byte { return slices.Insert(p, rtpHeader, 9, 9, 9, 9) })},
	mediaExtension: {inOneMedia(extension(1), extension(2))},

	parityVersion: inHeader(flip(0, 0xC0)),
	parityP:       inHeader(flip(0, 0x20)),
	parityX:       inHeader(flip(0, 0x10)),
	parityCC:      inHeader(flip(0, 0x02)),
	parityM:       inHeader(flip(1, 0x80)),
	parityPT:      inHeader(flip(1, 0x01)),
	paritySequence: {
		inOneColumn(bump(2, -1)),
		inOneColumn(bump(2, 700)),
		changed(5002, 12, true, bump(2, 1)),
		changed(5002, 1, true, func(f *frame) { f.data[3] = 0 }),
		changed(5002, 15, true, bump(2, 1)), // between two matrices
	},
	paritySSRC:      inHeader(flip(11, 0x01)),
	parityCSRC:      inHeader(insert(9, 9, 9, 9)),
	parityExtension: inHeader(insert(0xBE, 0xDE, 0, 1, 7, 7, 7, 7)),

	fieldSNBase:    inHeader(bump(12, 1), bump(12, -1), bump(12, 15), bump(12, 20), bump(12, 300), bump(12, 0x4000)),
	fieldLength:    inHeader(flip(15, 0x01)),
	fieldE:         inHeader(flip(16, 0x80)),
	fieldMask:      inHeader(flip(19, 0x01)),
	fieldTS:        inHeader(flip(23, 0x01)),
	fieldN:         inHeader(flip(24, 0x80)),
	fieldD:         inHeader(flip(24, 0x40)),
	fieldType:      inHeader(flip(24, 0x08)),
	fieldIndex:     inHeader(flip(24, 0x01)),
	fieldOffset:    inHeader(flip(25, 0x01), flip(25, 0x02), flip(25, 0x04), flip(25, 0x05), flip(25, 0x80)),
	fieldNA:        inHeader(flip(26, 0x01), flip(26, 0x07), flip(26, 0x04), flip(26, 0x80)),
	fieldSNBaseExt: inHeader(flip(27, 0x01)),

	mediaPort: {func(t *testing.T, s sender, o *Options) (recording, int) {
		r := s.record(t)
		for i := range r {
			r[i].to++
		}
		o.Port += uint16(count(o.Port != 0))
		return r, 0
	}},
	parityPort: {
		inEveryColumn(func(f *frame) { f.to = 5004 }),
		inEveryColumn(func(f *frame) { f.to = 5001 }),
		inEveryColumn(func(f *frame) { f.to = 7000 }),
	},
	paritySourcePort: inHeader(func(f *frame) { f.from += 2 }),

	fieldPT:       inHeader(flip(16, 0x01)),
	parityPayload: inHeader(flip(100, 0x01), func(f *frame) { f.data = f.data[:100] }, func(f *frame) { f.data = append(f.data, 1) }),
}

func TestEachItemFailsAlone(t *testing.T) {
	for i, line := range checklist {
		id, list := line.ID, damages[item(i)]
		if len(list) == 0 {
			t.Errorf("nothing damages %s", id)
		}
		for k, damage := range list {
			for _, port := range []uint16{5000, 0} {
				t.Run(fmt.Sprintf("%s/%d/port=%d", id, k, port), func(t *testing.T) {
					o := Options{Profile: H701, Filter: Filter{Port: port}}
					r, first := damage(t, sender{}, &o)
					report := check(t, r, o)
					failed := report.with(Fail)
					if report.Passed || !slices.Equal(ids(failed), []string{id}) || len(report.with(Warning)) > 0 {
						t.Fatalf("got %q", report.faults())
					}
					if failed[0].First.Frame != first+1 {
						t.Errorf("frame %d is named, not %d: %q", failed[0].First.Frame, first+1, report.faults())
					}
				})
			}
		}
	}
}

func TestItemsOfTheOtherHeaderFailAlone(t *testing.T) {
	for i, change := range map[item]func(*frame){
		parityP: flip(12, 0x20), parityX: flip(12, 0x10), parityCC: flip(12, 1), parityM: flip(13, 0x80), parityPT: flip(1, 0x40),
		fieldE: flip(12, 0x80), fieldN: flip(23, 1), fieldPT: flip(13, 1), fieldSNBase: bump(14, 1), fieldTS: flip(19, 1),
		fieldLength: flip(21, 1), fieldOffset: bump(24, 64), fieldNA: bump(26, 64), parityPayload: flip(60, 1),
	} {
		for _, damage := range []damage{inOneColumn(change), inEveryColumn(change), changed(5004, 9, false, change)} {
			r, _ := damage(t, sender{format: fec.ST20225, matrix: fec.Matrix{Columns: 5, Rows: 4, RowParity: true}}, nil)
			if report := check(t, r, Options{}); !slices.Equal(ids(report.with(Fail)), []string{checklist[i].ID}) {
				t.Errorf("%s: got %q", checklist[i].ID, report.faults())
			}
		}
	}
}
