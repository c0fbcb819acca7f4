package node_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"log"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/transport"
)

const rtpHeaderSize = 12

// greeter is a Source. It sets the pace: one packet every 10 ms.
type greeter struct{ sequence uint16 }

func (g *greeter) ReadPackets(ctx context.Context) ([][]byte, error) {
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(10 * time.Millisecond):
	}
	g.sequence++
	// The sender puts in its own SSRC and payload type.
	header := make([]byte, rtpHeaderSize)
	header[0] = 2 << 6 // the version
	binary.BigEndian.PutUint16(header[2:], g.sequence)
	binary.BigEndian.PutUint32(header[4:], uint32(g.sequence)*900)
	return [][]byte{append(header, "hello"...)}, nil
}

// inbox is a Sink. It copies what it keeps, since the packets are only lent.
type inbox chan string

func (in inbox) WritePackets(_ context.Context, packets [][]byte) error {
	for _, packet := range packets {
		select {
		case in <- string(packet[rtpHeaderSize:]):
		default: // No one is reading.
		}
	}
	return nil
}

// The program feeds a sender and takes a receiver's packets, with no socket of its own.
// Here the sender is routed to the receiver, over loopback.
func ExampleApp() {
	payloads := make(inbox, 1)
	n, err := node.New(context.Background(), node.Config{
		Registry:  "off",
		Senders:   []node.SenderConfig{{EndpointConfig: node.EndpointConfig{Label: "out", Legs: 1, Format: node.FormatData}, Input: "app:greeter"}},
		Receivers: []node.ReceiverConfig{{EndpointConfig: node.EndpointConfig{Label: "in", Legs: 1, Format: node.FormatData}, Output: "app:inbox"}},
	}, node.Options{App: &node.App{
		Sources: map[string]transport.Source{"greeter": &greeter{}},
		Sinks:   map[string]transport.Sink{"inbox": payloads},
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = n.Close() }()

	// An activation fails, and changes nothing, if another program has the port. So try a few.
	var port node.Param[uint16]
	for range 20 {
		port = node.Value(60000 + rand.N[uint16](1000))
		if err = enable(n.Endpoints(node.Receiver)[0], node.Leg{DestinationPort: port}); err == nil {
			break
		}
	}
	if err != nil {
		log.Fatal(err)
	}
	// The endpoints of one node can share a port, so the sender needs no second one.
	loopback := node.Value(netip.MustParseAddr("127.0.0.1"))
	if err := enable(n.Endpoints(node.Sender)[0], node.Leg{DestinationIP: loopback, DestinationPort: port, SourcePort: port}); err != nil {
		log.Fatal(err)
	}

	select {
	case payload := <-payloads:
		fmt.Println(payload)
	case <-time.After(time.Minute):
		fmt.Println("nothing arrived")
	}
	// Output: hello
}

func enable(e *node.Endpoint, leg node.Leg) error {
	_, err := e.Stage(node.Patch{MasterEnable: node.Value(true), Legs: []node.Leg{leg}, Activation: &node.Activation{Mode: node.Immediate}})
	return err
}
