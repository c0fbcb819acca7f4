//go:build linux

package main

import (
	"fmt"
	"os/exec"
	"strings"
	"time"
)

const (
	modestRate = 20000
	highRate   = 200000
	// settle is how long a subject has to finish after the load does.
	settle = 500 * time.Millisecond
	// warmUp is the part of a load that is not timed.
	warmUp = time.Second
)

const (
	senderFEC   = ", fec_enabled: true, fec_mode: 2D, fec_block_width: 10, fec_block_height: 10"
	receiverFEC = ", fec_enabled: true"
)

// senderConfig and receiverConfig give an enabled endpoint on the two leg ports.
func senderConfig(keys, params string) string {
	return fmt.Sprintf("  - {label: s, enabled: true, %s, transport_params: [%s]}\n", keys, legs("destination_ip: 127.0.0.1"+params))
}

func receiverConfig(keys, params string) string {
	return fmt.Sprintf("  - {label: r, enabled: true, %s, transport_params: [%s]}\n", keys, legs("rtp_enabled: true"+params))
}

func legs(params string) string {
	return fmt.Sprintf("{%[1]s, destination_port: %[2]d}, {%[1]s, destination_port: %[3]d}", params, legPorts[0], legPorts[1])
}

var (
	rtpIn  = fmt.Sprintf("format: mux, input: 'rtp://127.0.0.1:%d'", inputPort)
	rtpOut = fmt.Sprintf("format: mux, output: 'rtp://127.0.0.1:%d'", outputPort)
)

const gstCaps = "application/x-rtp,media=video,clock-rate=90000,encoding-name=MP2T,payload=33"

func gstSource(port int, caps string) string {
	return fmt.Sprintf(" udpsrc address=127.0.0.1 port=%d buffer-size=33554432 retrieve-sender-address=false caps=%s ", port, caps)
}

func gstSend() string {
	pipeline := gstSource(inputPort, gstCaps) + "! rtpst2022-1-fecenc name=e columns=10 rows=10"
	for flow, pad := range []string{"src", "fec_0", "fec_1"} {
		pipeline += fmt.Sprintf(" e.%s ! multiudpsink clients=127.0.0.1:%d,127.0.0.1:%d sync=false async=false",
			pad, legPorts[0]+2*flow, legPorts[1]+2*flow)
	}
	return pipeline
}

func gstReceive() string {
	pipeline := fmt.Sprintf("rtpst2022-1-fecdec name=d size-time=50000000 ! rtpjitterbuffer latency=100 mode=none "+
		"! udpsink host=127.0.0.1 port=%d sync=false async=false", outputPort)
	for flow, pad := range []string{"sink", "fec_0", "fec_1"} {
		caps := gstCaps
		if flow > 0 {
			caps = "application/x-rtp,payload=96"
		}
		pipeline += fmt.Sprintf(" funnel name=f%d forward-sticky-events=false ! d.%s", flow, pad)
		for _, port := range legPorts {
			pipeline += gstSource(port+2*flow, caps) + fmt.Sprintf("! f%d.", flow)
		}
	}
	return pipeline
}

// subject is a program that does a job.
type subject struct {
	name  string
	start func() *process
}

func (b *bench) subjects(job string, rate int, config, pipeline string) []subject {
	// The floor gathers as many packets for each wake-up as the node may.
	period := min(time.Millisecond, 44*time.Second/time.Duration(rate))
	all := []subject{
		{"nmosnode", func() *process { return b.node(config) }},
		{"floor", func() *process {
			return b.start([]string{stageVariable + "=floor"}, "/proc/self/exe", job, period.String())
		}},
	}
	if b.alone {
		return all[:1]
	}
	if _, err := exec.LookPath("gst-launch-1.0"); err != nil {
		fmt.Println("GStreamer is not installed")
	} else if rate <= modestRate {
		all = append(all, subject{"GStreamer", func() *process {
			return b.start(nil, strings.Fields("gst-launch-1.0 -q "+pipeline)...)
		}})
	}
	return all
}

// load offers count packets, and returns how many are missing from the output, and a remark.
type load func(count int) (missing int, remark string)

