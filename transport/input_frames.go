package transport

import (
	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/playout"
)

// framePlayer sends the frames of a queue as ST 2110-20. An input that has frames embeds it, and adds enable and close.
type framePlayer struct {
	*generatedInput
	player *playout.Player
}

func newFramePlayer(s *Sender, v essence.Video) (framePlayer, error) {
	player, err := playout.NewPlayer(v, s.videoPayload())
	if err != nil {
		return framePlayer{}, err
	}
	return framePlayer{newGeneratedInput(s, player), player}, nil
}

// play sends the frames of q from the next slot on. With nil it stops, and lets go of the frames.
func (f framePlayer) play(q *playout.Queue) {
	f.pause()
	f.player.Play(q)
	f.enable(q != nil)
}

// pause stops, and keeps the frames that wait for a later play of the same queue.
func (f framePlayer) pause() { f.enable(false) }

func (f framePlayer) report(stats *InputStats) {
	stats.RepeatedFrames += f.player.Repeated
	stats.DroppedFrames += f.player.Dropped
	stats.Restarts += f.player.Restarts
}
