package transport

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/srtp"
)

// wireJudge sees a sender's media and ST 2022-1 parity in the order of the wire.
type wireJudge struct {
	t       *testing.T
	sent    map[uint16]wirePacket
	packets int
	// turn counts the numbers up to newest, sent or lost. A jump counts as one.
	turn   int
	newest uint16
	parity int
}

type wirePacket struct {
	data []byte
	turn int
}

func (j *wireJudge) media(p []byte) {
	seq := binary.BigEndian.Uint16(p[2:])
	if step := int(int16(seq - j.newest)); step > 3000 || step < -100 {
		j.turn, j.newest = j.turn+1, seq
	} else if step > 0 {
		j.turn, j.newest = j.turn+step, seq
	}
	if before, ok := j.sent[seq]; ok && j.turn-before.turn < 4000 && !bytes.Equal(before.data, p) {
		j.t.Fatalf("number %d stands for %x and, %d numbers later, for %x", seq, before.data, j.turn-before.turn, p)
	}
	if j.sent == nil {
		j.sent = map[uint16]wirePacket{}
	}
	j.sent[seq] = wirePacket{bytes.Clone(p), j.turn}
	j.packets++
}

// check XORs the packets last sent under the numbers covered into the parity, which must leave zeros.
func (j *wireJudge) check(_ fec.Dimension, parity []byte) {
	rest := bytes.Clone(parity)
	base, offset, count := binary.BigEndian.Uint16(parity[12:]), uint16(parity[25]), uint16(parity[26])
	for i := range count {
		p := j.sent[base+i*offset].data
		if p == nil || len(p)+16 > len(rest) {
			j.t.Fatalf("parity %x covers number %d, which was sent as %x", parity, base+i*offset, p)
		}
		rest[1] ^= p[1] & 0x80
		rest[14] ^= byte((len(p) - 12) >> 8)
		rest[15] ^= byte(len(p) - 12)
		for k, b := range p[4:8] {
			rest[20+k] ^= b
		}
		for k, b := range p[12:] {
			rest[28+k] ^= b
		}
	}
	if left := slices.Concat([]byte{rest[1] & 0x80}, rest[14:16], rest[20:24], rest[28:]); slices.Max(left) != 0 {
		j.t.Fatalf("the parity of %d packets from number %d leaves %x", count, base, left)
	}
	j.parity++
}

// unrulySource makes packets that differ in a serial number in mid-payload, and often in nothing else.
type unrulySource struct {
	*rand.Rand
	serial, ssrc, epoch uint32
	seq                 uint16
	made                []rtp.Packet
}

const serialAt = 25

func serialOf(p []byte) uint32 { return binary.BigEndian.Uint32(p[serialAt:]) }

func (s *unrulySource) packet(seq uint16, timestamp, ssrc uint32) rtp.Packet {
	p := make(rtp.Packet, 80+seq%5)
	p.SetHeader(96, seq%7 == 0, seq, timestamp, ssrc)
	s.serial++
	binary.BigEndian.PutUint32(p[serialAt:], s.serial)
	return p
}

func (s *unrulySource) next() rtp.Packet {
	s.seq++
	s.made = append(s.made, s.packet(s.seq, s.epoch+uint32(s.seq/4), s.ssrc))
	return s.made[len(s.made)-1]
}

// distance is from 1 to 8,192, with each power of two as likely as the next.
func (s *unrulySource) distance() int { return 1 + s.IntN(1<<s.IntN(14)) }

func (s *unrulySource) restart() {
	s.seq -= uint16(s.distance())
	switch s.IntN(6) {
	case 0:
		s.ssrc++
	case 1, 2:
		s.epoch = s.Uint32()
	}
}

// anything returns the next few packets of an input that restarts, loses, repeats, reorders and has strays.
func (s *unrulySource) anything() []rtp.Packet {
	switch s.IntN(150) {
	case 0, 1:
		s.restart()
	case 2:
		s.seq += uint16(s.distance())
	case 3, 4:
		from := max(0, len(s.made)-s.distance())
		return s.made[from:min(from+1+s.IntN(3), len(s.made))]
	case 5:
		var burst []rtp.Packet
		for range 2 + s.IntN(1<<s.IntN(9)) {
			burst = append(burst, s.next())
		}
		late := 1 + s.IntN(2)
		return slices.Concat(burst[late:], burst[:late])
	case 6:
		return []rtp.Packet{s.packet(s.seq+uint16(s.distance()*(s.IntN(3)-1)), s.epoch, s.ssrc+s.Uint32N(2))}
	}
	return []rtp.Packet{s.next()}
}

