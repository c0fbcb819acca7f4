package mergetest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"
)

// Scenario is one programme, which may restart, its path to a receiver, and perhaps a second programme.
type Scenario struct {
	Settings
	essence    essence
	paths      [2]path
	host       host
	runs       []*run // the programme's, in order
	other      *run   // nil without a second programme
	arrivals   []arrival
	truths     []*truth // of the runs
	otherTruth *truth
	// pausesForATurn is set if a pause is so long that it could be an outage of a turn of the sequence.
	pausesForATurn bool
	ambiguous      bool
	story          string
	random         *rand.Rand
}

// String describes the scenario, for the reader of a failure.
func (s *Scenario) String() string {
	return fmt.Sprintf("%+v\n%+v\n%spaths %+v\nhost %+v", s.Settings, s.essence, s.story, s.paths[:s.Legs], s.host)
}

// Size is the number of datagrams that reach the receiver.
func (s *Scenario) Size() int { return len(s.arrivals) }

// Draw makes the scenario of a seed, which is the last that it returns. Any before it were drawn first, and
// are ambiguous: their datagrams do not show what was sent, so they are judged only for packets never sent.
func Draw(seed uint64) (all []*Scenario) {
	random := rand.New(rand.NewPCG(seed, 2022))
	for {
		s := &Scenario{random: random}
		s.drawSettings()
		s.drawProgramme()
		s.drawNetwork()
		s.workOutTruth()
		if s.parityHides() {
			continue
		}
		if s.ambiguous = !s.decidable(); !s.ambiguous {
			return append(all, s)
		}
		// Its own generator, so that playing it leaves the next one as it is.
		s.random, all = rand.New(rand.NewPCG(seed, uint64(len(all)))), append(all, s)
	}
}

func (s *Scenario) oneIn(n int) bool { return s.random.IntN(n) == 0 }

// scale draws a number whose logarithm is uniform.
func (s *Scenario) scale(low, high float64) float64 {
	return low * math.Pow(high/low, s.random.Float64())
}

func (s *Scenario) time(low, high time.Duration) time.Duration {
	return time.Duration(s.scale(float64(low), float64(high)))
}

func pick[T any](s *Scenario, choices ...T) T { return choices[s.random.IntN(len(choices))] }

func (s *Scenario) tell(format string, args ...any) { s.story += fmt.Sprintf(format+"\n", args...) }

func (s *Scenario) drawSettings() {
	s.Settings = Settings{Legs: pick(s, 1, 2, 2, 2), FEC: s.oneIn(2), MaxSkew: pick(s, 10*ms, 50*ms, 50*ms, 50*ms, 150*ms, 450*ms)}
	s.OnePath = s.Legs == 2 && s.oneIn(15)
	if s.oneIn(20) {
		s.Delay = s.MaxSkew + between(s.random, 0, 50*ms)
	}
}

