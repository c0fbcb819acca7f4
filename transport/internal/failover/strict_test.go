package failover

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/extseq"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

func newStrictOutput(encoding string, clockRate uint32) *output {
	o := newOutput(0)
	o.Strict = true
	o.Describe(96, encoding, clockRate)
	return o
}

// A frame of the tests has rows packets, each of one line, and lasts rows*rowTime.
const (
	rows       = 8
	rowTime    = 5 * ms
	frameTicks = 3600
)

// raster is one sender's way with RFC 4175.
type raster struct {
	interlaced bool
	// line numbers row n of a field.
	line func(field, n int) int
	// oneStamp gives both fields one timestamp, and oneMarker only the second a marker.
	oneStamp, oneMarker bool
}

var rasters = map[string]raster{
	"progressive":               {line: func(_, n int) int { return n }},
	"progressive, from line 42": {line: func(_, n int) int { return 42 + n }},
	"ST 2110-20's fields":       {interlaced: true, line: func(_, n int) int { return n }},
	"FFmpeg's fields":           {interlaced: true, line: func(_, n int) int { return n }, oneStamp: true},
	"GStreamer's fields":        {interlaced: true, line: func(field, n int) int { return 2*n + field }},
	"fields of the SDI raster":  {interlaced: true, line: func(field, n int) int { return 21 + 563*field + n }, oneMarker: true},
}

// camera is a source of video. Its pixels are its tag, the frame's number and the row's.
type camera struct {
	raster
	tag                  byte
	ssrc, number, offset uint32
}

// packet returns what the camera sends at tick*rowTime.
func (c *camera) packet(tick int) rtp.Packet {
	frame, row := tick/rows, tick%rows
	field, n, marker := 0, row, row == rows-1
	if c.interlaced {
		field, n = row/(rows/2), row%(rows/2)
		marker = marker || n == rows/2-1 && !c.oneMarker
	}
	timestamp := c.offset + uint32(frame*frameTicks)
	if !c.oneStamp {
		timestamp += uint32(field * frameTicks / 2)
	}
	c.number++
	p := make(rtp.Packet, rtp.HeaderSize)
	p.SetHeader(96+c.tag%8, marker, uint16(c.number), timestamp, c.ssrc)
	for _, word := range []int{int(c.number >> 16), 5, field<<15 | c.line(field, n), 0} {
		p = binary.BigEndian.AppendUint16(p, uint16(word))
	}
	return append(p, c.tag, byte(frame>>8), byte(frame), byte(row), 0)
}

func (o *output) film(c *camera, from, to int) {
	for tick := from; tick < to; tick++ {
		now := time.Duration(tick) * rowTime
		o.Packet(now, 0, c.packet(tick), true)
		o.Advance(now)
	}
}

// wholeFrames requires one stream of whole frames on one grid, and returns each frame's tag.
func wholeFrames(t *testing.T, got []rtp.Packet) (tags []byte) {
	t.Helper()
	if len(got)%rows != 0 {
		t.Fatalf("%d packets", len(got))
	}
	for i, p := range got {
		top := got[i/rows*rows]
		if pixels := p.Payload()[8:]; int(pixels[3]) != i%rows || !bytes.Equal(pixels[:3], top.Payload()[8:11]) {
			t.Fatalf("packet %d has % x in the frame of % x", i, pixels, top.Payload()[8:])
		}
		if p.SSRC() != got[0].SSRC() || p.PayloadType() != 96 || extseq.Number(p) != extseq.Number(got[0])+uint32(i) {
			t.Fatalf("packet %d is % x, and the first % x", i, p[:14], got[0][:14])
		}
		if i%rows != 0 {
			continue
		}
		if tags = append(tags, p.Payload()[8]); i > 0 {
			if step := p.Timestamp() - got[i-rows].Timestamp(); step == 0 || step%frameTicks != 0 || step > 8*frameTicks {
				t.Fatalf("frame %d is %d ticks after the last", i/rows, step)
			}
		}
	}
	return tags
}

