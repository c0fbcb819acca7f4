//go:build unix

package rtcp

import (
	"syscall"
	"testing"
	"time"
)

// cpuTime is what the process has used, its garbage collector included. Unlike the time on the
// clock, it says much the same on a busy machine.
func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkSourceTakesReports offers 200,000 reports for each virtual second, from 100,000
// receivers in turn. Its time includes the summaries and time-outs that fall due.
func BenchmarkSourceTakesReports(b *testing.B) {
	source, reports, perReceiver := crowd()
	var now time.Duration
	start := cpuTime(b)
	for i := 0; b.Loop(); i++ {
		now += time.Second / 200_000
		n := i * 7919 % largeAudience // not in the order of the table, which would flatter the cache
		source.Receive(now, reports[n], host(n), false)
		source.Advance(now)
	}
	b.ReportMetric(float64(b.N)/(cpuTime(b)-start).Seconds(), "reports/cpu-s")
	b.ReportMetric(perReceiver, "B/receiver")
}

// BenchmarkSummary is how long one summary of 100,000 receivers holds up the sender's loop.
func BenchmarkSummary(b *testing.B) {
	source, _, _ := crowd()
	start := cpuTime(b)
	for b.Loop() {
		source.source.report(time.Second)
	}
	b.ReportMetric((cpuTime(b)-start).Seconds()*1000/float64(b.N), "cpu-ms/op")
}

// BenchmarkReception is what RTCP adds to each media packet of a receiver's leg.
func BenchmarkReception(b *testing.B) {
	r, p := newNetwork().receiver(nil), media(0, 0, mediaSSRC)
	start := cpuTime(b)
	for i := 0; b.Loop(); i++ {
		p.SetSequence(uint16(i))
		r.Media(time.Duration(i), p, sourceAddr.Addr())
	}
	b.ReportMetric(float64(cpuTime(b)-start)/float64(b.N), "cpu-ns/op")
}
