package transport

import (
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/srt"
)

// srtOutput queues payloads for an SRT peer.
type srtOutput struct {
	worker *worker
	link   *srt.Link
}

func newSRTOutput(r *Receiver) (output, error) {
	link, err := srt.Open(srt.Config(r.cfg.Output.SRT), r.worker.Clock, nil)
	return srtOutput{r.worker, link}, err
}

func (o srtOutput) write(p rtp.Packet) { o.link.Write(o.worker.Now(), p.Payload()) }
func (o srtOutput) flush()             { o.link.Flush() }

func (o srtOutput) report() (stats OutputStats) {
	stats.SRT, stats.Dropped, stats.Error = reportSRT(o.link)
	return stats
}

func (o srtOutput) close() error {
	o.link.Close()
	return nil
}
