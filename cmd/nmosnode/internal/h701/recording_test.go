package h701

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nmosnode/nmosnode/transport/fec"
)

// frame is a UDP datagram between two hosts 10.0.0.x.
type frame struct {
	host     byte
	from, to uint16
	data     []byte
	// whole, if set, is the length of a datagram of which this is the first fragment.
	whole int
}

// recording is a capture that a test can damage.
type recording []frame

func (r recording) file() *bytes.Reader {
	le, be := binary.LittleEndian, binary.BigEndian
	b := []byte{0xd4, 0xc3, 0xb2, 0xa1, 2, 0, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff, 0, 0, 101, 0, 0, 0}
	for i, f := range r {
		n := 28 + len(f.data)
		for _, field := range []int{i / 1000, i % 1000 * 1000, n, n} {
			b = le.AppendUint32(b, uint32(field))
		}
		b = be.AppendUint16(append(b, 0x45, 0), uint16(n))
		b = append(b, 0, 0, byte(0x20*count(f.whole > 0)), 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2+f.host)
		for _, field := range []uint16{f.from, f.to, uint16(8 + cmp.Or(f.whole, len(f.data))), 0} {
			b = be.AppendUint16(b, field)
		}
		b = append(b, f.data...)
	}
	return bytes.NewReader(b)
}

// index returns the place of the n-th frame to a port.
func (r recording) index(port uint16, n int) int {
	return slices.IndexFunc(r, func(f frame) bool {
		n -= count(f.to == port)
		return n < 0
	})
}

func (r recording) to(port uint16) recording {
	return slices.DeleteFunc(slices.Clone(r), func(f frame) bool { return f.to != port })
}

// sender describes a conforming stream to port 5000. The zero value is H.701 with L = 5 and D = 4.
type sender struct {
	format  fec.Format
	matrix  fec.Matrix
	packets int
	seed    uint64
	// edit changes media packet i before it is protected. Nil leaves it out.
	edit func(i int, p []byte) []byte
}

func (s sender) record(t testing.TB) (r recording) {
	t.Helper()
	encoder, err := fec.NewEncoder(cmp.Or(s.format, fec.ST20221), cmp.Or(s.matrix, fec.Matrix{Columns: 5, Rows: 4}))
	if err != nil {
		t.Fatal(err)
	}
	random := rand.NewChaCha8([32]byte{byte(s.seed)})
	for i := range cmp.Or(s.packets, 200) {
		p := binary.BigEndian.AppendUint16([]byte{0x80, typeMP2T}, uint16(65480+i+1000*int(s.seed)))
		p = binary.BigEndian.AppendUint32(p, uint32(i*i+90*i))
		p = append(append(p, 1, 2, 3, 4), make([]byte, tsPacket)...)
		_, _ = random.Read(p[rtpHeader:])
		p[rtpHeader] = tsSync
		if s.edit != nil {
			if p = s.edit(i, p); p == nil {
				continue
			}
		}
		r = append(r, frame{from: 4000, to: 5000, data: p})
		encoder.Push(p, func(d fec.Dimension, parity []byte) {
			r = append(r, frame{from: 4000, to: 5002 + 2*uint16(d), data: bytes.Clone(parity)})
		})
	}
	return r
}

// withExtension gives a packet a header extension of so many words.
func withExtension(p []byte, words int) []byte {
	p = slices.Insert(p, rtpHeader, append([]byte{0xBE, 0xDE, 0, byte(words)}, make([]byte, 4*words)...)...)
	p[0] |= 0x10
	return p
}

// add adds to the 16-bit field at the start of b.
func add(b []byte, n int) { binary.BigEndian.PutUint16(b, be16(b)+uint16(n)) }

func check(t testing.TB, r recording, o Options) *Report {
	t.Helper()
	report, err := Check(r.file(), o)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

// with returns the items of a report that have a verdict.
func (r *Report) with(v Verdict) (list []Item) {
	for _, s := range r.Streams {
		for _, table := range s.Tables {
			for _, line := range table.Items {
				if line.Verdict == v {
					list = append(list, line)
				}
			}
		}
	}
	return list
}

func ids(list []Item) (ids []string) {
	for _, line := range list {
		ids = append(ids, line.ID)
	}
	return ids
}

// faults returns the failures and warnings as they are printed.
func (r *Report) faults() (list []string) {
	for _, line := range slices.Concat(r.with(Fail), r.with(Warning)) {
		list = append(list, string(line.Verdict)+" "+line.ID+": "+line.First.Reason)
	}
	return list
}
