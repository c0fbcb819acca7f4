package transport_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"

	"github.com/pion/rtp"

	"github.com/nmosnode/nmosnode/transport"
)

// textSource is a Source that makes an RTP packet of each string on its channel.
type textSource struct {
	texts    chan string
	sequence uint16
}

func (s *textSource) ReadPackets(ctx context.Context) ([][]byte, error) {
	select {
	case text := <-s.texts:
		s.sequence++
		p := rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: s.sequence}, Payload: []byte(text)}
		packet, err := p.Marshal()
		return [][]byte{packet}, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// textSink is a Sink that puts each payload on its channel.
type textSink chan string

func (s textSink) WritePackets(ctx context.Context, packets [][]byte) error {
	for _, packet := range packets {
		var p rtp.Packet
		if err := p.Unmarshal(packet); err != nil {
			return err
		}
		select {
		case s <- string(p.Payload):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// A program feeds a Sender from a Source, and takes a Receiver's stream in a Sink.
func Example() {
	engine, err := transport.NewEngine(transport.Options{Workers: 1})
	check(err)
	defer func() { check(engine.Close()) }()

	source, sink := &textSource{texts: make(chan string)}, make(textSink)
	sender, err := engine.NewSender(transport.SenderConfig{
		Input:       transport.Input{Kind: transport.InputSource, Source: source},
		PayloadType: 96,
	})
	check(err)
	receiver, err := engine.NewReceiver(transport.ReceiverConfig{
		Output: transport.Output{Kind: transport.OutputSink, Sink: sink},
	})
	check(err)

	addr := freeLoopbackPort()
	loopback := transport.Interface{Addr: addr.Addr()}
	listen, err := receiver.Prepare(transport.ReceiverParams{
		Legs: []transport.ReceiverLeg{{Enabled: true, Interface: loopback, RTP: addr}},
	})
	check(err)
	send, err := sender.Prepare(transport.SenderParams{
		Legs: []transport.SenderLeg{{Enabled: true, Interface: loopback, RTP: transport.Flow{Destination: addr}}},
	})
	check(err)
	transport.Commit(listen, send)
	listen.Release()
	send.Release()

	for _, text := range []string{"one", "two", "three"} {
		source.texts <- text
	}
	fmt.Println(<-sink, <-sink, <-sink)
	// Output: one two three
}

func freeLoopbackPort() netip.AddrPort {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(err)
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort()
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
