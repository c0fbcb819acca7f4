package transport

import (
	"testing"

	"github.com/nmosnode/nmosnode/transport/fec"
)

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
