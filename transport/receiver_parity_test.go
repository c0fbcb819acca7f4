package transport

import (
	"net/netip"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
)

func TestWhoseParityItIs(t *testing.T) {
	addr := netip.MustParseAddrPort
	for _, c := range []struct {
		name, stranger, used, source string
		after                        time.Duration
		want                         bool
	}{
		{name: "an unrelated port", source: "192.0.2.1:9", want: true},
		{name: "another host, with no other sender", source: "192.0.2.2:9", want: true},
		{name: "the second sender's host", stranger: "192.0.2.2:100", source: "192.0.2.2:9"},
		{name: "the second sender's port, on the same host", stranger: "192.0.2.1:100", source: "192.0.2.1:102"},
		{name: "ours, beside a second sender", stranger: "192.0.2.1:100", source: "192.0.2.1:5002", want: true},
		{name: "a newcomer, ahead of its media", used: "192.0.2.1:9", source: "192.0.2.1:10"},
		{name: "a newcomer, once the first is silent", used: "192.0.2.1:9", source: "192.0.2.1:10", after: parityMemory, want: true},
		{name: "the media's host, after another", used: "192.0.2.2:9", source: "192.0.2.1:10", want: true},
		{name: "a sender that changes to H.701's port", used: "192.0.2.1:5002", source: "192.0.2.1:5000", want: true},
	} {
		var o origins
		o.noteMedia(addr("192.0.2.1:5000"))
		if c.used != "" {
			o.admits(0, fec.Column, addr(c.used))
		}
		if c.stranger != "" {
			o.stranger.source = addr(c.stranger)
		}
		if got := o.admits(c.after, fec.Column, addr(c.source)); got != c.want {
			t.Errorf("%s: admitted is %v", c.name, got)
		}
	}
}

func TestASecondSendersParityRepairsNothing(t *testing.T) {
	const n, lost = 400, 205
	e, out := startEngine(t, Options{}), newTap(t, nil)
	r, leg := rtpReceiver(e, out), ReceiverLeg{Enabled: true, Interface: loopback, RTP: unusedAddr(), Column: unusedAddr()}
	activate(r.Prepare(ReceiverParams{Legs: []ReceiverLeg{leg}}))
	// play sends packets and their columns from one socket, and waits until they have been read.
	play := func(source *tap, encoder *fec.Encoder, from, to int, change func(p []byte)) {
		for i := from; i < to; i++ {
			p := numbered(i, 100+i%50)
			if change(p); i != lost {
				source.send(p, leg.RTP)
			}
			encoder.Push(p, func(_ fec.Dimension, parity []byte) { source.send(parity, leg.Column) })
			r.Stats()
		}
	}
	matrix := fec.Matrix{Columns: 5, Rows: 4}
	first, parity := newTap(t, nil), must(fec.NewEncoder(fec.ST20221, matrix))
	play(first, parity, 0, 100, func([]byte) {})
	out.wait(t, 100)
	// The second has the numbers that come next. It differs where no audit looks, and by a bit of the timestamp that XOR cancels.
	play(newTap(t, nil), must(fec.NewEncoder(fec.ST20221, matrix)), 200, 260, func(p []byte) { p[4], p[8], p[20] = 0x40, 9, p[20]*p[3] })
	play(first, parity, 100, n, func([]byte) {})
	wantNumbered(t, out, n)
}