// compare gives each subject the same load, and prints its CPU time for each media packet. At a modest
// rate they take three turns, so that a slow spell of the machine does not decide the ratio.
func (b *bench) compare(rate, port int, subjects []subject, offer load) {
	turns := 3
	if rate > modestRate || b.alone {
		turns = 1
	}
	costs := make([][]float64, len(subjects))
	for range turns {
		for i, s := range subjects {
			cost, missing, remark := b.measure(rate, port, s, offer)
			costs[i], b.incomplete = append(costs[i], cost), b.incomplete || i == 0 && missing != 0
			fmt.Printf("%6d packets/s  %-9s %6.2f µs/packet  %s\n", rate, s.name, cost, remark)
		}
	}
	for i := 1; i < len(subjects); i++ {
		ours, theirs := quantile(costs[0], 0.5), quantile(costs[i], 0.5)
		fmt.Printf("%6d packets/s  medians: %s %.2f µs is %.2f x nmosnode's %.2f µs\n", rate, subjects[i].name, theirs, theirs/ours, ours)
	}
}

// measure returns a subject's microseconds for each packet, and what the load says.
func (b *bench) measure(rate, port int, s subject, offer load) (cost float64, missing int, remark string) {
	p := s.start()
	defer b.stopAll()
	awaitPort(port)
	if rate > modestRate {
		// The subject and the load each need most of a core, and must not be put on the same one.
		pin(p.cmd.Process.Pid, "1")
		defer keepOff()()
	}
	time.Sleep(settle)
	count := int((warmUp + b.duration).Seconds()) * rate
	var warm time.Duration
	var began time.Time
	warmed := make(chan struct{})
	time.AfterFunc(warmUp, func() {
		warm, began = p.cpu(), time.Now()
		close(warmed)
	})
	missing, remark = offer(count)
	<-warmed
	cost = (p.cpu() - warm).Seconds() * 1e6 / float64(count-int(warmUp.Seconds())*rate)
	if late := time.Since(began) - b.duration - settle; late > b.duration/50 {
		remark += fmt.Sprintf("; the load ran %v late", late.Round(time.Millisecond))
	}
	return cost, missing, remark
}

// describeOverruns says whether the subject or the sink fell behind, if either did.
func describeOverruns(subject, sink []int) string {
	in, out := overruns(subject...), overruns(sink...)
	if in+out == 0 {
		return ""
	}
	return fmt.Sprintf("; full sockets dropped %d at the subject, %d at the sink", in, out)
}

func (b *bench) send()          { b.sendTo(plain) }
func (b *bench) sendOffloaded() { b.sendTo(offloaded) }

func (b *bench) sendTo(mode sinkMode) {
	for _, rate := range b.rates {
		subjects := b.subjects("send", rate, "senders:\n"+senderConfig(rtpIn, senderFEC), gstSend())
		b.compare(rate, inputPort, subjects, func(count int) (int, string) {
			var media [2]tally
			parity := 0
			ports := []int{legPorts[0], legPorts[1], legPorts[0] + 2, legPorts[0] + 4, legPorts[1] + 2, legPorts[1] + 4}
			sink := newSink(ports, mode, func(port int, p []byte, _ time.Duration) {
				if port < 2 {
					media[port].add(p)
				} else {
					parity++
				}
			})
			offerInput(rate, count)
			time.Sleep(settle)
			dropped := describeOverruns([]int{inputPort}, ports)
			sink.close()
			missing := 2*count - media[0].good - media[1].good + media[0].bad + media[1].bad
			return missing + count*4/10 - parity, fmt.Sprintf("%d media missing, %d of %d parity", missing, parity, count*4/10) + dropped
		})
	}
}

func (b *bench) receive() {
	for _, rate := range b.rates {
		subjects := b.subjects("receive", rate, "receivers:\n"+receiverConfig(rtpOut, receiverFEC), gstReceive())
		b.compare(rate, legPorts[1]+4, subjects, func(count int) (int, string) {
			var out tally
			sink := newSink([]int{outputPort}, roaming, func(_ int, p []byte, _ time.Duration) { out.add(p) })
			lost := offerLegs(rate, count)
			time.Sleep(settle)
			dropped := describeOverruns(legPorts[:], []int{outputPort})
			sink.close()
			missing := count - out.good + out.bad
			return missing, fmt.Sprintf("%d missing; %d were lost on both legs", missing, lost) + dropped
		})
	}
}
