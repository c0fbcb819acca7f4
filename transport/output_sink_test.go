package transport

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

type sinkFunc func(context.Context, [][]byte) error

func (f sinkFunc) WritePackets(ctx context.Context, packets [][]byte) error { return f(ctx, packets) }

func sinkReceiver(e *Engine, write sinkFunc) *Receiver {
	return must(e.NewReceiver(ReceiverConfig{Output: Output{Kind: OutputSink, Sink: write}}))
}

// emitNumbered hands packets from..to-1 to a receiver's output, as its merger would.
func emitNumbered(r *Receiver, from, to, size int) {
	r.worker.Do(func() {
		for i := from; i < to; i++ {
			r.emit(numbered(i, size))
		}
		r.flush()
	})
}

func TestCloseHandsASinkWhatStillWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		got := 0
		r := sinkReceiver(virtualEngine(t), func(ctx context.Context, packets [][]byte) error {
			time.Sleep(100 * time.Millisecond)
			for _, p := range packets {
				if !bytes.Equal(p, numbered(got, 100)) {
					t.Errorf("packet %d is %x", got, p)
				}
				_ = append(p, "must not reach the next packet"...)
				got++
			}
			return ctx.Err()
		})
		emitNumbered(r, 0, 10, 100)
		time.Sleep(10 * time.Millisecond)
		emitNumbered(r, 10, 30, 100)
		if err := r.Close(); err != nil || got != 30 || r.Stats().Output != (OutputStats{}) {
			t.Errorf("error %v after %d packets: %+v", err, got, r.Stats().Output)
		}
	})
}

func TestABlockedSinkDropsAndCountsUntilCloseCancelsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const n, size, fit = 600, 60000, 32 << 20 / 60016
		returns := 0
		r := sinkReceiver(virtualEngine(t), func(ctx context.Context, _ [][]byte) error {
			<-ctx.Done()
			time.Sleep(time.Second)
			returns++
			return ctx.Err()
		})
		emitNumbered(r, 0, 1, size)
		time.Sleep(time.Second)
		began := time.Now()
		emitNumbered(r, 1, n, size)
		if out := r.Stats().Output; out.Dropped != n-1-fit || out.Error == "" || time.Since(began) != 0 {
			t.Errorf("after %v: %+v", time.Since(began), out)
		}
		err := r.Close()
		if took := time.Since(began).Round(100 * time.Millisecond); err != nil || returns != 1 || took != 1500*time.Millisecond {
			t.Errorf("error %v after %v and %d returns", err, took, returns)
		}
		if out := r.Stats().Output; out.Dropped != n {
			t.Errorf("%+v", out)
		}
	})
}

func TestASinksErrorShowsUntilItRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := sinkReceiver(virtualEngine(t), func(_ context.Context, packets [][]byte) error {
			if numberOf(packets[0]) == 0 {
				return errors.New("no peer")
			}
			return nil
		})
		for i, want := range []OutputStats{{Dropped: 5, Error: "no peer"}, {Dropped: 5}} {
			emitNumbered(r, 5*i, 5*i+5, 100)
			time.Sleep(time.Second)
			if got := r.Stats().Output; got != want {
				t.Errorf("batch %d: %+v, want %+v", i, got, want)
			}
		}
	})
}
