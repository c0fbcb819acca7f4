package tr101290

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/failover"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/mpegts"
)

func TestReportOfAFlawlessStream(t *testing.T) {
	for _, size := range []int{188, 204} {
		var r rig
		if r.Restart(); r.Report(0) != nil {
			t.Fatal("a report before any payload")
		}
		packets := number(multiplex(8))
		for n := range packets {
			packets[n] = append(packets[n], make([]byte, size-188)...)
		}
		r.play(packets).require(t, nil)
		percent := int64(10 * 8 * size)
		got := r.Report(r.now)
		want := &mpegts.Report{
			Packets: 8000, PacketSize: size, BitRate: 100 * percent, ConstantRate: true, Checks: got.Checks,
			Programmes: []mpegts.Programme{{Number: 7, PMTPID: pmtPID, PCRPID: videoPID, PIDs: []uint16{videoPID, audioPID, subtitlePID}}},
			PIDs: []mpegts.PID{
				{PID: 0, Type: "PAT", BitRate: percent},
				{PID: sdtPID, Type: "SDT", BitRate: 2 * percent},
				{PID: videoPID, Type: "H.264", BitRate: 76 * percent},
				{PID: audioPID, Type: "ST 302", BitRate: 10 * percent},
				{PID: subtitlePID, Type: "subtitles"},
				{PID: pmtPID, Type: "PMT", BitRate: percent},
				{PID: nullPID, Type: "null", BitRate: 10 * percent},
			},
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
		if stopped := r.Report(r.now + 3*time.Second); stopped.BitRate != 0 || stopped.PIDs[2].BitRate != 0 {
			t.Errorf("a stream that has stopped has rates: %+v", stopped)
		}
	}
}

// shiftPCRs adds ticks to every PCR.
func shiftPCRs(packets []packet, ticks int64) {
	for _, p := range packets {
		if p.hasPCR() {
			p.setPCR(p.pcr() + ticks)
		}
	}
}

func removePCRs(packets []packet) {
	for _, p := range packets {
		if p.hasPCR() {
			p[5] = 0
		}
	}
}

func scramble(p packet) { p[3] |= 0x80 }

func TestOneFaultAtATime(t *testing.T) {
	type names = []mpegts.CheckName
	for name, c := range map[string]struct {
		mux     func([]packet)          // a fault of the multiplexer, before the packets are numbered
		wire    func([]packet) []packet // one on the way
		want    counts
		pid     uint16
		ongoing names
	}{
		"a sync byte":         {mux: func(p []packet) { p[2009][0] = 0x48 }, want: counts{"sync_byte": 1}},
		"two, apart":          {mux: func(p []packet) { p[2009][0], p[2019][0] = 0, 0 }, want: counts{"sync_byte": 2}},
		"sync lost and found": {mux: func(p []packet) { p[2010][0], p[2011][0], p[2016][0] = 0, 0, 0 }, want: counts{"sync_byte": 2, "sync_loss": 1}},
		"sync lost for good": {mux: func(p []packet) {
			p[2001][0] = 0
			for n := 2000; n < len(p); n += 5 {
				p[n][0] = 0
			}
		}, want: counts{"sync_byte": 2, "sync_loss": 1}, ongoing: names{"sync_loss"}},

		"PATs 0.5 s apart": {mux: func(p []packet) { silence(p[2002:2500], 0) }},
		"PATs 0.6 s apart": {mux: func(p []packet) { silence(p[2002:2600], 0) }, want: counts{"pat": 1}},
		"no PAT":           {mux: func(p []packet) { silence(p, 0) }, want: counts{"pat": 1}, ongoing: names{"pat"}},
		"a scrambled PAT":  {mux: func(p []packet) { scramble(p[2001]) }, want: counts{"pat": 1}},
		"a PMT on PID 0":   {mux: func(p []packet) { p[2001] = carry(0, pmtSection())[0] }, want: counts{"pat": 1}},

		"a lost packet":   {wire: func(p []packet) []packet { return slices.Delete(p, 2015, 2016) }, want: counts{"continuity": 1}, pid: audioPID},
		"a lost null":     {wire: func(p []packet) []packet { return slices.Delete(p, 2019, 2020) }},
		"half a section":  {wire: func(p []packet) []packet { silence(p[2063:2104], sdtPID); return p }, want: counts{"continuity": 1}, pid: sdtPID},
		"a packet twice":  {wire: func(p []packet) []packet { return slices.Insert(p, 2003, p[2003]) }},
		"a packet thrice": {wire: func(p []packet) []packet { return slices.Insert(p, 2015, p[2015], p[2015]) }, want: counts{"continuity": 1}, pid: audioPID},
		"packets swapped": {wire: func(p []packet) []packet { p[2015], p[2025] = p[2025], p[2015]; return p }, want: counts{"continuity": 3}, pid: audioPID},
		"without payload": {mux: func(p []packet) { copy(p[2011][3:], []byte{0x20, 183, 0}) }},
		"a flagged count": {wire: func(p []packet) []packet { p[2020][5] |= 0x80; return slices.Delete(p, 2016, 2019) }},
		"a flag by itself": {wire: func(p []packet) []packet {
			copy(p[2018][3:], []byte{p[2018][3] ^ 0x30, 183, 0x80})
			return slices.Delete(p, 2016, 2018)
		}},

		"PMTs 0.6 s apart": {mux: func(p []packet) { silence(p[2003:2600], pmtPID) }, want: counts{"pmt": 1}, pid: pmtPID},
		"no PMT":           {mux: func(p []packet) { silence(p, pmtPID) }, want: counts{"pmt": 1}, pid: pmtPID, ongoing: names{"pmt"}},
		"a scrambled PMT":  {mux: func(p []packet) { scramble(p[2002]) }, want: counts{"pmt": 1}, pid: pmtPID},

		"audio pauses for 4.9 s": {mux: func(p []packet) { silence(p[1000:5900], audioPID) }},
		"audio pauses for 5.1 s": {mux: func(p []packet) { silence(p[1000:6100], audioPID) }, want: counts{"pid": 1}, pid: audioPID},
		"no audio":               {mux: func(p []packet) { silence(p, audioPID) }, want: counts{"pid": 1}, pid: audioPID, ongoing: names{"pid"}},

		"the error bit": {mux: func(p []packet) { p[2001][1] |= 0x80; p[2001][9]++ }, want: counts{"transport": 1}},
		"a PAT's CRC":   {mux: func(p []packet) { p[2001][15]++ }, want: counts{"crc": 1}},
		"a PMT's CRC":   {mux: func(p []packet) { p[2002][15]++ }, want: counts{"crc": 1}, pid: pmtPID},
		"an SDT's CRC":  {mux: func(p []packet) { p[2063][15]++ }, want: counts{"crc": 1}, pid: sdtPID},
		"a TDT has none": {mux: func(p []packet) {
			p[2009] = carry(0x14, []byte{0x70, 0x70, 5, 0xC0, 0x79, 0x12, 0x45, 0})[0]
		}},

		"PCRs 100 ms apart": {mux: func(p []packet) { removePCRs(p[2001:2100]) }},
		"PCRs 120 ms apart": {mux: func(p []packet) { removePCRs(p[2001:2120]) }, want: counts{"pcr_repetition": 1}, pid: videoPID},
		"PCRs 6.5 s apart":  {mux: func(p []packet) { removePCRs(p[501:7000]) }, want: counts{"pcr_repetition": 1}, pid: videoPID},
		"no PCR":            {mux: removePCRs, want: counts{"pcr_repetition": 1}, pid: videoPID, ongoing: names{"pcr_repetition"}},
		"a step back":       {mux: func(p []packet) { shiftPCRs(p[2000:], -21*ticksPerPacket) }, want: counts{"pcr_discontinuity": 1}, pid: videoPID},
		"a second ahead":    {mux: func(p []packet) { shiftPCRs(p[2000:], 27e6) }, want: counts{"pcr_discontinuity": 1}, pid: videoPID},
		"a flagged jump":    {mux: func(p []packet) { shiftPCRs(p[2000:], 3600*27e6); p[2000][5] |= 0x80 }},
		"PCRs ±480 ns out": {mux: func(p []packet) {
			for n := 0; n < len(p); n += 20 {
				shiftPCRs(p[n:n+1], int64(n/20%2*26-13))
			}
		}},
		"PCRs slip by 1.2 µs": {mux: func(p []packet) { shiftPCRs(p[2000:], 33) }, want: counts{"pcr_accuracy": 1}, pid: videoPID},

		"PTSs 0.69 s apart": {mux: func(p []packet) { each(p[2010:2690], audioPID, func(p packet) { p[11] = 0 }) }},
		"no PTS":            {mux: func(p []packet) { each(p, audioPID, func(p packet) { p[11] = 0 }) }, want: counts{"pts": 1}, pid: audioPID, ongoing: names{"pts"}},

		"scrambled without a CAT": {mux: func(p []packet) { each(p, audioPID, scramble) }, want: counts{"cat": 1}, pid: audioPID, ongoing: names{"cat"}},
		"scrambled with one":      {mux: func(p []packet) { each(p, audioPID, scramble); p[2009] = carry(1, newSection(1, 0xFFFF, 0, 0))[0] }},
		"a PAT on PID 1":          {mux: func(p []packet) { p[2009] = carry(1, patSection())[0] }, want: counts{"cat": 1}, pid: 1},
	} {
		t.Run(name, func(t *testing.T) {
			packets := multiplex(8)
			if c.mux != nil {
				c.mux(packets)
			}
			if number(packets); c.wire != nil {
				packets = c.wire(packets)
			}
			r := new(rig).play(packets)
			r.require(t, c.want, c.ongoing...)
			for _, found := range r.Report(r.now).Checks {
				if found.Errors > 0 && found.PID != c.pid {
					t.Errorf("%s names PID %d, want %d", found.Name, found.PID, c.pid)
				}
			}
		})
	}
}

func TestPayloadsThatAreNotWholePackets(t *testing.T) {
	var r rig
	for piece := range slices.Chunk(slices.Concat(number(multiplex(1))...), 1000) {
		r.Payload(0, piece)
	}
	if got := r.errors(); got["sync_loss"] == 0 {
		t.Errorf("found only %v", got)
	}
}

func TestArrivalTimesMakeNoError(t *testing.T) {
	for name, delay := range map[string]func(n int) time.Duration{
		"all at once":       func(int) time.Duration { return 0 },
		"bursts of 0.9 s":   func(n int) time.Duration { return time.Duration(n/900*900) * time.Millisecond },
		"a stall of 10 s":   func(n int) time.Duration { return time.Duration(n+min(n/3000, 1)*10000) * time.Millisecond },
		"a fifth the speed": func(n int) time.Duration { return time.Duration(5*n) * time.Millisecond },
	} {
		t.Run(name, func(t *testing.T) {
			var r rig
			for n, p := range number(multiplex(8)) {
				r.now = delay(n)
				r.Payload(r.now, p)
			}
			if r.require(t, nil); r.Report(r.now).BitRate != muxRate {
				t.Errorf("the rate is %d", r.Report(r.now).BitRate)
			}
		})
	}
}

// A multiplexer of variable rate writes only when it has a frame.
func TestSlowStream(t *testing.T) {
	for _, period := range []time.Duration{time.Second, 4 * time.Second} {
		var packets []packet
		for n := range int64(10) {
			packets = append(packets, carry(0, patSection())[0], carry(pmtPID, pmtSection())[0],
				pcrPacket(videoPID, n*27*period.Microseconds()), newPacket(audioPID, true, pesHeader...))
		}
		var r rig
		for frame := range slices.Chunk(number(packets), 4) {
			r.now += period
			r.Payload(r.now, slices.Concat(frame...))
		}
		r.require(t, counts{"pcr_repetition": 9})
		if got := r.Report(r.now + period); got.ConstantRate || got.BitRate != int64(4*188*8*time.Second/period) {
			t.Errorf("a frame each %v: %+v", period, got)
		}
	}
}

// GStreamer sends its tables only with the video, while the audio flows on.
func TestSlowVideoWithAudio(t *testing.T) {
	packets := multiplex(8)
	for n := 0; n < len(packets); n += 2000 {
		for _, pid := range []uint16{0, pmtPID, videoPID} {
			silence(packets[n+20:n+2000], pid)
		}
		packets[n], packets[n+2] = packets[n+2], packets[n]
		packets[n], packets[n+1] = packets[n+1], packets[n]
	}
	new(rig).play(number(packets)).require(t, counts{"pcr_repetition": 3})
}

func TestAnotherStream(t *testing.T) {
	first := func() *rig { return new(rig).play(number(multiplex(2))[:1950]) }
	t.Run("announced", func(t *testing.T) {
		r := first()
		r.Restart()
		r.play(number(multiplex(2))[1:]).require(t, nil)
	})
	t.Run("after a pause", func(t *testing.T) {
		r := first()
		r.now += time.Second
		r.play(number(multiplex(2))[1:]).require(t, nil)
	})
	t.Run("unannounced", func(t *testing.T) {
		first().play(number(multiplex(2))[1:]).require(t, counts{"continuity": 5, "pcr_discontinuity": 1})
	})
	t.Run("an outage is none", func(t *testing.T) {
		packets := number(multiplex(4))
		r := new(rig).play(packets[:1001])
		r.now += 900 * time.Millisecond
		r.play(packets[1901:]).require(t, counts{"continuity": 5, "pcr_repetition": 1})
	})
}

// Downstream of a TR-02 switch, nothing but the flags in the stream tells of it.
func TestSplicedFlows(t *testing.T) {
	flows := [2][]packet{number(multiplex(8)), number(multiplex(9))[333:]}
	shiftPCRs(flows[1], 3600*27e6)
	var r rig
	splicer := failover.Splicer{Emit: func(_ time.Duration, p rtp.Packet) { r.Payload(r.now, p.Payload()) }}
	splicer.Describe(33, "MP2T", 90000)
	for n := range 1100 {
		r.now += 7 * time.Millisecond
		for leg, flow := range flows {
			p := rtp.Packet(append(make([]byte, rtp.HeaderSize), slices.Concat(flow[7*n:][:7]...)...))
			p.SetHeader(33, false, uint16(n), uint32(630*n), uint32(1+leg))
			splicer.Packet(r.now, leg, p, leg == n/157%2)
		}
	}
	if r.require(t, nil); r.packets < 7700 {
		t.Errorf("only %d packets came through", r.packets)
	}
}

func TestTablesThatChange(t *testing.T) {
	packets := multiplex(9)
	// From 1 s on the audio has gone, and a second section of the PAT names a programme whose PMT shares the PID.
	silence(packets[1000:], audioPID)
	for n := 1000; n < len(packets); n += 100 {
		packets[n+1] = carry(0, slices.Concat(newSection(0, 1, 0, 1, 0, 7, 0xF0, 0), newSection(0, 1, 1, 1, 0, 8, 0xF0, 0)))[0]
		packets[n+2] = carry(pmtPID, slices.Concat(
			newSection(2, 7, 0, 0, 0xE1, 0, 0xF0, 0, 0x24, 0xE1, 0, 0xF0, 0),
			newSection(2, 8, 0, 0, 0xFF, 0xFF, 0xF0, 0, 0x99, 0xE2, 0, 0xF0, 0)))[0]
	}
	all := number(append(packets, multiplex(10)[9000:]...))
	r := new(rig).play(all[:9000])
	r.require(t, nil)
	got, types := r.Report(r.now), map[uint16]string{}
	for _, p := range got.PIDs {
		types[p.PID] = p.Type
	}
	want := []mpegts.Programme{{Number: 7, PMTPID: pmtPID, PCRPID: videoPID, PIDs: []uint16{videoPID}}, {Number: 8, PMTPID: pmtPID, PCRPID: nullPID, PIDs: []uint16{0x200}}}
	if !reflect.DeepEqual(got.Programmes, want) || types[videoPID] != "H.265" || types[audioPID] != "unlisted" || types[0x200] != "0x99" || types[subtitlePID] != "" {
		t.Errorf("got %+v with %v", got.Programmes, types)
	}
	if r.play(all[9000:]).require(t, nil); len(r.Report(r.now).Programmes) != 1 {
		t.Errorf("the first tables are back, but the programmes are %+v", r.Report(r.now).Programmes)
	}
}

// The file is cut within a section at both ends, and holds a fault of its own or none.
func TestLoopedFile(t *testing.T) {
	for faults := range 2 {
		file := slices.Concat(slices.Delete(number(multiplex(2)), 1015, 1015+faults)[10:1950]...)
		file[53*188+20]++ // The first SDT is not the last one's.
		var r rig
		reader := essence.NewTSReader(bytes.NewReader(file), true, 1316, 0)
		for range 20 * len(file) / 1316 {
			p, err := reader.Next(nil)
			if err != nil {
				t.Fatal(err)
			}
			r.now = p.At
			r.Payload(r.now, p.Payload)
		}
		r.require(t, []counts{nil, {"continuity": 20}}[faults])
		if got := r.Report(r.now).BitRate; got < muxRate*0.99 || got > muxRate*1.01 {
			t.Errorf("the rate is %d", got)
		}
	}
}

// garbage returns a packet that gets past the first checks more often than chance would.
func garbage(random *rand.Rand, model packet) []byte {
	body := make([]byte, 4*random.IntN(43))
	for i := range body {
		body[i] = byte(random.Uint32())
	}
	p := slices.Clone(model)
	switch random.IntN(5) {
	case 0:
		for n := range len(body) / 4 {
			copy(body[4*n+2:], []byte{0xF0, 0})
			body[4*n] = 0
		}
		p = carry(0, newSection(0, 1, byte(random.Uint32()), 255, body...))[0]
	case 1:
		p = carry(pmtPID, newSection(2, uint16(random.IntN(256)), 0, 0, body...))[0]
	case 2:
		copy(p[1:], body)
	case 3:
		copy(p[3:], body)
	default:
		p[random.IntN(20)] = byte(random.Uint32())
	}
	return p
}

func TestGarbageIsBounded(t *testing.T) {
	model := number(multiplex(1))
	for seed := range uint64(4) {
		var r rig
		random := rand.New(rand.NewPCG(seed, 101290))
		for n := range 10_000 {
			p := garbage(random, model[n%len(model)])
			if seed == 0 {
				p = p[:random.IntN(8*len(p))%(len(p)+1)]
			} else {
				p[0] = 0x47
			}
			r.now += time.Duration(random.ExpFloat64() * float64(seed*seed) * 1e7)
			if r.Payload(r.now, p); n%500 != 0 {
				continue
			}
			held := 0
			for _, p := range r.pids {
				held += cap(p.section)
			}
			got := r.Report(r.now)
			if len(got.PIDs) > reportedPIDs || len(got.Programmes) > reportedProgrammes || got.BitRate < 0 ||
				len(r.tables.programmes) > maxProgrammes || len(r.tables.listed) > maxListed || held > 1<<16 {
				t.Fatalf("seed %d: %d programmes, %d listed PIDs and %d bytes of sections in %+v", seed, len(r.tables.programmes), len(r.tables.listed), held, got)
			}
		}
		// It recovers with no Restart.
		packets := number(multiplex(4))
		before := r.play(packets[:2000]).errors()
		r.play(packets[2000:]).require(t, before)
	}
}

func FuzzPayload(f *testing.F) {
	f.Add([]byte(slices.Concat(number(multiplex(1))[:7]...)))
	f.Fuzz(func(t *testing.T, payload []byte) {
		var r rig
		for range 3 {
			r.now += time.Second
			r.Payload(r.now, payload)
		}
		if got := r.Report(r.now).Packets; got < uint64(3*len(payload)/204) {
			t.Errorf("%d packets in three times %d bytes", got, len(payload))
		}
	})
}

// payloads returns a stream whose counters run on if it is repeated, and whose first PCR is flagged.
func payloads() [][]byte {
	packets := number(multiplex(12)[:11200])
	packets[0][5] |= 0x80
	return slices.Collect(slices.Chunk([]byte(slices.Concat(packets...)), 1316))
}

func TestAllocatesNothing(t *testing.T) {
	var r rig
	stream := payloads()
	if n := testing.AllocsPerRun(2, func() {
		for _, p := range stream {
			r.now += 7 * time.Millisecond
			r.Payload(r.now, p)
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
	r.require(t, nil)
}

// BenchmarkPayload is the cost of an RTP packet. Tables and PCRs weigh most in a slow stream.
func BenchmarkPayload(b *testing.B) {
	var fast []packet
	for _, p := range multiplex(1)[:100] {
		fast = append(fast, p)
		for range 13 {
			fast = append(fast, newPacket(videoPID, false))
		}
	}
	for name, stream := range map[string][][]byte{
		"1.5Mbps": payloads(),
		"21Mbps":  slices.Collect(slices.Chunk([]byte(slices.Concat(number(fast)...)), 1316)),
	} {
		b.Run(name, func(b *testing.B) {
			var r rig
			for n := 0; b.Loop(); n++ {
				r.now += time.Millisecond
				r.Payload(r.now, stream[n%len(stream)])
			}
		})
	}
}
