package transport

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

type sourceFunc func(context.Context) ([][]byte, error)

func (f sourceFunc) ReadPackets(ctx context.Context) ([][]byte, error) { return f(ctx) }

func sourceSender(e *Engine, read sourceFunc) *Sender {
	return must(e.NewSender(SenderConfig{Input: Input{Kind: InputSource, Source: read}, PayloadType: 96, SSRC: 0x1234}))
}

// virtualEngine runs in a synctest bubble, as long as no socket is opened.
func virtualEngine(t *testing.T) *Engine {
	return startEngine(t, Options{Workers: 1, Sockets: SocketsPlain})
}

func TestASourceIsTreatedAsAnRTPInput(t *testing.T) {
	e, out, enabled := startEngine(t, Options{}), newTap(t, nil), make(chan struct{})
	const n = 60
	next, reused := 0, make(rtp.Packet, 200)
	s := sourceSender(e, func(context.Context) ([][]byte, error) {
		<-enabled
		if next == n {
			return [][]byte{[]byte("not RTP"), nil, numbered(n, 70000)}, io.EOF
		}
		p := append(reused[:0], numbered(next, 100+next%50)...)
		p.SetPayloadType(33)
		if next >= n/2 {
			p.SetSSRC(99)
			p.SetSequence(uint16(next))
		}
		next++
		return [][]byte{p}, nil
	})
	activate(s.Prepare(sendTo(out.addr)))
	close(enabled)
	wantNumbered(t, out, n)
	until(t, "the malformed packets", func() bool { return s.Stats().Input.Malformed == 3 })
	if in := s.Stats().Input; in.Packets != n || in.Restarts != 1 || in.Lost != 0 || in.Error != "" {
		t.Errorf("%+v", in)
	}
}

func TestAFastSourceIsHeldBackAndLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const batch, total = 1000, 20000
		var read atomic.Int64
		start, resume := make(chan struct{}), make(chan struct{})
		s := sourceSender(virtualEngine(t), func(context.Context) (packets [][]byte, err error) {
			<-start
			for range batch {
				packets = append(packets, numbered(int(read.Add(1)), 4))
			}
			if read.Load() == total {
				err = io.EOF
			}
			return packets, err
		})
		s.worker.Post(func() { <-resume })
		synctest.Wait()
		close(start)
		synctest.Wait()
		if n := read.Load(); n == 0 || n > total/2 {
			t.Errorf("%d packets were read while the loop stood still", n)
		}
		close(resume)
		synctest.Wait()
		if in := s.Stats().Input; in.Packets != total || in.Lost != 0 || in.Malformed != 0 {
			t.Errorf("%+v", in)
		}
	})
}

func TestAFailingSourceShowsAndIsReadAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Int32
		s := sourceSender(virtualEngine(t), func(context.Context) ([][]byte, error) {
			if calls.Add(1) <= 3 {
				return nil, errors.New("no peer")
			}
			return [][]byte{numbered(0, 4)}, io.EOF
		})
		time.Sleep(250 * time.Millisecond)
		if in := s.Stats().Input; in.Error != "no peer" || calls.Load() != 3 {
			t.Errorf("after %d calls: %+v", calls.Load(), in)
		}
		time.Sleep(time.Minute)
		if in := s.Stats().Input; in.Error != "" || in.Packets != 1 || calls.Load() != 4 {
			t.Errorf("after %d calls: %+v", calls.Load(), in)
		}
	})
}

func TestCloseCancelsASourceAndWaitsForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		returns := 0
		s := sourceSender(virtualEngine(t), func(ctx context.Context) ([][]byte, error) {
			<-ctx.Done()
			time.Sleep(time.Minute)
			returns++
			return [][]byte{numbered(0, 4)}, nil
		})
		synctest.Wait()
		if err := s.Close(); err != nil || returns != 1 || s.Stats().Input.Packets != 0 {
			t.Errorf("error %v after %d returns: %+v", err, returns, s.Stats().Input)
		}
	})
}
