package node_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/is05"
)

// A program embeds a node. Package api serves it over HTTP, and LoadConfig reads a Config from a file.
func Example() {
	n, err := node.New(context.Background(), node.Config{
		Label:    "studio",
		Registry: "off",
		Senders:  []node.SenderConfig{{EndpointConfig: node.EndpointConfig{Label: "line-up"}, Input: "tone"}},
	}, node.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = n.Close() }()

	for _, s := range n.Status().Senders {
		fmt.Println(s.Label, s.MediaType, len(s.Legs), "legs,", s.Health)
	}
	// Output: line-up audio/L24 2 legs, disabled
}

func ExampleEndpoint_Stage() {
	n, err := node.New(context.Background(), node.Config{
		Registry:  "off",
		Receivers: []node.ReceiverConfig{{EndpointConfig: node.EndpointConfig{Label: "monitor"}}},
	}, node.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = n.Close() }()
	monitor := n.Endpoints(node.Receiver)[0]

	// Join a group on leg 1 in an hour. What the patch leaves out stays as it is.
	result, err := monitor.Stage(node.Patch{
		MasterEnable: node.Value(true),
		Legs: []node.Leg{
			{MulticastIP: node.Value(netip.MustParseAddr("232.1.1.1")), DestinationPort: is05.Auto[uint16]()},
			{RTPEnabled: node.Value(false)},
		},
		Activation: &node.Activation{Mode: node.ScheduledRelative, RequestedTime: node.Time(time.Hour).String()},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Code(), result.Staged.Legs[0].MulticastIP.Get())

	// Until then the receiver is locked, as IS-05 says.
	_, err = monitor.Stage(node.Patch{MasterEnable: node.Value(false)})
	if refusal, ok := errors.AsType[*node.Error](err); ok {
		fmt.Println(refusal.Code)
	}
	// Output:
	// 202 232.1.1.1
	// 423
}

func ExampleNode_Subscribe() {
	cfg := node.Config{Registry: "off", Receivers: []node.ReceiverConfig{{EndpointConfig: node.EndpointConfig{Label: "monitor"}}}}
	n, err := node.New(context.Background(), cfg, node.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = n.Close() }()

	// With no types given, the watcher gets them all. It must not block.
	stop := n.Subscribe(func(e node.Event) {
		switch e.Type {
		case node.InterfacesChanged:
			log.Println(e.Type.Name(), n.Interfaces())
		case node.Failed:
			fmt.Println(e.Endpoint.Label(), e.Type.Name(), e.Error)
		case node.HealthChanged:
			fmt.Println(e.Endpoint.Label(), "is", e.Health)
		default:
			fmt.Println(e.Endpoint.Label(), e.Type.Name())
		}
	})
	defer stop()

	for _, activation := range []node.Activation{
		{Mode: node.ScheduledRelative, RequestedTime: "3600:0"},
		{}, // This cancels it.
		{Mode: node.Immediate},
	} {
		if _, err := n.Endpoints(node.Receiver)[0].Stage(node.Patch{Activation: &activation}); err != nil {
			log.Fatal(err)
		}
	}
	cfg.Receivers[0].Label = "preview"
	if err := n.Reload(cfg); err != nil {
		log.Fatal(err)
	}
	// Output:
	// monitor scheduled
	// monitor staged
	// monitor activated
	// monitor removed
	// preview added
}
