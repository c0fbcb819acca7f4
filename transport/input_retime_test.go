package transport

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

func TestARetimedSourceLeavesEvenly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// Every 100 ms it brings that much in packets of 5 ms, with the second and third the wrong way round.
		sent, ticker := 0, time.NewTicker(100*time.Millisecond)
		defer ticker.Stop()
		source := sourceFunc(func(ctx context.Context) (packets [][]byte, err error) {
			select {
			case <-ctx.Done():
				return nil, ctx.Err()
			case <-ticker.C:
			}
			for range 20 {
				p := make(rtp.Packet, rtp.HeaderSize+240*6)
				p.SetHeader(96, false, uint16(sent), uint32(sent*240), 7)
				packets, sent = append(packets, p), sent+1
			}
			packets[1], packets[2] = packets[2], packets[1]
			return packets, nil
		})
		s := must(virtualEngine(t).NewSender(SenderConfig{
			Input:     Input{Kind: InputSource, Source: source, Retime: 50 * time.Millisecond, Audio: Audio{Rate: 48000, Channels: 2, Bits: 24, PacketTime: time.Millisecond}},
			ClockRate: 48000, Description: Description{Encoding: "L24", ClockRate: 48000, Channels: 2},
		}))
		after := func(d time.Duration) SenderStats {
			time.Sleep(d)
			synctest.Wait()
			return s.Stats()
		}
		enable := func(on bool) {
			s.worker.Do(func() {
				s.enabled = on
				s.input.enable(on)
			})
		}
		after(500 * time.Microsecond) // Each look falls between two packets.
		for range 2 {
			before := s.Stats().Packets
			if stats := after(time.Second); stats.Packets != before || !stats.Input.Flowing || stats.Input.Retime.Playing {
				t.Fatalf("while disabled: %+v", stats)
			}
			enable(true)
			before = after(time.Second).Packets
			for i := range uint64(200) {
				if n := after(time.Millisecond).Packets - before; n != i+1 {
					t.Fatalf("%d packets have left in %d ms", n, i+1)
				}
			}
			stats := s.Stats()
			const latency = 97500 * time.Microsecond // the delay, and the mean wait within a burst
			if stats.Input.Lost != 0 || stats.Stream.Timed || stats.Stream.BytesPerTick != 6 ||
				(stats.Input.Retime.Latency-latency).Abs() > time.Millisecond || stats.Input.Retime.Inserted+stats.Input.Retime.Dropped > 0 {
				t.Errorf("%+v, with %+v", stats, stats.Input.Retime)
			}
			s.worker.Do(func() {
				if reported := s.inputType.timestamp(s, s.worker.Now()); reported != ticks(s.tai(), 48000) || reported-s.rtcp.timestamp != 24 {
					t.Errorf("a sender report says %d after the packet stamped %d", reported, s.rtcp.timestamp)
				}
			})
			enable(false)
		}
	})
}

func TestWhatCannotBeRetimed(t *testing.T) {
	audio := Audio{Rate: 48000, Channels: 2, Bits: 24, PacketTime: time.Millisecond}
	for name, in := range map[string]Input{
		"a tone":       {Kind: InputTone, Audio: audio, Retime: time.Second},
		"no format":    {Kind: InputRTP, Retime: time.Second},
		"a long delay": {Kind: InputRTP, Audio: audio, Retime: time.Hour},
		"long packets": {Kind: InputRTP, Audio: Audio{Rate: 48000, Channels: 64, Bits: 24, PacketTime: time.Millisecond}, Retime: time.Second},
	} {
		if err := (SenderConfig{Input: in}).Probe(); err == nil {
			t.Errorf("%s is taken", name)
		}
	}
}
