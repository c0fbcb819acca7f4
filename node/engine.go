package node

import (
	"context"
	"image"
	"io"
	"slices"

	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// engine is the part of package transport that the node drives.
// Tests in virtual time put a model in its place, since real sockets keep real time.
type engine interface {
	// newSender takes the receiver that a relay repeats, or nil.
	newSender(transport.SenderConfig, receiverStream) (senderStream, error)
	newReceiver(transport.ReceiverConfig) (receiverStream, error)
	commit([]change)
	NewFeedbackTarget(transport.FeedbackTargetConfig) (*transport.FeedbackTarget, error)
	Close() error
}

// change is a prepared activation: see transport.Change.
type change interface{ Release() }

// previewer shows a stream to people.
type previewer interface {
	Thumbnail(context.Context) (image.Image, error)
	Listen(context.Context, io.Writer, []int) error
}

type senderStream interface {
	previewer
	Check(transport.SenderParams) error
	prepare(transport.SenderParams) (change, error)
	Stats() transport.SenderStats
	Override(transport.SenderOverride) error
	SetLeastAlarm(tr02.Alarm)
	Close() error
}

type receiverStream interface {
	previewer
	Check(transport.ReceiverParams) error
	prepare(transport.ReceiverParams) (change, error)
	Stats() transport.ReceiverStats
	Override(transport.ReceiverOverride) error
	SetLeastAlarm(tr02.Alarm)
	Close() error
}

type (
	realEngine   struct{ *transport.Engine }
	realSender   struct{ *transport.Sender }
	realReceiver struct{ *transport.Receiver }
)

func newRealEngine(options transport.Options) (engine, error) {
	e, err := transport.NewEngine(options)
	return realEngine{e}, err
}

func (e realEngine) newSender(config transport.SenderConfig, relayed receiverStream) (senderStream, error) {
	if relayed != nil {
		config.Input.Receiver = relayed.(realReceiver).Receiver
	}
	s, err := e.NewSender(config)
	return realSender{s}, err
}

func (e realEngine) newReceiver(config transport.ReceiverConfig) (receiverStream, error) {
	r, err := e.NewReceiver(config)
	return realReceiver{r}, err
}

func (realEngine) commit(changes []change) {
	prepared := make([]*transport.Change, len(changes))
	for i, c := range changes {
		prepared[i] = c.(*transport.Change)
	}
	transport.Commit(prepared...)
}

func (s realSender) prepare(p transport.SenderParams) (change, error)     { return s.Prepare(p) }
func (r realReceiver) prepare(p transport.ReceiverParams) (change, error) { return r.Prepare(p) }

// stream is an endpoint's part of the engine. One of the two is set. A nil stream accepts everything, and does nothing.
type stream struct {
	sender   senderStream
	receiver receiverStream
}

// check asks the engine whether it could carry a plan out.
func (s *stream) check(p *resolve.Plan) error {
	switch {
	case s == nil:
		return nil
	case s.sender != nil:
		return s.sender.Check(p.Sender)
	}
	return s.receiver.Check(p.Receiver)
}

// prepare opens a plan's sockets, or prepares to stop if the plan is not enabled. recovery means that no one asked for it anew.
func (s *stream) prepare(p *resolve.Plan, recovery bool) (change, error) {
	if !p.Requested.MasterEnable {
		p, recovery = new(resolve.Plan), false
	}
	switch {
	case s == nil:
		return noChange{}, nil
	case s.sender != nil:
		params := p.Sender
		params.Recovery = recovery
		return s.sender.prepare(params)
	}
	params := p.Receiver
	params.Recovery = recovery
	return s.receiver.prepare(params)
}

func (s *stream) setAlarm(alarm tr02.Alarm) {
	switch {
	case s == nil:
	case s.sender != nil:
		s.sender.SetLeastAlarm(alarm)
	default:
		s.receiver.SetLeastAlarm(alarm)
	}
}

func (s *stream) close() error {
	switch {
	case s == nil:
		return nil
	case s.sender != nil:
		return s.sender.Close()
	}
	return s.receiver.Close()
}

// noChange is the change of an endpoint that cannot run yet.
type noChange struct{}

func (noChange) Release() {}

// swap commits the changes that concern the engine.
func (n *Node) swap(changes []change) {
	if changes = slices.DeleteFunc(slices.Clone(changes), func(c change) bool { return c == (noChange{}) }); len(changes) > 0 {
		n.engine.commit(changes)
	}
}
