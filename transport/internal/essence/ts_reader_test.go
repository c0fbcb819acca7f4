package essence

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

const (
	testPID     = 0x100
	packetTicks = 2700 // 100 µs for each packet of constantTS
	packetTime  = 100 * time.Microsecond
)

// tsPacket returns a packet that carries its number.
func tsPacket(n, size int) []byte {
	p := make([]byte, size)
	copy(p, []byte{0x47, 0x01, 0x00, 0x10})
	binary.BigEndian.PutUint32(p[20:], uint32(n))
	return p
}

func setPCR(p []byte, pid uint16, value uint64) {
	binary.BigEndian.PutUint16(p[1:], pid)
	base, ext := value/300%(1<<33), value%300
	copy(p[3:], []byte{0x30, 7, 0x10, byte(base >> 25), byte(base >> 17), byte(base >> 9), byte(base >> 1), byte(base<<7 | 0x7E | ext>>8), byte(ext)})
}

// constantTS returns a stream of constant rate, with a PCR in packet 3 and each 50th after it.
func constantTS(packets, size int, firstPCR uint64) []byte {
	var ts []byte
	for n := range packets {
		p := tsPacket(n, size)
		if n%50 == 3 {
			setPCR(p, testPID, firstPCR+uint64(n)*packetTicks)
		}
		ts = append(ts, p...)
	}
	return ts
}

// m2ts puts an arrival time before each packet.
func m2ts(ts []byte, first uint32) (out []byte) {
	for p := range slices.Chunk(ts, TSSize) {
		out = append(binary.BigEndian.AppendUint32(out, first), p...)
		first += packetTicks
	}
	return out
}

// sparseTS has ten packets for each PCR, which is given in seconds.
func sparseTS(pcrs ...float64) (ts []byte) {
	for n := range 10 * len(pcrs) {
		p := tsPacket(n, TSSize)
		if n%10 == 0 {
			setPCR(p, testPID, uint64(pcrs[n/10]*PCRHz))
		}
		ts = append(ts, p...)
	}
	return ts
}

// tsSizes are those of the packets that are carried.
var tsSizes = [...]int{TSSize, TSLongSize}

func readAll(r Reader, limit int) (packets []Packet, data []byte, err error) {
	for len(packets) < limit {
		p, err := r.Next(nil)
		if err != nil {
			return packets, data, err
		}
		packets, data = append(packets, p), append(data, p.Payload...)
	}
	return packets, data, nil
}

func TestParsePCR(t *testing.T) {
	// Base 0x123456789 and extension 0x12B on PID 0x1ABC, with the discontinuity flag.
	p := append([]byte{0x47, 0x5A, 0xBC, 0x20, 183, 0x90, 0x91, 0xA2, 0xB3, 0xC4, 0xFF, 0x2B}, make([]byte, 176)...)
	if got, ok := ParsePCR(p); !ok || got != (PCR{0x1ABC, 0x123456789*300 + 0x12B, true}) {
		t.Errorf("got %+v, %v", got, ok)
	}
	p[1] |= 0x80
	if _, ok := ParsePCR(p); ok {
		t.Error("took the PCR of a packet with transport_error_indicator set")
	}
}

