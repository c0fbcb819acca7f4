package transport

import (
	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/srt"
)

// srtInput packs the transport stream that SRT brings into RTP, each piece at its time.
type srtInput struct {
	tsFeed
	link    *srt.Link
	timer   *loop.Timer
	take    func(srt.Payload)
	stopped bool
}

func newSRTInput(s *Sender) (_ input, err error) {
	in := new(srtInput)
	in.init(s)
	in.timer, in.take = s.worker.NewTimer(in.advance), in.takePayload
	// Nothing is taken until the loop has been given the link.
	link, err := srt.Open(srt.Config(s.cfg.Input.SRT), s.worker.Clock, s.worker.NewSignal(in.advance).Raise)
	if err != nil {
		return nil, err
	}
	s.worker.Do(func() {
		in.link = link
		in.advance()
	})
	return in, nil
}

func (in *srtInput) advance() {
	if in.stopped || in.link == nil {
		return
	}
	w := in.sender.worker
	next := in.link.Take(w.Now(), sourceRound, in.take)
	if due := in.waiting + tsMaxWait; due <= w.Now() && due < next {
		in.packer.Flush(in.emit)
	} else if in.packer.Pending() {
		next = min(next, due)
	}
	in.sender.flush()
	if next > w.Now() && next != mono.Never {
		next = max(next, w.Now()+w.BatchTime())
	}
	in.timer.Set(next)
}

func (in *srtInput) takePayload(p srt.Payload) {
	if p.Gap {
		// The start of a packet before the gap must not be joined to the end of one after it.
		in.packer.Flush(in.emit)
		in.packer = essence.TSPacker{MaxPayload: in.packer.MaxPayload}
	}
	if !in.push(max(p.Due, in.arrival), p.Data()) {
		stats, _, _ := in.link.Stats()
		in.sender.noteMalformed(stats.Peer.Addr(), p.Data())
	}
}

func (in *srtInput) enable(bool) func() { return nil }
func (in *srtInput) close()             { in.link.Close() }

func (in *srtInput) stop() {
	in.stopped = true
	in.timer.Stop()
	in.packer.Flush(in.emit)
}

func (in *srtInput) report(stats *InputStats) { stats.SRT, _, stats.Error = reportSRT(in.link) }
