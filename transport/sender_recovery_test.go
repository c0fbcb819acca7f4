package transport

import (
	"net/netip"
	"slices"
	"testing"
)

// toldInput records what it is told.
type toldInput struct {
	input
	told []bool
}

func (in *toldInput) enable(on bool) func() {
	in.told = append(in.told, on)
	return nil
}

// Each call of enable(true) plays an ended file again, and enable(false) rewinds one.
func TestARecoveryStartsAnInputOnceAndNeverStopsIt(t *testing.T) {
	e, err := NewEngine(Options{Workers: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = e.Close() })
	loopback := netip.MustParseAddr("127.0.0.1")
	s, err := e.NewSender(SenderConfig{Input: Input{Kind: InputRTP, Addr: netip.AddrPortFrom(loopback, 0)}})
	if err != nil {
		t.Fatal(err)
	}
	in := &toldInput{input: s.input}
	s.worker.Do(func() { s.input = in })
	waiting := []SenderLeg{{}}
	running := []SenderLeg{{Enabled: true, Interface: Interface{Addr: loopback}, RTP: Flow{Destination: netip.AddrPortFrom(loopback, 9)}}}
	for i, step := range []struct {
		params SenderParams
		told   []bool
	}{
		{SenderParams{Legs: waiting, Recovery: true}, nil},
		{SenderParams{Legs: running, Recovery: true}, []bool{true}},
		{SenderParams{Legs: waiting, Recovery: true}, nil},
		{SenderParams{Legs: running, Recovery: true}, nil},
		{SenderParams{Legs: running}, []bool{true}},
		{SenderParams{}, []bool{false}},
		{SenderParams{Legs: running, Recovery: true, Ended: true}, nil},
		{SenderParams{Legs: running}, []bool{true}},
	} {
		in.told = nil
		c, err := s.Prepare(step.params)
		if err != nil {
			t.Fatal(err)
		}
		Commit(c)
		c.Release()
		if !slices.Equal(in.told, step.told) {
			t.Errorf("step %d: the input was told %v, want %v", i, in.told, step.told)
		}
	}
}