func TestTSReaderKeepsTheBytesAndTheRate(t *testing.T) {
	plain := constantTS(700, TSSize, 0)
	edit := func(f func(n int, p []byte)) []byte {
		ts := bytes.Clone(plain)
		for n := range 700 {
			f(n, ts[n*TSSize:])
		}
		return ts
	}
	flagged := slices.Concat(plain, constantTS(700, TSSize, 800*packetTicks))
	flagged[703*TSSize+5] |= 0x80
	for name, c := range map[string]struct {
		in, want  []byte // want is nil if it equals in
		size, per int
		loop      bool
	}{
		"188":         {in: plain},
		"a short end": {in: constantTS(703, TSSize, 0)},
		"204":         {in: constantTS(700, TSLongSize, 0), size: TSLongSize, per: 6},
		"192":         {in: m2ts(plain, 0), want: plain},
		"192, whose times start with a sync byte": {in: m2ts(plain, 0x47470000), want: plain},
		"192, cut anywhere":                       {in: slices.Concat(m2ts(plain, 0)[:99*M2TSSize+60], m2ts(plain, 0)[99*M2TSSize:], []byte("1234G")), want: plain},
		"192 in a loop":                           {in: m2ts(plain[:699*TSSize], 0x47000000), want: bytes.Repeat(plain[:699*TSSize], 7), loop: true},
		"PCR wrap":                                {in: constantTS(700, TSSize, pcrWrap-300*packetTicks)},
		"jump back":                               {in: slices.Concat(plain, plain)},
		"jump ahead":                              {in: slices.Concat(plain, constantTS(700, TSSize, 60*PCRHz))},
		"flagged splice":                          {in: flagged},
		"loop":                                    {in: plain[:699*TSSize], want: bytes.Repeat(plain[:699*TSSize], 70), loop: true},
		"junk at first":                           {in: slices.Concat([]byte("GGG junk"), plain), want: plain},
		"junk between":                            {in: slices.Concat(plain[:99*TSSize], []byte("junk G"), plain[99*TSSize:]), want: plain},
		"a cut packet":                            {in: slices.Concat(plain[:99*TSSize+60], plain[99*TSSize:]), want: plain},
		"a cut end":                               {in: slices.Concat(plain, plain[:100]), want: plain},
		"two programmes": {in: edit(func(n int, p []byte) {
			if n%50 == 20 {
				setPCR(p, testPID+1, 999*PCRHz+uint64(n)*2*packetTicks)
			}
		})},
		"one bad PCR": {in: edit(func(n int, p []byte) {
			if n == 303 {
				setPCR(p, testPID, 77*PCRHz)
			}
		})},
	} {
		t.Run(name, func(t *testing.T) {
			if c.want == nil {
				c.want = c.in
			}
			if c.size == 0 {
				c.size, c.per = TSSize, 7
			}
			var source io.Reader = bytes.NewReader(c.in)
			limit := len(c.want) / c.size / c.per
			if !c.loop {
				source, limit = iotest.HalfReader(source), limit+2
			}
			packets, data, err := readAll(NewTSReader(source, c.loop, testMaxPayload, 0), limit)
			if c.loop != (err == nil) || !c.loop && !errors.Is(err, io.EOF) || !bytes.Equal(data, c.want) {
				t.Fatalf("read %d bytes of %d, then %v", len(data), len(c.want), err)
			}
			for i, p := range packets {
				n := i * c.per
				if p.At != time.Duration(n)*packetTime || p.Ticks != uint64(n)*9 || p.Marker {
					t.Fatalf("packet %d is at %v, tick %d", n, p.At, p.Ticks)
				}
			}
		})
	}
}

func TestTSReaderFollowsAVariableRate(t *testing.T) {
	var ts []byte
	var want []time.Duration
	for interval := range 2000 {
		count := 1 + interval*7%23
		for i := range count {
			p := tsPacket(i, TSSize)
			if i == 0 {
				setPCR(p, testPID, uint64(interval)*PCRHz/25)
			}
			ts = append(ts, p...)
			if interval < 1999 {
				want = append(want, time.Duration(interval*count+i)*40*time.Millisecond/time.Duration(count))
			}
		}
	}
	packets, _, _ := readAll(NewTSReader(bytes.NewReader(ts), false, TSSize, 0), len(want))
	for i, at := range want {
		if (packets[i].At - at).Abs() > 38 { // one tick of 27 MHz
			t.Fatalf("packet %d is at %v, want %v", i, packets[i].At, at)
		}
	}
}