func TestVideoIsCutBetweenFrames(t *testing.T) {
	switches := map[string]func(*output, *camera, *rand.Rand){
		"a route": func(o *output, c *camera, r *rand.Rand) {
			o.Restart(0)
			c.ssrc, c.number = r.Uint32(), r.Uint32()
		},
		"a route to another clock": func(o *output, c *camera, r *rand.Rand) {
			o.Restart(0)
			c.number, c.offset = r.Uint32(), r.Uint32()
		},
		"a new SSRC": func(_ *output, c *camera, r *rand.Rand) {
			c.ssrc, c.number, c.offset = r.Uint32(), r.Uint32(), r.Uint32()
		},
		"a restart of the sender's input": func(_ *output, c *camera, r *rand.Rand) { c.offset += 1<<20 + r.Uint32N(1<<31) },
	}
	for name, raster := range rasters {
		for how, change := range switches {
			t.Run(name+", "+how, func(t *testing.T) {
				random, o := rand.New(rand.NewPCG(7, 8)), newStrictOutput("raw", 90_000)
				c, tick, sent := &camera{raster: raster, number: 1<<32 - 100}, 3, 0
				var want []byte
				for range 100 {
					length := 5*rows + random.IntN(rows)
					o.film(c, tick, tick+length)
					tick, sent, want = tick+length+random.IntN(2*rows), sent+length, append(want, c.tag)
					change(o, c, random)
					c.tag += 8 // The payload type stays, as a sender's does.
					if c.ssrc != 0 {
						c.tag++
					}
				}
				o.Reset()
				tags := wholeFrames(t, o.got)
				if !bytes.Equal(slices.Compact(slices.Clone(tags)), want) || len(tags) < 3*len(want) || int(o.Dropped) != sent-len(o.got) {
					t.Errorf("the frames are of %v; of %d packets, %d left and %d were dropped", tags, sent, len(o.got), o.Dropped)
				}
			})
		}
	}
}

// A sender that is disabled and enabled keeps its numbering and its clock.
func TestAFrameThatTheSourceBreaksOffIsLeftOut(t *testing.T) {
	for name, raster := range rasters {
		for stop := range rows {
			for start := range rows {
				o, c := newStrictOutput("raw", 90_000), &camera{raster: raster}
				o.film(c, 0, 4*rows+stop)
				o.film(c, 7*rows+start, 11*rows)
				o.Reset()
				t.Run(fmt.Sprint(name, stop, start), func(t *testing.T) {
					if frames := len(wholeFrames(t, o.got)); frames < 6 || (o.Unfinished == 0) != (stop == 0 && start == 0) {
						t.Errorf("%d frames, and %d unfinished", frames, o.Unfinished)
					}
				})
			}
		}
	}
}

func TestLossInVideoStaysVisible(t *testing.T) {
	for name, raster := range rasters {
		random, o, c := rand.New(rand.NewPCG(9, 10)), newStrictOutput("raw", 90_000), &camera{raster: raster}
		o.film(c, 0, 3*rows)
		o.hold.flush(o.Emit)
		o.got, o.Dropped = nil, 0
		var want []rtp.Packet
		for tick := 3 * rows; tick < 1000*rows; tick++ {
			if p := c.packet(tick); tick > 998*rows || random.IntN(4) > 0 || tick%9 == 0 {
				o.Packet(time.Duration(tick)*rowTime, 0, p, true)
				want = append(want, p)
			}
		}
		o.Reset()
		if !slices.EqualFunc(o.got, want, func(a, b rtp.Packet) bool { return bytes.Equal(a, b) }) || o.Dropped+o.Unfinished != 0 {
			t.Errorf("%s: %d packets of %d, or other bytes", name, len(o.got), len(want))
		}
	}
}

func TestAnOutageLeavesAGapAndNoHalfFrame(t *testing.T) {
	for name, raster := range rasters {
		o, c := newStrictOutput("raw", 90_000), &camera{raster: raster}
		o.film(c, 0, 4*rows+5)
		c.number += 3 * rows
		o.film(c, 7*rows+5, 11*rows)
		o.Reset()
		before, after := o.got[:len(o.got)-3*rows], o.got[len(o.got)-3*rows:]
		wholeFrames(t, before)
		wholeFrames(t, after)
		if last := before[len(before)-1]; last.Sequence() != 4*rows || after[0].Sequence() != 8*rows+1 || after[0].Timestamp() != 8*frameTicks {
			t.Errorf("%s: % x follows % x", name, after[0], last)
		}
	}
}

// This node's senders keep their SSRC and their clock, and start from a random number.
func TestARestartAFewNumbersAheadLeavesNoGap(t *testing.T) {
	for ahead := uint32(2); ahead <= rtp.MaxDropout-100; ahead += 37 {
		for _, pause := range []int{2, 300} {
			if lost := uint32(pause); ahead < lost+lost/7 && ahead > lost-lost/7 || pause == 2 && ahead <= rtp.MaxMisorder {
				continue // So many may have been lost.
			}
			o := newStrictOutput("L24", 48_000)
			for i := range 100 {
				o.send(time.Duration(i)*ms, 0, packet(96, uint16(i), uint32(48*i), 1))
			}
			i := 99 + pause
			if out := o.send(time.Duration(i)*ms, 0, packet(96, uint16(99+ahead), uint32(48*i), 1)); out.Sequence() != 100 || out.Timestamp() != uint32(48*i) {
				t.Errorf("%d ahead after %d ms: %x", ahead, pause, out)
			}
		}
		for name, raster := range rasters {
			o, c := newStrictOutput("raw", 90_000), &camera{raster: raster}
			o.film(c, 0, 9*rows+5)
			c.number += 5*rows + ahead
			o.film(c, 12*rows+3, 16*rows)
			if o.Reset(); len(wholeFrames(t, o.got)) < 11 {
				t.Errorf("%s, %d ahead: %d packets", name, ahead, len(o.got))
			}
		}
	}
}

