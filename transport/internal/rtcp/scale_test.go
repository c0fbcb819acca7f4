package rtcp

import (
	"container/heap"
	"math/rand/v2"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"testing"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const largeAudience = 100_000

// wakeups is a heap of deadlines. An entry is stale if its receiver's deadline has since moved.
type wakeups []wakeup

type wakeup struct {
	at       time.Duration
	receiver int
}

func (w wakeups) Len() int           { return len(w) }
func (w wakeups) Less(i, j int) bool { return w[i].at < w[j].at }
func (w wakeups) Swap(i, j int)      { w[i], w[j] = w[j], w[i] }
func (w *wakeups) Push(x any)        { *w = append(*w, x.(wakeup)) }
func (w *wakeups) Pop() any {
	x := (*w)[len(*w)-1]
	*w = (*w)[:len(*w)-1]
	return x
}

// TestLargeAudience runs 100,000 real receivers, which all join in the same instant, against one
// source. Each has its own loss, jitter and round-trip time, known to the test alone.
func TestLargeAudience(t *testing.T) {
	if os.Getenv("CI") != "true" {
		t.Skip("takes eight seconds of a processor, and so runs only with CI=true")
	}
	const (
		session = 200_000_000
		share   = session * 0.0375 / 8 // bytes a second
		length  = 50 * time.Second
		changed = 30 * time.Second
	)
	var (
		now      time.Duration
		random   = rand.New(rand.NewPCG(3, 4))
		toGroup  [][]byte
		source   *Sender
		sourceAt time.Duration
		bytes    [length/time.Second + 1]float64
		forward  float64
	)
	config := Config{Rand: random, Bandwidth: Bandwidth{Session: session}}
	config.Send = func(data []byte, _ netip.AddrPort) {
		toGroup, forward = append(toGroup, slices.Clone(data)), forward+float64(len(data)+28)
	}
	source = NewSender(0, SenderConfig{
		Config: config, SSRC: mediaSSRC, Destination: group, Flow: steadyFlow, Wall: wall,
		Distribution: Distribution{Model: Summary},
	})
	source.SetStatus(0, onAir)

	var truth [3][]uint32 // loss, jitter and round trip
	receivers, deadlines := make([]*Receiver, largeAudience), make([]time.Duration, largeAudience)
	var queue wakeups
	var senderReports []sentReport
	advance := func(i int) {
		// The test stands in for the media path: 256 more packets, less this receiver's loss.
		f := &receivers[i].flow
		if !f.fresh() {
			f.highest, f.received = f.highest+256, f.received+256-int64(truth[0][i])
		}
		// It also puts the whole round trip into the way of each SR.
		for _, sr := range senderReports {
			if at := sr.at + time.Duration(truth[2][i])*time.Second/65536; at <= now {
				f.lastSR, f.lastSRAt = sr.lsr, at
			}
		}
		if at := receivers[i].Advance(now); at != deadlines[i] {
			deadlines[i] = at
			heap.Push(&queue, wakeup{at, i})
		}
	}
	for i := range receivers {
		truth[0] = append(truth[0], uint32(min(random.ExpFloat64()*6, 200)))
		truth[1] = append(truth[1], uint32(100+random.ExpFloat64()*400))
		truth[2] = append(truth[2], 256*uint32(1+random.IntN(40))+128)
		config.Send = func(data []byte, _ netip.AddrPort) {
			bytes[now/time.Second] += float64(len(data) + 28)
			source.Receive(now, data, host(i), false)
			sourceAt = now
		}
		receivers[i] = NewReceiver(0, ReceiverConfig{Config: config, Destination: sourceAddr, Source: sourceAddr.Addr(), Model: Summary})
		receivers[i].status = onLine
		receivers[i].flow = reception{ssrc: mediaSSRC, valid: true, base: 1, jitter: float64(truth[1][i]), from: sourceAddr.Addr(), heard: mono.LongAgo}
		advance(i)
	}

	var c compound
	for now < length {
		if now >= changed {
			source.SetStatus(now, tr02.PartA{Redundancy: tr02.Optional, Activity: tr02.Active})
		}
		if now = min(sourceAt, queue[0].at); now == sourceAt {
			sourceAt = source.Advance(now)
		} else if w := heap.Pop(&queue).(wakeup); w.at == deadlines[w.receiver] {
			advance(w.receiver)
		}
		for ; len(toGroup) > 0; toGroup = toGroup[1:] {
			if err := c.parse(toGroup[0]); err != nil { // once, for all of them
				t.Fatal(err)
			}
			if c.fromSender {
				senderReports = append(senderReports, sentReport{ntpMiddle(c.reports[0].ntp), now})
			}
			for i, r := range receivers {
				r.take(now, &c, sourceAddr)
				advance(i)
			}
		}
	}

	var total, steady, peak float64
	for second, b := range bytes[:len(bytes)-1] {
		if total, peak = total+b, max(peak, b); second >= 20 {
			steady += b
		}
	}
	total, steady, peak = total/share/length.Seconds(), steady/share/(length.Seconds()-20), peak/share
	t.Logf("of their share the receivers used %.3f in all, %.3f after 20 s and %.2f in the worst second; the source used %.5f",
		total, steady, peak, forward/share/length.Seconds())
	// While a group learns its size, RFC 3550's shortest draw of 0.41 Td lets it run at 2.44 times
	// its share. Without brief summaries all would report within 2 s, at over six times.
	within(t, "the share used in the worst second", peak, 0, 2.44)
	within(t, "the share used after 20 s, with a change of role", steady, 0.9, 1.02)

	// The summary is judged as a receiver reads it off the wire.
	view := receivers[0].Stats(now).Audience
	within(t, "the group size", view.Receivers, largeAudience, largeAudience+10) // old SSRCs of collisions linger
	for i, d := range []rsi.Distribution{view.Loss, view.Jitter, view.RoundTrip, view.CumulativeLoss} {
		want := make([]int, len(d.Buckets))
		for _, v := range truth[i%3] {
			want[d.Bucket(v)]++
		}
		wrong := 0
		for b := range want {
			wrong += max(want[b]-int(d.Count(b)), int(d.Count(b))-want[b])
		}
		t.Logf("distribution %d differs from the truth by %d receivers", d.Type, wrong)
		within(t, "receivers in the wrong bucket", wrong, 0, 10)
	}
	slices.Sort(truth[0])
	slices.Sort(truth[1])
	equal(t, "the median loss", uint32(view.Statistics.MedianFractionLost), truth[0][largeAudience/2])
	within(t, "the median jitter", view.Statistics.MedianJitter, truth[1][largeAudience/2]-1, truth[1][largeAudience/2]+1)
}

func TestMedian(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		values, shift := make([]uint32, 1+random.IntN(50)), random.IntN(33)
		for i := range values {
			values[i] = random.Uint32() >> shift
		}
		want := slices.Sorted(slices.Values(values))[(len(values)-1)/2]
		equal(t, "the median", median(values), want)
	}
}