func TestTSReaderTellsSparsePCRsFromSplices(t *testing.T) {
	for name, c := range map[string]struct {
		pcrs []float64
		want string // when each PCR is sent, in two passes
	}{
		"slides":            {[]float64{1, 4, 7, 10}, "[0s 3s 6s 9s 12s 15s 18s 21s]"},
		"two slides":        {[]float64{1, 11}, "[0s 10s 20s 30s]"},
		"slides, uneven":    {[]float64{0, 3, 13, 43}, "[0s 3s 13s 43s]"},
		"a stray first PCR": {[]float64{0, 30, 31, 32}, "[0s 1s 2s 3s 4s 5s 6s 7s]"},
		"a splice":          {[]float64{0, 1, 20, 21}, "[0s 1s 2s 3s 4s 5s 6s 7s]"},
		"a splice at last":  {[]float64{0, 1, 2, 20}, "[0s 1s 2s 3s 4s 5s 6s 7s]"},
		"film, then slides": {[]float64{0, 1, 6, 11}, "[0s 1s 6s 11s]"},
	} {
		var got []time.Duration
		packets, _, err := readAll(NewTSReader(bytes.NewReader(sparseTS(c.pcrs...)), true, TSSize, 0), 10*len(strings.Fields(c.want)))
		for ten := range slices.Chunk(packets, 10) {
			got = append(got, ten[0].At)
		}
		if err != nil || fmt.Sprint(got) != c.want {
			t.Errorf("%s: got %v, %v; want %s", name, got, err, c.want)
		}
	}
}

func TestTSReaderWithoutPCRsKeepsTheGivenRate(t *testing.T) {
	const eachMillisecond = 8 * 7 * TSSize * 1000
	pipe := &endless{block: tsPacket(0, TSSize)}
	for name, r := range map[string]io.Reader{"pipe": pipe, "file": bytes.NewReader(bytes.Repeat(pipe.block, 10)), "one PCR": bytes.NewReader(sparseTS(5))} {
		packets, _, err := readAll(NewTSReader(r, r != io.Reader(pipe), testMaxPayload, eachMillisecond), 1000)
		if err != nil || (packets[999].At-999*time.Millisecond).Abs() > 50*time.Microsecond {
			t.Errorf("%s: %d payloads, the last %+v, then %v", name, len(packets), packets[max(0, len(packets)-1):], err)
		}
	}
	if played := 1000 * 7 * TSSize; pipe.read > played*12/10 {
		t.Errorf("read %d bytes of a pipe to play %d", pipe.read, played)
	}
	packets, _, _ := readAll(NewTSReader(bytes.NewReader(constantTS(700, TSSize, 0)), false, TSSize, eachMillisecond), 700)
	if at := packets[699].At; at != 699*packetTime {
		t.Errorf("with PCRs, the last packet is at %v", at)
	}
}

func TestTSReaderMovesToAnotherPCRPID(t *testing.T) {
	ts := constantTS(700, TSSize, 0)
	for n := range 700 {
		p := tsPacket(n, TSSize)
		setPCR(p, testPID+1, uint64(n)*PCRHz/100)
		ts = append(ts, p...)
	}
	packets, _, _ := readAll(NewTSReader(bytes.NewReader(ts), false, testMaxPayload, 0), 200)
	if gap := packets[199].At - packets[198].At; gap != 70*time.Millisecond {
		t.Errorf("the last payloads are %v apart, want 70ms", gap)
	}
}

// endless repeats a block, and counts what is read.
type endless struct {
	block []byte
	read  int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.block[e.read%len(e.block):])
	e.read += n
	return n, nil
}

func TestTSReaderOfAPipeResumesAtTheNextStream(t *testing.T) {
	short, long, junk := constantTS(200, TSSize, 0), constantTS(200, TSLongSize, 0), make([]byte, maxLeadJunk+100_000)
	r := NewTSReader(bytes.NewBuffer(slices.Concat(junk, long, short, junk, short)), false, testMaxPayload, 0)
	for i, want := range []struct {
		data []byte
		err  error
	}{{nil, errNotTS}, {long, errOtherSize}, {short, errNotTS}, {short, io.EOF}} {
		packets, data, err := readAll(r, 1000)
		if !errors.Is(err, want.err) || !bytes.Equal(data, want.data) || len(packets) > 0 && packets[0].At != 0 || !r.Resume() {
			t.Fatalf("stream %d: read %d bytes, then %v", i, len(data), err)
		}
	}
}

