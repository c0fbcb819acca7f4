package transport

import (
	"cmp"
	"errors"
	"path/filepath"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/record"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

// fileOutput writes payloads to a file or a pipe.
type fileOutput struct{ recorder *spool.Recorder }

func newFileOutput(r *Receiver) (output, error) {
	c := r.cfg.Output
	isWAV, isY4M := hasWAVName(c.Path), strings.EqualFold(filepath.Ext(c.Path), ".y4m")
	if _, known := pixelLayouts[c.Layout]; c.Layout != 0 && (!known || isWAV || isY4M) {
		return nil, errors.New("the layout is unknown, or the file is named as WAV or Y4M")
	}
	var target *spool.Target
	var err error
	if c.Path == stdio {
		target = spool.Stdout()
	} else if target, err = spool.Open(c.Path); err != nil {
		return nil, err
	}
	file := fileOutput{spool.Record(target)}
	timed := timedOutput{fileOutput: file, receiver: r, target: target}
	switch {
	case isWAV:
		return &wavOutput{timedOutput: timed}, nil
	case isY4M || c.Layout != 0:
		return &frameOutput{timedOutput: timed, layout: c.Layout}, nil
	}
	return file, nil
}

func (o fileOutput) write(p rtp.Packet)  { o.recorder.Write(p.Payload()) }
func (o fileOutput) flush()              {}
func (o fileOutput) report() OutputStats { return recorderStats(o.recorder) }
func (o fileOutput) close() error        { return o.recorder.Close() }

func recorderStats(r *spool.Recorder) OutputStats {
	dropped, err := r.Status()
	return OutputStats{Dropped: dropped, Error: errorText(err)}
}

// decodingOutput is an output that has to know what the stream is.
type decodingOutput interface {
	// route takes the parameters of each activation. continues says that the stream is the one that was there before.
	route(params ReceiverParams, enabled, continues bool)
}

// unfitTime is how long a packet that could not be decoded is the output's error.
const unfitTime = time.Second

// timedOutput is what the outputs of samples and of frames share: a format, and a timeline that lasts as long as that does.
type timedOutput struct {
	fileOutput
	receiver *Receiver
	target   *spool.Target
	format   spool.Format
	timeline record.Timeline
	// unknown says why nothing of this route can be decoded, and unfit why a packet at unfitAt could not.
	unknown, unfit error
	unfitAt        time.Duration
	dropped        uint64
}

// setFormat begins a new timeline, of rate samples or frames a second, unless the format stays as it was.
func (o *timedOutput) setFormat(f spool.Format, rate float64, clockRate uint32) {
	if f.Timeline = o.format.Timeline; f != o.format {
		f.Timeline++
		o.format, o.timeline = f, record.NewTimeline(rate, clockRate)
	}
}

// arrival returns when the packet that is being written came.
func (o *timedOutput) arrival() time.Duration {
	r := o.receiver
	if m, ok := r.merger.(*merging); ok && !r.cfg.Splice {
		at, _ := m.Emitted()
		return at
	}
	return r.splicing.arrival
}

// place gives the packet or frame that came at a time its place in the recording.
func (o *timedOutput) place(at time.Duration, p record.Piece) record.Span {
	o.timeline.Skew = o.receiver.maxSkew(&o.receiver.params)
	return o.timeline.Place(at, p)
}

// refuse drops packets that are not what the SDP says.
func (o *timedOutput) refuse(packets int, why error) {
	o.dropped += uint64(packets)
	o.unfit, o.unfitAt = why, o.receiver.worker.Now()
}

func (o *timedOutput) report() OutputStats {
	if o.receiver.worker.Now()-o.unfitAt >= unfitTime {
		o.unfit = nil
	}
	stats := o.fileOutput.report()
	stats.Dropped += o.dropped
	if err := cmp.Or(o.unknown, o.unfit); err != nil {
		stats.Error = "cannot record: " + err.Error()
	}
	return stats
}