func TestNoInputMakesASenderContradictItself(t *testing.T) {
	key := must(testSRTP.key())
	seeds := uint64(120)
	if testing.Short() {
		seeds = 12
	}
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			source := &unrulySource{Rand: rand.New(rand.NewPCG(seed, 1)), seq: uint16(seed * 1111)}
			judge, sealer, room := &wireJudge{t: t}, srtp.NewSealer(*key), make([]byte, 200)
			encoder := must(fec.NewEncoder(fec.ST20221, fec.Matrix{Columns: 4 + source.IntN(17), Rows: 4 + source.IntN(17), RowParity: true}))
			q := sequencer{stats: new(InputStats), clockRate: 90000, ordered: seed%3 > 0, transparent: seed%3 == 2}
			q.send = func(in rtp.Packet, seq uint16) {
				p := rtp.Packet(bytes.Clone(in))
				if p.SetSequence(seq); !q.transparent {
					p.SetSSRC(1)
					// SRTP refuses only what it has sent, so no parity covers a packet that it held back.
					if _, err := sealer.Media(room, p); err != nil && !bytes.Equal(judge.sent[seq].data, p) {
						t.Fatalf("SRTP refuses number %d: %v", seq, err)
					}
				}
				judge.media(p)
				encoder.Push(p, judge.check)
			}
			for now := time.Duration(0); judge.packets < 3000; {
				for _, p := range source.anything() {
					now += time.Duration(seed%4) * time.Millisecond
					q.take(now, p)
				}
			}
			if encoder.Flush(judge.check); judge.parity < 20 || q.stats.Restarts < 5 {
				t.Errorf("%d parity packets and %d restarts prove little", judge.parity, q.stats.Restarts)
			}
		})
	}
}

func TestRestartsLoseNoPacketAndLeaveNoGap(t *testing.T) {
	for seed := range uint64(20) {
		source := &unrulySource{Rand: rand.New(rand.NewPCG(seed, 2))}
		q, sent := sequencer{stats: new(InputStats), clockRate: 90000, ordered: seed%2 == 0}, uint32(0)
		q.send = func(p rtp.Packet, seq uint16) {
			if sent++; serialOf(p) != sent || seq != uint16(sent) {
				t.Fatalf("seed %d: output %d is packet %d, numbered %d", seed, sent, serialOf(p), seq)
			}
		}
		const runs = 200
		for range runs {
			for range 2 + source.IntN(100) {
				q.take(0, source.next())
			}
			source.restart()
		}
		if sent != source.serial || *q.stats != (InputStats{Restarts: runs - 1}) {
			t.Errorf("seed %d: %d of %d packets sent, %+v", seed, sent, source.serial, *q.stats)
		}
	}
}

