package api_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net"
	"net/http"

	"github.com/nmosnode/nmosnode/api"
	"github.com/nmosnode/nmosnode/node"
)

// A program serves an API of its own beside the node's, and a controller finds it through IS-04.
func ExampleServer_Mount() {
	n, err := node.New(context.Background(), node.Config{Registry: "off"}, node.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = n.Close() }()

	tally := http.NewServeMux()
	tally.HandleFunc("GET /x-acme/tally/lamp", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `"red"`) })
	server := api.NewServer(n, api.Options{})
	if err := server.Mount(api.API{Path: "/x-acme/tally", Handler: tally, Control: "urn:x-acme:control:tally"}); err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	go func() { _ = server.Serve(listener) }()
	defer func() { _ = server.Shutdown(context.Background()) }()

	// The rest is the controller's side.
	get := func(url string, answer any) {
		response, err := http.Get(url)
		if err != nil {
			log.Fatal(err)
		}
		defer response.Body.Close()
		if err := json.NewDecoder(response.Body).Decode(answer); err != nil {
			log.Fatal(err)
		}
	}
	var devices []struct{ Controls []struct{ Type, Href string } }
	get("http://"+listener.Addr().String()+"/x-nmos/node/v1.3/devices", &devices)
	for _, control := range devices[0].Controls {
		if control.Type == "urn:x-acme:control:tally" {
			var lamp string
			get(control.Href+"lamp", &lamp)
			fmt.Println("the lamp is", lamp)
		}
	}
	// Output: the lamp is red
}