// crowd returns one report from each of 100,000 receivers, and a source that has taken them,
// with the bytes of memory that it holds for each.
func crowd() (source *Sender, reports [][]byte, perReceiver float64) {
	random := rand.New(rand.NewPCG(1, 2))
	for range largeAudience {
		ssrc := random.Uint32()
		block := pion.ReceptionReport{FractionLost: uint8(random.IntN(9)), Jitter: random.Uint32N(900), LastSenderReport: 7}
		reports = append(reports, appendPackets(nil, rr(ssrc, block, &tr02.PartB{SSRC: ssrc, Selection: tr02.OnLine, Availability: tr02.Available})...))
	}
	inUse := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	before := inUse()
	source = newNetwork().sender(func(c *SenderConfig) { c.Model, c.Send = Summary, func([]byte, netip.AddrPort) {} })
	source.audience.noteSenderReport(0, 7<<16)
	for i, report := range reports {
		source.Receive(0, report, host(i), false)
	}
	source.Stats(0)
	return source, reports, (inUse() - before) / largeAudience
}

func TestMemoryForEachReceiver(t *testing.T) {
	source, _, perReceiver := crowd()
	within(t, "bytes for each receiver", perReceiver, 50, 299)
	source.Advance(24 * time.Hour)
	within(t, "rows held after all have timed out", cap(source.audience.rows), 0, 64)
}

func TestReceptionAllocatesNothing(t *testing.T) {
	r, p := newNetwork().receiver(nil), media(0, 0, mediaSSRC)
	equal(t, "allocations for each packet", testing.AllocsPerRun(1000, func() {
		p.SetSequence(p.Sequence() + 1)
		r.Media(0, p, sourceAddr.Addr())
	}), 0)
}
