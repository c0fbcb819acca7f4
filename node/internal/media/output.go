package media

import (
	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
)

// Output is a receiver's output.
type Output struct {
	// Engine is the output in the engine's terms.
	Engine transport.Output
	// Exclusive names a file or a stream that no other endpoint can use at the same time.
	Exclusive string
	// File is the path of a file or a named pipe, without symbolic links.
	File string
	// MediaTypes are the only ones that the output can hold, if it has any such limit.
	MediaTypes []string
	// Format is the receiver's unless that is configured, if the output implies one.
	Format config.Format
	// Missing says why the output cannot be opened yet.
	Missing error

	config config.ReceiverConfig
	env    *Env
}

// ReadOutput works out where a receiver's stream goes. It may look up a name.
func ReadOutput(c config.ReceiverConfig, env *Env) (*Output, error) {
	scheme, argument, err := lookup(outputs, c.Output)
	if err != nil {
		return nil, settings.Under("output", err)
	}
	if err := checkSRTKeys(scheme.name, c.SRT); err != nil {
		return nil, err
	}
	out := &Output{config: c, env: env}
	if err := scheme.read(out, argument); err != nil {
		return out, err
	}
	return out, out.readRecording()
}

// Close closes the Sink, if the output has one with a Close method. The receiver must be closed first.
func (out *Output) Close() error { return closeIfCloser(out.Engine.Sink) }
