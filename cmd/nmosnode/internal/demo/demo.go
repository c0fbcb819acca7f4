// Package demo runs two nodes on loopback with a failing network between them, and compares
// what comes out with what went in.
package demo

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/freeport"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/impair"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
	"github.com/nmosnode/nmosnode/node"
)

// Loops is the number of packet loops that the demo runs, each of which wants a Go processor.
const Loops = 2

const (
	// rate is in packets a second. It is low enough that the socket buffers of an untuned
	// host absorb a stall, and hold what leaves at once after a repair.
	rate    = 400
	maxSkew = 200 * time.Millisecond
	// stallTimeout is how long the demo waits for a stalled machine.
	stallTimeout = 10 * time.Second
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// Options says how to run the demo.
type Options struct {
	// Duration is how long the stream runs. Zero means until the context ends.
	Duration time.Duration
	// Version names the program's build in the nodes' status.
	Version string
}

type demo struct {
	out      io.Writer
	options  Options
	network  *network
	cleanups []func()

	input   netip.AddrPort
	checker *pattern.Checker
	a, b    *host
}

// Run runs the demo and reports on out. It returns an error if the output differed from the input.
func Run(ctx context.Context, out io.Writer, options Options) error {
	return run(ctx, out, options, newNetwork(options.Duration))
}

func run(ctx context.Context, out io.Writer, options Options, network *network) error {
	d := &demo{out: out, options: options, network: network}
	defer func() {
		for i := len(d.cleanups) - 1; i >= 0; i-- {
			d.cleanups[i]()
		}
	}()
	if err := d.startNodes(ctx); err != nil {
		return err
	}
	fmt.Fprintf(out, "Two nodes are running on loopback. Watch them in a browser:\n\n  receiver  %s/\n  sender    %s/\n\n", d.b.url, d.a.url)
	if err := d.connect(); err != nil {
		return err
	}
	return d.play(ctx)
}

func (d *demo) startNodes(ctx context.Context) error {
	output, err := listen()
	if err != nil {
		return err
	}
	_ = output.SetReadBuffer(4 << 20) // the system grants what it allows
	d.checker = pattern.NewChecker(output)
	d.cleanups = append(d.cleanups, d.checker.Close)
	port, err := freeport.Block()
	if err != nil {
		return err
	}
	d.input = netip.AddrPortFrom(loopback, port)

	if d.a, err = d.startHost(ctx, node.Config{Label: "demo-a", Senders: []node.SenderConfig{{
		EndpointConfig: node.EndpointConfig{Label: "programme", Format: node.FormatMux},
		Input:          "udp://" + d.input.String(),
	}}}); err != nil {
		return err
	}
	d.b, err = d.startHost(ctx, node.Config{Label: "demo-b", Receivers: []node.ReceiverConfig{{
		EndpointConfig: node.EndpointConfig{Label: "monitor", Format: node.FormatMux},
		Output:         "udp://" + d.checker.Addr().String(),
		MaxSkew:        maxSkew, MaxBlockSizeTime: stallTimeout / 2,
	}}})
	return err
}

func listen() (*net.UDPConn, error) {
	return net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
}

// connect does what a controller does. The sender aims at the relays that stand in for the
// network, so the receiver is told its own ports beside the SDP.
func (d *demo) connect() error {
	var sending, receiving [2]string
	for leg := range 2 {
		from, err := freeport.Block()
		if err != nil {
			return err
		}
		to, err := freeport.Block()
		if err != nil {
			return err
		}
		relay, err := impair.Listen(impair.RelayConfig{
			Listen: netip.AddrPortFrom(loopback, 0), Forward: netip.AddrPortFrom(loopback, to), Config: d.network.leg(leg),
		})
		if err != nil {
			return err
		}
		d.cleanups = append(d.cleanups, func() { _ = relay.Close() }) // the comparison shows any loss
		sending[leg] = fmt.Sprintf(`{"source_port":%d,"destination_ip":"%v","destination_port":%d,"rtcp_enabled":true,`+
			`"fec_enabled":true,"fec_mode":"2D","fec_block_width":%d,"fec_block_height":%d}`, from, loopback, relay.Addr().Port(), columns, rows)
		receiving[leg] = fmt.Sprintf(`{"destination_port":%d,"rtcp_destination_port":%d,"fec1D_destination_port":%d,"fec2D_destination_port":%d}`,
			to, to+1, to+2, to+4)
	}

	const activate = `"master_enable":true,"activation":{"mode":"activate_immediate"}`
	fmt.Fprintln(d.out, "Connecting them by IS-05:")
	if _, err := d.request(http.MethodPatch, d.a.endpointURL()+"/staged",
		fmt.Sprintf(`{%s,"transport_params":[%s]}`, activate, strings.Join(sending[:], ","))); err != nil {
		return err
	}
	sdp, err := d.request(http.MethodGet, d.a.endpointURL()+"/transportfile", "")
	if err != nil {
		return err
	}
	_, err = d.request(http.MethodPatch, d.b.endpointURL()+"/staged",
		fmt.Sprintf(`{%s,"sender_id":%q,"transport_file":{"type":"application/sdp","data":%q},"transport_params":[%s]}`,
			activate, d.a.endpoint.ID(), sdp, strings.Join(receiving[:], ",")))
	return err
}

// play runs the stream, and reports on it until its time is up.
func (d *demo) play(ctx context.Context) error {
	conn, err := listen()
	if err != nil {
		return err
	}
	defer conn.Close()
	if d.options.Duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, d.options.Duration)
		defer cancel()
	}
	fmt.Fprintf(d.out, "\nA %.1f Mb/s transport stream travels on two legs with %d x %d FEC. Each leg loses 2 %% of it, half\n"+
		"in bursts that hit both, and each is cut in turn. Ctrl-C stops the demo.\n\n", rate*pattern.Size*8/1e6, columns, rows)
	fmt.Fprintf(d.out, rowFormat, "TIME", "NETWORK", "LEG 1", "LEG 2", "REPAIRED", "OUTPUT")

	source, start := pattern.NewSource(conn, d.input, rate), time.Now()
	defer source.Pause()
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			d.report(time.Since(start), source.Sent())
		case <-ctx.Done():
			return d.finish(source)
		}
	}
}