func TestTSReaderErrors(t *testing.T) {
	plain := constantTS(700, TSSize, 0)
	noPCR, noSync := &endless{block: tsPacket(0, TSSize)}, &endless{block: []byte("not media, G")[:11]}
	for _, c := range []struct {
		r    io.Reader
		loop bool
		text string
	}{
		{bytes.NewReader(nil), true, "not a transport stream"},
		{bytes.NewReader(constantTS(700, 200, 0)), false, "not a transport stream"},
		{noSync, false, "not a transport stream"},
		{bytes.NewReader(plain[:40*TSSize]), true, "give its bit_rate: it has only one PCR"},
		{bytes.NewReader(plain[:3*TSSize]), false, "it has no PCR"},
		{bytes.NewReader(sparseTS(0, 0, 0)), false, "its PCRs stand still"},
		{bytes.NewReader(sparseTS(0, 3600, 7200)), false, "over 300 s apart"},
		{noPCR, false, "no PCR in its first 8 MiB"},
		{bytes.NewBuffer(plain), true, "cannot loop"},
		{io.MultiReader(bytes.NewReader(plain), iotest.ErrReader(errors.New("disk fault"))), false, "disk fault"},
	} {
		_, _, err := readAll(NewTSReader(c.r, c.loop, testMaxPayload, 0), 1000)
		wantError(t, err, c.text)
	}
	if noPCR.read > 2*maxLookAhead || noSync.read > 2*maxLeadJunk {
		t.Errorf("read %d bytes looking for a PCR and %d for a packet", noPCR.read, noSync.read)
	}
}

func TestTSReaderRunsOnWhenPCRsStop(t *testing.T) {
	rest := &endless{block: tsPacket(0, TSSize)}
	packets, _, err := readAll(NewTSReader(io.MultiReader(bytes.NewReader(constantTS(700, TSSize, 0)), rest), false, testMaxPayload, 0), 201)
	if err != nil || packets[200].At != 1400*packetTime || rest.read > 2*maxLookAhead {
		t.Errorf("error %v after %d payloads and %d bytes", err, len(packets), rest.read)
	}
}

func FuzzTSReader(f *testing.F) {
	for _, size := range tsSizes {
		var ts []byte
		for n := range 6 {
			p := tsPacket(n, size)
			setPCR(p, testPID, uint64(n)*packetTicks)
			ts = append(ts, p...)
		}
		f.Add(ts, size == TSSize)
	}
	f.Add(m2ts(sparseTS(0, 3), 0), true)
	f.Add(sparseTS(0, 1, 9, 20, 21), true)
	f.Fuzz(func(t *testing.T, data []byte, loop bool) {
		packets, out, _ := readAll(NewTSReader(bytes.NewReader(data), loop, testMaxPayload, int64(len(data)%3)*1000), 50)
		if !loop && len(out) > len(data) {
			t.Fatalf("%d bytes out of %d", len(out), len(data))
		}
		for i, p := range packets {
			checkTSPayload(t, p.Payload)
			if i > 0 && p.At < packets[i-1].At {
				t.Fatalf("time went back at payload %d", i)
			}
		}
	})
}

func checkTSPayload(t *testing.T, p []byte) {
	t.Helper()
	for _, size := range tsSizes {
		if n := countSyncs(p, 0, size); n >= 1 && n <= 7 && n*size == len(p) && len(p) <= testMaxPayload {
			return
		}
	}
	t.Fatalf("a payload of %d bytes is not up to seven whole packets", len(p))
}