func TestLossOfAnyLengthStaysAGap(t *testing.T) {
	for _, lost := range []int{1, 40, 100, 2000} {
		// Packets that a host reads late show no silence.
		for _, silence := range []int{0, lost} {
			o := newStrictOutput("L24", 48_000)
			for i := range 100 {
				o.send(time.Duration(i)*ms, 0, packet(96, uint16(i), uint32(48*i), 1))
			}
			if p := packet(96, uint16(100+lost), uint32(48*(100+lost)), 1); !bytes.Equal(o.send(time.Duration(100+silence)*ms, 0, p), p) {
				t.Errorf("after %d lost in %d ms: %x", lost, silence, o.got)
			}
		}
	}
}

func TestAnOutageFlagsTheTimeBaseOfATransportStream(t *testing.T) {
	o := newStrictOutput("MP2T", 90_000)
	for _, n := range []int{1, 2, 4, 500, 501} {
		p := append(packet(33, uint16(n), uint32(90*n), 1)[:rtp.HeaderSize], tsPacket(188, 0x100, byte(n), true)...)
		out := o.send(time.Duration(n)*ms, 0, p)
		if n == 500 {
			p.Payload()[5] |= discontinuityIndicator
		}
		if len(o.got) != 1 || !bytes.Equal(out, p) {
			t.Errorf("packet %d became %x", n, o.got)
		}
	}
}

func TestAFrameLeavesAtThePaceAtWhichItCame(t *testing.T) {
	o, c := newStrictOutput("raw", 90_000), &camera{raster: rasters["progressive"]}
	for tick := range 10 * rows {
		o.got = nil
		if o.film(c, tick, tick+1); tick >= 2*rows && (len(o.got) != 1 || o.got[0].Sequence() != uint16(c.number-rows+1)) {
			t.Fatalf("with number %d leave %x", c.number, o.got)
		}
	}
	// The last frame needs no other to push it out.
	o.got = nil
	for due := o.Advance((10*rows - 1) * rowTime); due != mono.Never; due = o.Advance(due) {
		if want := time.Duration(10*rows+len(o.got)) * rowTime; due != want {
			t.Fatalf("a packet is due at %v, not %v", due, want)
		}
	}
	if len(o.got) != rows-1 {
		t.Errorf("%d packets left at the end", len(o.got))
	}
}

func TestWhatIsNotFramedAsDescribedStillPasses(t *testing.T) {
	for name, spoil := range map[string]func(rtp.Packet){
		"no markers":    func(p rtp.Packet) { p[1] &^= 0x80 },
		"other payload": func(p rtp.Packet) { clear(p.Payload()) },
	} {
		o, c := newStrictOutput("raw", 90_000), &camera{raster: rasters["progressive"]}
		for tick := range 100 * rows {
			p := c.packet(tick)
			spoil(p)
			o.Packet(time.Duration(tick)*rowTime, 0, p, true)
		}
		if o.Reset(); len(o.got) < (99-maxFaults)*rows {
			t.Errorf("%s: %d packets", name, len(o.got))
		}
	}
}

func TestVideoWithoutAnSDPIsCutBetweenFrames(t *testing.T) {
	o := newStrictOutput("", 0)
	for i := range 10 {
		o.film(&camera{raster: rasters["progressive"], tag: byte(i), ssrc: uint32(i), number: uint32(i << 20)}, 43*i, 43*(i+1))
	}
	if o.Reset(); len(slices.Compact(wholeFrames(t, o.got))) != 10 {
		t.Error("a source is missing")
	}
}

