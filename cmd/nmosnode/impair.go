package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/impair"
)

func init() { addCommand(newImpairCommand) }

// impairFlags is the command line of impair.
type impairFlags struct {
	impair.Config
	listen, forward, iface string
	duration               time.Duration
	asJSON                 bool
}

func newImpairCommand() *cobra.Command {
	var f impairFlags
	cmd := &cobra.Command{
		Use:   "impair --listen ADDR:PORT --forward ADDR:PORT",
		Short: "Relay an RTP stream, losing, reordering and delaying its packets",
		Long: `Relays one leg: media on the port given, RTCP on + 1, column FEC on + 2 and row FEC on + 4.
Either address may be a multicast group. It runs until interrupted, and then prints what it did.

--procedure runs a receiver test of the H.701 conformance specification. It learns L and D from the
column FEC, discards row FEC, and passes the stream on unharmed once it is done. The exit code is 1
if the stream ended first.`,
		Example: `  nmosnode impair --listen 127.0.0.1:5000 --forward 127.0.0.1:6000 --loss 1% --delay 20ms
  nmosnode impair --listen 127.0.0.1:5000 --forward 127.0.0.1:6000 --procedure 9.7.4`,
		Args: cobra.NoArgs,
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.listen, "listen", "", "the `ADDR:PORT` that the sender's media goes to")
	flags.StringVar(&f.forward, "forward", "", "the `ADDR:PORT` where the receiver takes media")
	flags.StringVar(&f.iface, "interface", "", "the `NAME` of the interface for multicast")
	flags.Uint64Var(&f.Seed, "seed", 1, "the same seed makes the same random choices")
	flags.Var((*probability)(&f.Loss), "loss", "how many packets are lost at random, such as 0.5%")
	flags.Var((*probability)(&f.Burst), "burst", "how many packets start a burst of loss")
	flags.IntVar(&f.BurstEvery, "burst-every", 0, "lose a burst in every `N` media packets")
	flags.IntVar(&f.BurstLength, "burst-length", 5, "the `packets` in a burst")
	flags.Var((*probability)(&f.Reorder), "reorder", "how many packets are overtaken by later ones")
	flags.IntVar(&f.ReorderDepth, "reorder-depth", 3, "the most `packets` that overtake one")
	flags.BoolVar(&f.MediaOnly, "media-only", false, "spare FEC and RTCP from loss, bursts and reordering")
	flags.DurationVar(&f.Delay, "delay", 0, "delay every packet by this")
	flags.DurationVar(&f.Jitter, "jitter", 0, "add a random delay of up to this")
	flags.DurationVar(&f.Outage.Length, "outage", 0, "lose everything for this long")
	flags.DurationVar(&f.Outage.After, "outage-after", 0, "start the outage this long after the first packet")
	flags.DurationVar(&f.Outage.Every, "outage-every", 0, "start it again at this interval")
	flags.StringVar((*string)(&f.Procedure.Clause), "procedure", "", "the H.701 `clause`: 9.7.2 (out of order), 9.7.3 (delay) or 9.7.4 (bursts)")
	flags.IntVar(&f.Procedure.MaxBlockSize, "max-block-size", 0, "the receiver's limit in `packets`, for 9.7.2")
	flags.DurationVar(&f.Procedure.MaxBlockSizeTime, "max-block-size-time", 0, "the receiver's limit in time, for 9.7.3")
	flags.IntVar(&f.Procedure.Rounds, "rounds", 0, "do the procedure `N` times (default: as its clause asks)")
	flags.DurationVar(&f.duration, "duration", 0, "stop after this long")
	flags.BoolVar(&f.asJSON, "json", false, "print the counts as JSON")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("listen"), cmd.MarkFlagRequired("forward")))
	return cmd
}

func (f *impairFlags) relayConfig() (c impair.RelayConfig, err error) {
	c.Config = f.Config
	if c.Listen, err = resolveUDP(f.listen); err != nil {
		return c, fmt.Errorf("--listen: %w", err)
	}
	if c.Forward, err = resolveUDP(f.forward); err != nil {
		return c, fmt.Errorf("--forward: %w", err)
	}
	if f.iface != "" {
		if c.Interface, err = net.InterfaceByName(f.iface); err != nil {
			return c, fmt.Errorf("--interface %s: %w", f.iface, err)
		}
	}
	if f.duration < 0 {
		return c, errors.New("--duration cannot be negative")
	}
	return c, c.Validate()
}

// resolveUDP reads HOST:PORT. Without a host it means loopback, as everywhere in this program.
func resolveUDP(s string) (netip.AddrPort, error) {
	a, err := net.ResolveUDPAddr("udp", s)
	if err != nil {
		return netip.AddrPort{}, err
	}
	ip := cmp.Or(a.AddrPort().Addr().Unmap(), netip.AddrFrom4([4]byte{127, 0, 0, 1}))
	return netip.AddrPortFrom(ip, a.AddrPort().Port()), nil
}

func (f *impairFlags) run(cmd *cobra.Command, _ []string) error {
	config, err := f.relayConfig()
	if err != nil {
		return withExitCode(exitUsage, err)
	}
	relay, err := impair.Listen(config)
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Relaying %v to %v, seed %d.\n", relay.Addr(), config.Forward, f.Seed)
	ctx := cmd.Context()
	if f.duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, f.duration)
		defer cancel()
	}
	f.narrate(ctx, relay, cmd.ErrOrStderr())

	err = relay.Close()
	stats := relay.Stats()
	if err := printVerdict(cmd.OutOrStdout(), stats, true, f.asJSON); err != nil {
		return err
	}
	if clause := f.Procedure.Clause; clause != "" && !stats.Procedure.Done() {
		err = errors.Join(err, fmt.Errorf("procedure %s did not finish: %s", clause, stats.Procedure.Obstacle(clause)))
	}
	return err
}

// narrate says when the procedure starts and ends, until ctx is done.
func (f *impairFlags) narrate(ctx context.Context, relay *impair.Relay, w io.Writer) {
	ticker := time.NewTicker(100 * time.Millisecond)
	defer ticker.Stop()
	var told impair.Progress
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		p := relay.Stats().Procedure
		if p.Rounds > 0 && (p.Columns != told.Columns || p.Rows != told.Rows) {
			fmt.Fprintf(w, "Procedure %s has started, with L = %d and D = %d.\n", f.Procedure.Clause, p.Columns, p.Rows)
		}
		if p.Done() && !told.Done() {
			fmt.Fprintf(w, "Procedure %s is done. The stream now passes unharmed.\n", f.Procedure.Clause)
		}
		told = p
	}
}

// probability is a flag written as a percentage or a fraction.
type probability float64

func (p *probability) Type() string { return "percent" }

func (p *probability) String() string { return strconv.FormatFloat(float64(*p), 'g', -1, 64) }

func (p *probability) Set(s string) error {
	number, percent := strings.CutSuffix(s, "%")
	v, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	// A bare 1 would mean all here, and one in a hundred to those who know netem.
	if err != nil || !percent && v >= 1 {
		return errors.New("write a percentage such as 1%, or a fraction below 1")
	}
	if percent {
		v /= 100
	}
	*p = probability(v)
	return nil
}
