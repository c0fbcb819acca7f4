package transport

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"
)

func TestAClosedEndpointReturnsErrClosed(t *testing.T) {
	for _, closed := range []string{"the endpoints", "the engine"} {
		e := startEngine(t, Options{})
		s, r := rtpSender(e), must(e.NewReceiver(ReceiverConfig{}))
		if closed == "the engine" {
			_ = e.Close()
		} else {
			_, _ = s.Close(), r.Close()
		}
		_, prepareSender := s.Prepare(sendTo(unusedAddr()))
		_, prepareReceiver := r.Prepare(receiveAt(unusedAddr()))
		for method, err := range map[string]error{
			"Sender.Check": s.Check(SenderParams{}), "Receiver.Check": r.Check(ReceiverParams{}),
			"Sender.Prepare": prepareSender, "Receiver.Prepare": prepareReceiver,
			"Sender.Override": s.Override(SenderOverride{}), "Receiver.Override": r.Override(ReceiverOverride{}),
		} {
			if !errors.Is(err, ErrClosed) {
				t.Errorf("with %s closed, %s gave %v", closed, method, err)
			}
		}
	}
}

func TestEngineCloseEndsTheEndpointsBeingMade(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	idle := sourceFunc(func(ctx context.Context) ([][]byte, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	})
	for range 20 {
		e, first := must(NewEngine(Options{Workers: 1})), make(chan struct{})
		var maker sync.WaitGroup
		maker.Go(func() {
			for i := range 1000 {
				_, err := e.NewSender(SenderConfig{Input: Input{Kind: InputSource, Source: idle}})
				if i == 0 {
					close(first)
				}
				if err != nil {
					return
				}
			}
		})
		<-first
		if err := e.Close(); err != nil {
			t.Error(err)
		}
		maker.Wait()
	}
}

func TestAnInputOrOutputThatCannotRunIsRefused(t *testing.T) {
	e := startEngine(t, Options{})
	for kind, want := range map[InputKind]string{0: "unknown kind 0", 100: "unknown kind", InputSource: "no Source"} {
		if _, err := e.NewSender(SenderConfig{Input: Input{Kind: kind}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("input %d: got %v, want %q", kind, err, want)
		}
	}
	for kind, want := range map[OutputKind]string{100: "unknown kind", OutputSink: "no Sink"} {
		if _, err := e.NewReceiver(ReceiverConfig{Output: Output{Kind: kind}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("output %d: got %v, want %q", kind, err, want)
		}
	}
}

func TestDefaultWorkersFollowsGOMAXPROCSDownButNotUp(t *testing.T) {
	defer func(start, procs int) {
		startProcs = start
		runtime.GOMAXPROCS(procs)
	}(startProcs, runtime.GOMAXPROCS(1))
	if n := DefaultWorkers(); n != 1 {
		t.Errorf("%d workers for one processor", n)
	}
	startProcs = 1 // as under a quota of one CPU
	runtime.GOMAXPROCS(3)
	if n := DefaultWorkers(); n != 1 {
		t.Errorf("%d workers once GOMAXPROCS was raised for one", n)
	}
}