func (s *Scenario) drawProgramme() {
	e := &s.essence
	*e = essence{Rate: s.scale(6, 270000), Clock: pick(s, 48e3, 90e3), PerFrame: 1, Ragged: s.oneIn(3)}
	n := int(s.scale(60, 1500))
	switch {
	case s.oneIn(1000): // several turns of the sequence numbers
		e.Rate, n = pick(s, 270000, s.scale(50000, 270000)), 100000+s.random.IntN(200000)
	case s.oneIn(60):
		n = int(s.scale(1500, 20000))
	}
	if e.Rate > 2000 && s.oneIn(3) { // ST 2022-6
		e.Clock = 27e6
	}
	if fps := pick(s, 25.0, 60.0); e.Rate > 2*fps && s.oneIn(2) {
		e.PerFrame, e.Bursty = int(e.Rate/fps), s.oneIn(2)
	}
	r := &run{seq: uint16(s.random.Uint32()), host: 1, port: 5000}
	r.ssrc = s.drawSSRCs(s.Legs == 2 && s.oneIn(8))
	epoch, start := s.random.Uint32(), time.Second
	var numbers [3]uint16
	for restarts := pick(s, 0, 0, 0, 1, 1, 2); ; restarts-- {
		var pauses []pause
		for range pick(s, 0, 0, 1, 2) {
			pauses = append(pauses, pause{(1 + s.random.IntN(n-1)) / e.PerFrame * e.PerFrame, s.time(20*ms, 8*time.Second)})
			s.pausesForATurn = s.pausesForATurn || n > steadyPackets && pauses[len(pauses)-1].For.Seconds()*e.Rate > 1<<14
		}
		r.send(s.random, *e, start, n, epoch, pauses)
		s.tell("run %d: %d packets from %v to %v, number %d, SSRCs %x, port %d, epoch %d, pauses %v", r.id, n, start, r.end(), r.seq, r.ssrc, r.port, epoch, pauses)
		s.drawParity(r, &numbers)
		if s.runs = append(s.runs, r); restarts == 0 {
			break
		}

		// A restart: from one to thousands of numbers behind or ahead, or anywhere.
		step := pick(s, -int(s.scale(1, 5000)), -int(s.scale(1, 100)), int(s.scale(1, 5000)), s.random.IntN(1<<16))
		next := &run{id: r.id + 1, ssrc: r.ssrc, seq: r.seq + uint16(n+step), host: 1, port: r.port + pick[uint16](s, 0, 100)}
		if s.oneIn(2) {
			next.ssrc = s.drawSSRCs(r.ssrc[0] != r.ssrc[1])
		}
		if s.oneIn(2) { // else its timestamps stay on their clock, as in ST 2110
			epoch = s.random.Uint32()
		}
		start = r.end() + seconds(1/e.Rate) + s.time(100*time.Microsecond, 10*time.Second)
		if r.id > 0 {
			start = max(start, r.packets[0].sent+3*time.Second)
		}
		numbers = [3]uint16{0, uint16(pick(s, 0, s.random.IntN(4096))), uint16(pick(s, 0, s.random.IntN(4096)))}
		r, n = next, max(60, n/2+s.random.IntN(n/2))
	}
	if s.oneIn(5) {
		s.drawOther(epoch)
	}
}

func (s *Scenario) drawSSRCs(differ bool) [2]uint32 {
	ssrc := s.random.Uint32()
	if differ {
		return [2]uint32{ssrc, ^ssrc}
	}
	return [2]uint32{ssrc, ssrc}
}

// drawParity protects a run, with a change of matrix in one run of four.
func (s *Scenario) drawParity(r *run, numbers *[3]uint16) {
	if !s.FEC {
		return
	}
	n, five, flush := len(r.packets), s.oneIn(2), s.oneIn(2)
	for from, to := 0, pick(s, n, n, n, s.random.IntN(n)); from < n; from, to = to, n {
		p := protection{From: from, To: to, L: 1 + s.random.IntN(10), D: 4 + s.random.IntN(7), Five: five}
		if s.oneIn(10) {
			p.L, p.D = pick(s, 20, 40), pick(s, 5, 10)
		}
		p.Rows = p.L >= 4 && s.oneIn(2)
		r.protect(p, flush, numbers)
		s.tell("  %+v, flushed %v", p, flush)
	}
}

// drawOther adds a second programme, with the timestamps of the first and often with numbers near its own.
func (s *Scenario) drawOther(epoch uint32) {
	first := s.runs[len(s.runs)-1]
	n := len(first.packets)
	from := (n/4 + s.random.IntN(n/2)) / s.essence.PerFrame * s.essence.PerFrame
	if from == 0 {
		from = n / 2
	}
	apart := pick(s, 0, int(s.scale(1, 200)), -int(s.scale(1, 200)), s.random.IntN(1<<16))
	r := &run{id: len(s.runs), ssrc: s.drawSSRCs(false), seq: first.seq + uint16(from+apart), host: pick[byte](s, 1, 2), port: 7000}
	if s.oneIn(4) {
		r.ssrc = first.ssrc
	} else if s.oneIn(4) {
		r.host, r.port = first.host, first.port
	}
	n = max(20, s.random.IntN(n))
	r.send(s.random, s.essence, first.packets[from].sent, n, epoch, nil)
	s.tell("other: %d packets from %v to %v, %d numbers ahead, SSRCs %x, host %d, port %d", n, r.packets[0].sent, r.end(), apart, r.ssrc, r.host, r.port)
	s.drawParity(r, new([3]uint16))
	s.other = r
}

