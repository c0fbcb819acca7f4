package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/logqueue"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/transport"
)

// endCheck is how often play looks for the end of its file.
const endCheck = 200 * time.Millisecond

func init() { addCommand(newPlayCommand) }

func newPlayCommand() *cobra.Command {
	var p playing
	cmd := &cobra.Command{
		Use:   "play FILE",
		Short: "Put a file on air as ST 2110-20 and -30",
		Long: "Run a node whose senders, video and audio, play any file that FFmpeg reads, in lip sync.\n" +
			"It ends with the file or, with --loop, at SIGINT or SIGTERM.\n\n" +
			"With no interface named, it touches loopback alone.",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			ctx := cmd.Context()
			if p.path, err = filepath.Abs(args[0]); err != nil {
				return err
			}
			if p.clip, err = transport.ProbeClip(ctx, p.path); err != nil {
				return unlessStopped(ctx, err)
			}
			return runUnblocked(ctx, cmd.ErrOrStderr(), func(stderr *logqueue.Queue) error { return p.run(ctx, cmd.OutOrStdout(), stderr) })
		},
	}
	addServeFlags(cmd, &p.source)
	cmd.Flags().BoolVar(&p.loop, "loop", false, "repeat the file until interrupted")
	return cmd
}

// playing is one run of the play command.
type playing struct {
	source node.Source
	path   string
	clip   transport.Clip
	loop   bool
}

func (p *playing) run(ctx context.Context, stdout io.Writer, stderr *logqueue.Queue) error {
	ctx, stop := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	var failure error
	err := service{source: p.source, amend: p.addSenders, unlogged: isFileIdle, serving: func(n *node.Node, url string) {
		watcher.Go(func() {
			defer stop()
			p.printWhere(stdout, n, url)
			failure = p.await(ctx, n)
		})
	}}.serve(ctx, stderr)
	stop()
	watcher.Wait()
	return errors.Join(err, failure)
}

// isFileIdle reports whether a record says that the file has ended or has yet to start, which here is no error.
// FFmpeg's failures have another code.
func isFileIdle(r slog.Record) bool {
	var ours, idle bool
	r.Attrs(func(a slog.Attr) bool {
		value := a.Value.String()
		ours = ours || a.Key == "sender" && (value == string(node.FormatVideo) || value == string(node.FormatAudio))
		idle = idle || a.Key == "code" && value == "no_input"
		return true
	})
	return ours && idle
}

func (p *playing) input() string { return "ffmpeg:" + p.path }

func (p *playing) addSenders(cfg *node.Config) {
	if p.source.Path == "" && os.Getenv(configVariable) == "" {
		cfg.Senders = nil // serve's tone and bars
	}
	cfg.StateDir = "" // It would remember that the file has been played.
	add := func(format node.Format) {
		cfg.Senders = append(cfg.Senders, node.SenderConfig{
			EndpointConfig: node.EndpointConfig{Label: string(format), Description: filepath.Base(p.path), Format: format, Enabled: true},
			Input:          p.input(), Loop: p.loop,
		})
	}
	if p.clip.Video != (transport.Video{}) {
		add(node.FormatVideo)
	}
	if p.clip.Audio != (transport.Audio{}) {
		add(node.FormatAudio)
	}
}

// senders returns the status of the file's senders.
func (p *playing) senders(n *node.Node) (senders []node.SenderStatus) {
	for _, s := range n.Status().Senders {
		if s.Input.Location == p.input() {
			senders = append(senders, s)
		}
	}
	return senders
}

// await returns once the file has ended on every sender that is enabled. The error is FFmpeg's, if it failed to the last.
func (p *playing) await(ctx context.Context, n *node.Node) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(endCheck):
		}
		var ended, running bool
		var failure string
		for _, s := range p.senders(n) {
			ended, running = ended || s.Input.Ended, running || s.Enabled && !s.Input.Ended
			failure = cmp.Or(failure, s.Input.Error)
		}
		switch {
		case !ended || running:
		case failure != "":
			return errors.New(failure)
		default:
			return nil
		}
	}
}

func (p *playing) printWhere(w io.Writer, n *node.Node, url string) {
	length := fmt.Sprintf("once, for %v; --loop repeats it", p.clip.Duration.Round(10*time.Millisecond))
	if p.loop || p.clip.Duration == 0 {
		length = "until Ctrl-C"
	}
	// One write keeps the lines of the log out of the table.
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	defer func() {
		_ = table.Flush() // A Builder takes all.
		fmt.Fprint(w, text.String())
	}()
	fmt.Fprintf(table, "\nPlaying %q %s.\n\n", filepath.Base(p.path), length)
	if url == "" {
		return // The log says what is missing.
	}
	fmt.Fprintf(table, "Page\t%s\n", url)
	protocols := "http"
	if strings.HasPrefix(url, "https:") {
		protocols = "https,tls"
	}
	for _, s := range p.senders(n) {
		var legs []string
		for _, leg := range s.Legs {
			legs = append(legs, leg.Destination.String())
		}
		sdp := url + "x-nmos/connection/v1.1/single/senders/" + s.ID + "/transportfile"
		title, media, verb := "Audio", fmt.Sprintf("ST 2110-30, %d ch at %d Hz", p.clip.Audio.Channels, p.clip.Audio.Rate), "Listen"
		options := "-nodisp"
		if s.Format == node.FormatVideo {
			title, media, verb, options = "Video", "ST 2110-20, "+rasterName(p.clip.Video), "Watch", "-buffer_size 64M -vf "+p.viewFilter()
		}
		if source := s.Legs[0].Source.Addr(); source.Is4() {
			options += " -localaddr " + source.String() // Otherwise it joins on the interface of the default route.
		}
		fmt.Fprintf(table, "%s\t%s, to %s\n  SDP\t%s\n", title, media, strings.Join(legs, " and "), sdp)
		fmt.Fprintf(table, "  %s\tffplay -protocol_whitelist %s,tcp,udp,rtp %s %s\n", verb, protocols, options, sdp)
	}
	fmt.Fprintln(table)
}

// viewFilter tells FFplay what it does not read in the SDP: the colour matrix, and the shape of a pixel.
func (p *playing) viewFilter() string {
	matrices := map[string]string{"BT601": "smpte170m", "BT709": "bt709"}
	filter := "setparams=colorspace=" + cmp.Or(matrices[p.clip.Colorimetry], "bt2020nc")
	if p.clip.AspectNum != p.clip.AspectDen {
		filter += fmt.Sprintf(",setsar=%d/%d", p.clip.AspectNum, p.clip.AspectDen)
	}
	return filter
}

// rasterName returns a name such as 1920x1080i25, whose rate counts frames.
func rasterName(v transport.Video) string {
	scan := "p"
	if v.Interlaced {
		scan = "i"
	}
	return fmt.Sprintf("%dx%d%s%.4g", v.Width, v.Height, scan, float64(v.RateNum)/float64(v.RateDen))
}