const rowFormat = "%5v  %-10v  %-17v  %-17v  %8v  %v\n"

func (d *demo) report(elapsed time.Duration, sent uint64) {
	status, tally := d.b.endpoint.ReceiverStatus(), d.checker.Tally()
	var legs [2]string
	for i, leg := range status.Legs {
		state := "DOWN"
		if leg.Up {
			state = "up"
		}
		legs[i] = fmt.Sprintf("%-4s %6d lost", state, leg.Lost)
	}
	network, output := "lossy", fmt.Sprintf("%d packets, whole", tally.Good)
	if leg, cut := d.network.cut(sent); cut {
		network = fmt.Sprintf("leg %d cut", leg+1)
	}
	if tally.Equals(tally.Next) != nil {
		output = fmt.Sprintf("%d packets, DAMAGED", tally.Good)
	}
	fmt.Fprintf(d.out, rowFormat, elapsed.Round(time.Second), network, legs[0], legs[1], status.Repaired, output)
}

// finish ends the stream and compares the output with the input.
func (d *demo) finish(source *pattern.Source) error {
	// The last losses need the rest of their matrix, and the parity spread over the next.
	d.network.faultless.Store(true)
	last := source.Sent() + 3*columns*rows
	await(func() bool { return source.Sent() >= last })
	sent := source.Pause()
	await(func() bool { return d.checker.Tally().Next >= sent })
	if err := d.checker.Tally().Equals(sent); err != nil {
		return fmt.Errorf("the output differs from the input: %w", err)
	}
	status := d.b.endpoint.ReceiverStatus()
	fmt.Fprintf(d.out, "\nThe output is identical to the input: %d packets. Leg 1 lost %d and leg 2 lost %d; FEC rebuilt the %d that both lost.\n",
		sent, status.Legs[0].Lost, status.Legs[1].Lost, status.Repaired)
	return nil
}

func await(done func() bool) {
	for deadline := time.Now().Add(stallTimeout); !done() && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
}
