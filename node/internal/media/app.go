package media

import (
	"context"
	"fmt"
	"maps"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
)

const noApp = "app: is for a Go program that embeds the node, and this one has no %s named %q"

// App holds the Sources and Sinks of the program that embeds a node. The zero value has none.
type App struct {
	sources map[string]appSource
	sinks   map[string]transport.Sink
}

// NewApp returns the App of one node.
func NewApp(sources map[string]transport.Source, sinks map[string]transport.Sink) App {
	app := App{sources: map[string]appSource{}, sinks: maps.Clone(sinks)}
	for name, source := range sources {
		app.sources[name] = appSource{source: source, lock: make(chan struct{}, 1)}
	}
	return app
}

// appSource is one sender's use of a Source. A reload opens a sender before it closes the one that it
// replaces, so each holds the lock from its first read until it is closed.
type appSource struct {
	source transport.Source
	lock   chan struct{}
	locked bool
}

func (s *appSource) ReadPackets(ctx context.Context) ([][]byte, error) {
	if !s.locked {
		select {
		case s.lock <- struct{}{}:
			s.locked = true
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return s.source.ReadPackets(ctx)
}

func (s *appSource) Close() error {
	if s.locked {
		s.locked = false
		<-s.lock
	}
	return nil
}

func (in *Input) readApp(name string) error {
	source := in.env.App.sources[name]
	if source.source == nil {
		return settings.Errorf("input", noApp, "Source", name)
	}
	in.Engine.Kind, in.Engine.Source, in.Exclusive = transport.InputSource, &source, fmt.Sprintf("the Source %q", name)
	return in.describeRTP(nil)
}

// appSink hides any Close method, which is the program's to call.
type appSink struct{ transport.Sink }

func (out *Output) readApp(name string) error {
	sink := out.env.App.sinks[name]
	if sink == nil {
		return settings.Errorf("output", noApp, "Sink", name)
	}
	out.Engine, out.Exclusive = transport.Output{Kind: transport.OutputSink, Sink: appSink{sink}}, fmt.Sprintf("the Sink %q", name)
	return nil
}
