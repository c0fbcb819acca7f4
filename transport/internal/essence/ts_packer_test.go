package essence

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

// noisyTS returns packets of random bytes, false sync bytes among them.
func noisyTS(packets, size int) []byte {
	ts := make([]byte, packets*size)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(ts)
	for i := 0; i < len(ts); i += size {
		ts[i] = TSSync
	}
	return ts
}

func packAll(t *testing.T, datagrams [][]byte) (out []byte, refused int) {
	t.Helper()
	p := TSPacker{MaxPayload: testMaxPayload}
	emit := func(payload []byte) {
		checkTSPayload(t, payload)
		out = append(out, payload...)
	}
	for _, d := range datagrams {
		if !p.Push(d, emit) {
			refused++
		}
	}
	if p.Flush(emit); p.Pending() {
		t.Error("packets are pending after Flush")
	}
	return out, refused
}

func TestTSPackerTakesAnyCut(t *testing.T) {
	for _, size := range tsSizes {
		ts := noisyTS(1000, size)
		for _, cut := range []int{1, 50, 187, size, 2 * size, 300, 500, 7 * size, 1472, 1500, 8192, 65507} {
			out, refused := packAll(t, slices.Collect(slices.Chunk(ts, cut)))
			if !bytes.Equal(out, ts) || refused > 0 && (cut > 500 || cut%size == 0) {
				t.Errorf("%d-byte packets in datagrams of %d: %d bytes out of %d, %d refused", size, cut, len(out), len(ts), refused)
			}
		}
	}
}

func TestTSPackerLeavesOutArrivalTimes(t *testing.T) {
	ts := noisyTS(1000, TSSize)
	for _, first := range []uint32{0, 0x47470000, 0x80000000} {
		file := m2ts(ts, first)
		for _, cut := range []int{1, 50, 190, M2TSSize, 1316, 7 * M2TSSize, 1472, 6144} {
			if out, _ := packAll(t, slices.Collect(slices.Chunk(file, cut))); !bytes.Equal(out, ts) {
				t.Errorf("from time %#x in datagrams of %d: %d bytes out of %d", first, cut, len(out), len(ts))
			}
		}
		if out, refused := packAll(t, likeFFmpeg(file, M2TSSize)); !bytes.Equal(out, ts) || refused > 0 {
			t.Errorf("from time %#x in bursts: %d bytes out of %d, %d refused", first, len(out), len(ts), refused)
		}
		if out, _ := packAll(t, slices.Collect(slices.Chunk(file[100:], 1472))); !bytes.Equal(out, ts[TSSize:]) {
			t.Errorf("from time %#x, a late start: %d bytes out of %d", first, len(out), len(ts))
		}
	}
}

// likeFFmpeg cuts bursts of whole packets into datagrams of 1472 bytes and a remainder.
func likeFFmpeg(ts []byte, size int) (datagrams [][]byte) {
	for n := 0; len(ts) > 0; n++ {
		burst := ts[:min(len(ts), (1+n%60)*size)]
		datagrams, ts = slices.AppendSeq(datagrams, slices.Chunk(burst, 1472)), ts[len(burst):]
	}
	return datagrams
}

func TestTSPackerIgnoresJunk(t *testing.T) {
	for _, size := range tsSizes {
		ts := noisyTS(2000, size)
		for _, junk := range [][]byte{
			{}, []byte("hello"), []byte("GET / HTTP/1.1\r\n"), make([]byte, 1316), append([]byte{TSSync}, make([]byte, 1315)...),
			append([]byte{0x80, 33, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3}, constantTS(7, TSSize, 0)...),
		} {
			var in [][]byte
			for _, d := range likeFFmpeg(ts, size) {
				in = append(in, junk, d)
			}
			out, refused := packAll(t, in)
			if !bytes.Equal(out, ts) || refused != len(in)/2 {
				t.Errorf("size %d, junk %.20q: %d bytes out of %d, %d of %d refused", size, junk, len(out), len(ts), refused, len(in)/2)
			}
		}
	}
}

func TestTSPackerJoinsMidPacket(t *testing.T) {
	for _, size := range tsSizes {
		ts := noisyTS(100, size)
		in := slices.Collect(slices.Chunk(ts, 1472))
		after := func(n int) []byte { return ts[(n*1472+size-1)/size*size:] }
		if out, refused := packAll(t, in[1:]); !bytes.Equal(out, after(1)) || refused > 0 {
			t.Errorf("size %d, a late start: %d bytes, %d refused", size, len(out), refused)
		}
		// A lost datagram costs the packets that it touched, and no others.
		out, refused := packAll(t, slices.Delete(in, 3, 4))
		if want := slices.Concat(ts[:3*1472/size*size], after(4)); !bytes.Equal(out, want) || refused > 0 {
			t.Errorf("size %d, a loss: %d bytes, want %d; %d refused", size, len(out), len(want), refused)
		}
	}
}

func TestTSPackerFollowsAChangeOfSize(t *testing.T) {
	in := [][]byte{noisyTS(3, TSSize), noisyTS(7, TSLongSize), noisyTS(1, TSSize)}
	if out, refused := packAll(t, in); !bytes.Equal(out, slices.Concat(in...)) || refused > 0 {
		t.Errorf("%d bytes, %d refused", len(out), refused)
	}
}

func TestTSPackerDoesNotCopyAFullDatagram(t *testing.T) {
	p, d, emitted := TSPacker{MaxPayload: testMaxPayload}, noisyTS(7, TSSize), 0
	for range 2 {
		p.Push(d, func(payload []byte) {
			if &payload[0] == &d[0] && len(payload) == len(d) {
				emitted++
			}
		})
	}
	if emitted != 2 || p.Pending() {
		t.Errorf("%d of 2 datagrams passed in place; pending %v", emitted, p.Pending())
	}
}

func FuzzTSPacker(f *testing.F) {
	f.Add(constantTS(9, TSSize, 0), []byte{184, 3, 47})
	f.Add(constantTS(9, TSLongSize, 0), []byte{10, 51})
	f.Add(m2ts(constantTS(9, TSSize, 0), 0x47000000), []byte{48, 100})
	f.Fuzz(func(t *testing.T, data, cuts []byte) {
		var in [][]byte
		rest := data
		for _, cut := range cuts {
			n := min(len(rest), 4*int(cut))
			in, rest = append(in, rest[:n]), rest[n:]
		}
		if out, _ := packAll(t, append(in, rest)); len(out) > len(data) {
			t.Fatalf("%d bytes out of %d", len(out), len(data))
		}
	})
}