func TestCodedVideoIsCutBetweenFrames(t *testing.T) {
	// Each source sends frames of four packets, and is heard from packet 1 to packet 13. Only H.264 and H.265
	// can show that a packet begins a frame, which the third source's first does.
	for encoding, c := range map[string]struct {
		head   func(n int) [2]byte
		frames int
	}{
		"H264":        {func(n int) [2]byte { return [2]byte{[]byte{9, 28, 28, 28}[n%4]} }, 7},
		"H265":        {func(n int) [2]byte { return [2]byte{[]byte{35, 49, 49, 49}[n%4] << 1} }, 7},
		"jxsv":        {func(n int) [2]byte { return [2]byte{byte(2+n%4/2) << 3} }, 6},
		"SMPTE2022-6": {func(n int) [2]byte { return [2]byte{0, byte(n / 4)} }, 6},
	} {
		o := newStrictOutput(encoding, 90_000)
		for source, first := range []int{1, 1, 0} {
			for n := first; n < 14; n++ {
				head, timestamp := c.head(n), 16*source+n/4*4
				if encoding == "SMPTE2022-6" {
					timestamp += n % 4
				}
				p := append(make(rtp.Packet, rtp.HeaderSize), head[0], head[1], byte(n%4))
				p.SetHeader(96, n%4 == 3 || encoding == "jxsv" && n%4 == 1, uint16(n), uint32(900*timestamp), uint32(source))
				o.Packet(time.Duration(16*source+n)*10*ms, 0, p, true)
			}
		}
		o.Reset()
		var got []byte
		for _, p := range o.got {
			got = append(got, p.Payload()[2])
		}
		if !bytes.Equal(got, bytes.Repeat([]byte{0, 1, 2, 3}, c.frames)) {
			t.Errorf("%s: %v", encoding, got)
		}
	}
}

func TestALeapOfTheTimestampsIsSpliced(t *testing.T) {
	o := newStrictOutput("L24", 48_000)
	for i := range 3000 {
		if out := o.send(time.Duration(i)*ms, 0, packet(97, uint16(i), uint32(48*i+i/500*0x3456_789a), 1)); !bytes.Equal(out, packet(96, uint16(i), uint32(48*i), 1)) {
			t.Fatalf("packet %d is %x", i, out)
		}
	}
	// An outage is none, however long it is.
	if out := o.send(9000*ms, 0, packet(97, 9000, uint32(48*9000+5*0x3456_789a&(1<<32-1)), 1)); out.Sequence() != 9000 || out.Timestamp() != 48*9000 {
		t.Errorf("after an outage: %x", out)
	}
	if out := o.send(9200*ms, 0, packet(97, 9900, 12345, 1)); out.Sequence() != 9001 || out.Timestamp() != 48*9200 {
		t.Errorf("after a restart a few numbers ahead: %x", out)
	}
}

func TestForeignPacketsLeaveNoGapButLossDoes(t *testing.T) {
	o := newStrictOutput("L24", 48_000)
	o.Foreign = func(p rtp.Packet) bool { return p.PayloadType() == 101 }
	var got []uint16
	for i, pt := range []uint8{101, 96, 101, 96, 0, 101, 96} {
		if pt == 0 {
			continue
		}
		if out := o.send(time.Duration(i)*ms, 0, packet(pt, uint16(i), uint32(48*i), 1)); out != nil {
			got = append(got, out.Sequence())
		}
	}
	if !slices.Equal(got, []uint16{1, 2, 4}) {
		t.Errorf("numbers %v", got)
	}
}

func TestStrictPayloadType(t *testing.T) {
	o := newStrictOutput("L24", 48_000)
	o.Describe(98, "L24", 48_000)
	if out := o.send(0, 0, packet(98, 1, 0, 1)); out.PayloadType() != 96 {
		t.Errorf("a player was told of the first route, which was silent, and gets %x", out)
	}
	if out := newStrictOutput("MP2T", 90_000).send(0, 0, packet(96, 1, 0, 1)); out.PayloadType() != 33 {
		t.Errorf("a transport stream is %x", out)
	}
	o = newStrictOutput("", 0)
	o.send(0, 0, packet(33, 1, 0, 1))
	o.Restart(0)
	if p := packet(97, 500, 7, 2); !bytes.Equal(o.send(ms, 0, p), p) {
		t.Errorf("without an SDP, another encoding became %x", o.got)
	}
}

func TestHoldingFramesAllocatesNothing(t *testing.T) {
	o, c := newStrictOutput("raw", 90_000), &camera{raster: rasters["progressive"]}
	o.Emit = func(time.Duration, rtp.Packet) {}
	packets := make([]rtp.Packet, 200*rows)
	for tick := range packets {
		packets[tick] = c.packet(tick)
	}
	tick := 0
	if n := testing.AllocsPerRun(1, func() {
		for range len(packets) / 2 {
			o.Packet(time.Duration(tick)*rowTime, 0, packets[tick], true)
			o.Advance(time.Duration(tick) * rowTime)
			tick++
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