func TestWhatASequencerSends(t *testing.T) {
	// span is n packets of one take of a programme, numbered from first.
	type span struct{ take, first, n int }
	const later, otherClock, otherSSRC = 1 << 8, 1 << 9, 1 << 10 // added to a take
	for _, c := range []struct {
		name        string
		transparent bool
		in, want    []span
		stats       InputStats
	}{
		{name: "reordering", in: []span{{0, 0, 5}, {0, 7, 99}, {0, 5, 2}, {0, 106, 3}}, stats: InputStats{Lost: 2}},
		{name: "reordering of the first packets", in: []span{{0, 12, 1}, {0, 10, 2}, {0, 13, 3}}},
		{name: "a second copy that began earlier", in: []span{{0, 50, 5}, {0, 30, 5}, {0, 55, 5}, {0, 35, 25}, {0, 60, 5}}},
		{name: "a restart just before the first packet", in: []span{{0, 50, 5}, {otherClock, 40, 30}},
			want: []span{{0, 50, 5}, {0, 55, 30}}, stats: InputStats{Restarts: 1}},
		{name: "duplicates", in: []span{{0, 0, 150}, {0, 49, 101}, {0, 150, 3}}},
		{name: "an outage", in: []span{{0, 0, 5}, {0, 2005, 5}}, stats: InputStats{Lost: 2000}},
		{name: "very late packets", in: []span{{0, 0, 5}, {0, 8, 200}, {0, 5, 3}, {0, 208, 3}},
			want: []span{{0, 0, 5}, {0, 8, 203}}, stats: InputStats{Lost: 3, Malformed: 3}},
		{name: "very late duplicates", in: []span{{0, 0, 4000}, {0, 0, 50}, {0, 4000, 3}},
			want: []span{{0, 0, 4003}}, stats: InputStats{Malformed: 50}},
		{name: "a recording played again", in: []span{{0, 0, 200}, {later, 0, 200}},
			want: []span{{0, 0, 200}, {0, 200, 200}}, stats: InputStats{Restarts: 1}},
		{name: "duplicates from before a restart", in: []span{{0, 0, 50}, {1, 20, 5}, {0, 48, 2}, {1, 25, 40}},
			want: []span{{0, 0, 50}, {1, 50, 45}}, stats: InputStats{Restarts: 1, Malformed: 2}},
		{name: "a late packet from before a restart's first", in: []span{{0, 0, 50}, {1, 21, 2}, {1, 20, 1}, {1, 23, 5}},
			want: []span{{0, 0, 50}, {1, 50, 7}}, stats: InputStats{Restarts: 1, Malformed: 1}},
		{name: "a restart into a gap", in: []span{{0, 0, 10}, {0, 20, 10}, {otherClock, 12, 30}},
			want: []span{{0, 0, 10}, {0, 20, 10}, {0, 30, 30}}, stats: InputStats{Restarts: 1, Lost: 10}},
		{name: "a restart just before a gap", in: []span{{0, 0, 10}, {0, 20, 10}, {1, 9, 30}},
			want: []span{{0, 0, 10}, {0, 20, 10}, {1, 30, 30}}, stats: InputStats{Restarts: 1, Lost: 10}},
		{name: "strays", in: []span{{0, 0, 10}, {1, 7, 1}, {0, 10, 5}, {1 + otherClock, 14, 1}, {0, 15, 5}, {1, 900, 1}, {0, 20, 5}},
			want: []span{{0, 0, 25}}, stats: InputStats{Malformed: 3}},
		{name: "upstream jumps on", transparent: true, in: []span{{0, 0, 10}, {1, 9000, 10}}, stats: InputStats{Restarts: 1}},
		{name: "upstream steps back", transparent: true, in: []span{{0, 9000, 10}, {1, 0, 10}},
			want: []span{{0, 9000, 10}, {1, 9010, 10}}, stats: InputStats{Restarts: 1}},
		{name: "upstream changes twice", transparent: true, in: []span{{0, 9000, 10}, {1 + otherSSRC, 9005, 10}, {2, 0, 10}},
			want: []span{{0, 9000, 10}, {1, 9010, 10}, {2, 0, 10}}, stats: InputStats{Restarts: 2}},
	} {
		var got, want [][2]int
		q := sequencer{stats: new(InputStats), clockRate: 90000, transparent: c.transparent}
		q.send = func(p rtp.Packet, seq uint16) { got = append(got, [2]int{int(p[12]), int(seq)}) }
		for _, s := range c.in {
			for i := s.first; i < s.first+s.n; i++ {
				p := append(make(rtp.Packet, rtp.HeaderSize), byte(s.take))
				p.SetHeader(96, false, uint16(i), uint32(90*i+s.take&otherClock<<16), uint32(s.take&otherSSRC))
				q.take(time.Hour+time.Duration(s.take&later/later)*maxCopyDelay, p)
			}
		}
		if c.want == nil {
			c.want = c.in
		}
		for _, s := range c.want {
			for i := range s.n {
				want = append(want, [2]int{s.take, s.first + i})
			}
		}
		if !slices.Equal(got, want) || *q.stats != c.stats {
			t.Errorf("%s: %+v, and sent %v", c.name, *q.stats, got)
		}
	}
}

func TestASenderProtectsAnInputThatStepsBack(t *testing.T) {
	for name, cfg := range map[string]SenderConfig{
		"rtp":      {Input: Input{Kind: InputRTP, Addr: unusedAddr()}},
		"relay":    {Input: Input{Kind: InputReceiver}},
		"upstream": {Input: Input{Kind: InputReceiver}, RTCP: SenderRTCP{Feedback: FeedbackRSI, Upstream: true}},
	} {
		t.Run(name, func(t *testing.T) {
			e, media, columns := startEngine(t, Options{}), newTap(t, nil), newTap(t, nil)
			offer := func(p rtp.Packet) { media.send(p, cfg.Input.Addr) }
			if cfg.Input.Kind == InputReceiver {
				r := must(e.NewReceiver(ReceiverConfig{}))
				cfg.Input.Receiver, offer = r, func(p rtp.Packet) { r.worker.Do(func() { r.emit(p); r.flush() }) }
			}
			s, params := must(e.NewSender(cfg)), sendTo(media.addr)
			params.Legs[0].Column.Destination, params.Legs[0].Columns, params.Legs[0].Rows = columns.addr, 5, 4
			activate(s.Prepare(params))
			source := &unrulySource{ssrc: 9}
			for _, back := range []uint16{0, 1, 7, 5000} {
				source.seq -= back
				for range 25 {
					offer(source.next())
				}
			}
			judge := &wireJudge{t: t}
			for i, p := range media.wait(t, 100) {
				if judge.media(p); int(serialOf(p)) != i+1 || int(rtp.Packet(p).Sequence()) != i+1 {
					t.Fatalf("output %d is %x", i+1, p)
				}
			}
			for _, p := range columns.wait(t, 25) {
				judge.check(fec.Column, p)
			}
			if in := s.Stats().Input; in.Restarts != 3 || in.Packets != 100 {
				t.Errorf("%+v", in)
			}
		})
	}
}

func BenchmarkSequencer(b *testing.B) {
	q, p := sequencer{stats: new(InputStats), send: func(rtp.Packet, uint16) {}}, numbered(0, 1316)
	for b.Loop() {
		p.SetSequence(p.Sequence() + 1)
		q.take(0, p)
	}
}