// moment draws a time at which the programme sends, and a span of its packets from then on.
func (s *Scenario) moment(most float64) period {
	r := pick(s, s.runs...)
	n := len(r.packets)
	from := pick(s, 0, n-1-s.random.IntN(20), s.random.IntN(n), s.random.IntN(n), s.random.IntN(n), s.random.IntN(n))
	length := s.scale(1, most*float64(n))
	if n > 100000 && s.oneIn(2) {
		length = 1<<16 + pick(s, -1.0, 1.0)*s.scale(1, 40000)
	}
	start := r.packets[from].sent
	return period{start, start + seconds(length/s.essence.Rate)}
}

func (s *Scenario) drawNetwork() {
	interval, common, lagging := seconds(1/s.essence.Rate), s.moment(0.5), s.random.IntN(2)
	shared := s.oneIn(5)
	for leg := range s.Legs {
		p := &s.paths[leg]
		p.Loss, p.Parity = pick(s, 0, 0, 0.002, 0.02, 0.1, 0.25), period{0, never}
		if leg == lagging {
			p.Delay = pick(s, 0, between(s.random, 0, s.MaxSkew), between(s.random, 0, s.MaxSkew), s.time(s.MaxSkew, 800*ms))
		}
		if s.OnePath { // the delay between its copies is declared, and added to max_skew
			p.Delay = min(p.Delay, s.MaxSkew/2)
		} else if s.oneIn(5) {
			// The legs stay in order while they drift: a shrinking delay takes at least as long as it gains.
			p.Drift, p.Change = between(s.random, -p.Delay, s.MaxSkew), s.moment(1)
			p.Change.To = max(p.Change.To, p.Change.From-2*p.Drift)
		}
		if s.oneIn(4) {
			p.Jitter = min(time.Duration(s.scale(0.5, 20)*float64(interval)), s.MaxSkew)
		}
		if s.oneIn(5) && !s.OnePath {
			p.Repeats, p.RepeatAfter = pick(s, 0.005, 0.05, 0.5), s.time(ms, 800*ms)
		}
		for range pick(s, 0, 0, 1, 2) {
			p.Outages = append(p.Outages, s.moment(0.5))
		}
		if shared {
			p.Outages = append(p.Outages, common)
		}
		if s.FEC {
			p.ParityLag = pick(s, 0, 0, between(s.random, 0, 30*ms))
			p.Parity.To = pick(s, never, never, never, 0, s.moment(1).From)
		}
		for _, r := range s.runs {
			s.arrivals = p.carry(s.random, s.arrivals, r, leg)
		}
	}
	if s.other != nil {
		for _, leg := range pick(s, []int{0}, []int{s.Legs - 1}, []int{0, 1}[:s.Legs]) {
			p := s.paths[leg]
			p.Outages = nil
			s.arrivals = p.carry(s.random, s.arrivals, s.other, leg)
			s.tell("other is on leg %d", leg)
		}
	}

	s.host = host{Batch: pick(s, 0, 100*time.Microsecond, ms), Capacity: pick(s, math.MaxInt, int(s.scale(10, 30000)))}
	for from, k := time.Duration(0), pick(s, 0, 0, 1, 3); k > 0; k-- {
		from = max(from, s.moment(1).From)
		stall := period{from, from + s.time(ms, time.Second)}
		s.host.Stalls, from = append(s.host.Stalls, stall), stall.To
	}
	s.arrivals = s.host.admit(s.arrivals)
}

// run returns the run with an id, which may be the second programme.
func (s *Scenario) run(id uint8) *run {
	if int(id) < len(s.runs) {
		return s.runs[id]
	}
	return s.other
}
