package transport

import (
	"net/netip"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// output takes a Receiver's stream. Its methods run on the loop, except close.
type output interface {
	write(p rtp.Packet)
	flush()
	report() OutputStats
	close() error
}

// outputTypes opens each kind of output.
var outputTypes = map[OutputKind]func(*Receiver) (output, error){
	OutputDiscard: func(*Receiver) (output, error) { return discardOutput{}, nil },
	OutputRTP:     func(r *Receiver) (output, error) { return newSocketOutput(r, false) },
	OutputUDP:     func(r *Receiver) (output, error) { return newSocketOutput(r, true) },
	OutputFile:    newFileOutput,
	OutputSink:    newSinkOutput,
	OutputSRT:     newSRTOutput,
}

type discardOutput struct{}

func (discardOutput) write(rtp.Packet)    {}
func (discardOutput) flush()              {}
func (discardOutput) report() OutputStats { return OutputStats{} }
func (discardOutput) close() error        { return nil }

// socketOutput sends each packet, or its payload, as one datagram.
type socketOutput struct {
	Output
	payloadOnly bool
	worker      *worker
	socket      *udp.Socket
	batch       *udp.Batch
	gso         udp.GSOGate
	sent        udp.Flow
}

func newSocketOutput(r *Receiver, payloadOnly bool) (output, error) {
	o := &socketOutput{Output: r.cfg.Output, payloadOnly: payloadOnly, worker: r.worker}
	spec := udp.Spec{Addr: netip.AddrPortFrom(netip.IPv4Unspecified(), 0), Send: true, TTL: defaultTTL}
	if o.Addr.Addr().Is6() {
		spec.Addr = netip.AddrPortFrom(netip.IPv6Unspecified(), 0)
	}
	if o.Addr.Addr().IsMulticast() {
		spec.Interface = o.Interface.Name
	}
	var err error
	o.socket, err = r.engine.sockets.Open(r.worker.Worker, spec)
	return o, err
}

func (o *socketOutput) write(p rtp.Packet) {
	if o.batch == nil {
		o.batch = o.worker.GetBatch()
	}
	if o.payloadOnly {
		p = p.Payload()
	}
	o.batch.Append(p)
	if o.batch.Len() >= maxBatch {
		o.flush()
	}
}

func (o *socketOutput) flush() {
	if o.batch == nil {
		return
	}
	o.socket.Send(o.batch, o.Addr, o.gso.Open(o.worker.Now(), o.batch.Len()), &o.sent)
	o.worker.PutBatch(o.batch)
	o.batch = nil
}

func (o *socketOutput) report() OutputStats {
	return OutputStats{Dropped: o.sent.Dropped, Error: errorText(o.sent.Err)}
}

func (o *socketOutput) close() error {
	o.socket.Close()
	return nil
}
