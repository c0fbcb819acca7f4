package node

import (
	"encoding"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// ParseOverride reads the body of a request. A field that is absent, null or "auto" is not overridden.
func ParseOverride(body []byte) (Override, error) {
	var fields map[string]*string
	if err := json.Unmarshal(body, &fields); err != nil || fields == nil {
		return Override{}, refusef(http.StatusBadRequest, `the body must be a JSON object of words, such as {"alarm": "major"}`)
	}
	var o Override
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		var err error
		switch key {
		case "activity":
			o.Activity, err = overrideWord[tr02.Activity](fields[key])
		case "availability":
			o.Availability, err = overrideWord[tr02.Availability](fields[key])
		case "alarm":
			o.Alarm, err = overrideWord[tr02.Alarm](fields[key])
		default:
			return Override{}, refusef(http.StatusBadRequest, "%.60q is not one of the keys activity, availability and alarm", key)
		}
		if err != nil {
			return Override{}, refusef(http.StatusBadRequest, "%s: %.200s, auto", key, err)
		}
	}
	return o, nil
}

func overrideWord[T any, P interface {
	*T
	encoding.TextUnmarshaler
}](word *string) (*T, error) {
	if word == nil || strings.EqualFold(*word, "auto") {
		return nil, nil
	}
	value := new(T)
	return value, P(value).UnmarshalText([]byte(*word))
}

// Override returns the override in force. Its fields must not be changed.
func (e *Endpoint) Override() Override { return e.Snapshot().override }

// SetOverride replaces the override, and stores it. The zero value ends it.
func (e *Endpoint) SetOverride(o Override) (Storage, error) {
	e.mu.Lock()
	if err := e.applyOverride(o); err != nil {
		e.mu.Unlock()
		return Storage{}, badRequest(err)
	}
	e.update(func(s *Snapshot) { s.override = o })
	wait := e.node.save([]*Endpoint{e})
	e.mu.Unlock()
	text, _ := json.Marshal(o) // Plain data.
	e.node.log.Info("TR-02 override set", string(e.Kind()), e.Label(), "override", string(text))
	return wait(), nil
}

func (e *Endpoint) applyOverride(o Override) error {
	isSender, stream := e.Kind() == Sender, e.stream.Load()
	switch {
	case e.closed:
		return refusef(http.StatusNotFound, "%s has been removed", e.name())
	case isSender && o.Availability != nil:
		return fault.Field("availability", "is for receivers; a sender has activity")
	case !isSender && o.Activity != nil:
		return fault.Field("activity", "is for senders; a receiver has availability")
	case stream == nil:
		return nil
	case isSender:
		return stream.sender.Override(transport.SenderOverride{Activity: o.Activity, Alarm: o.Alarm})
	}
	return stream.receiver.Override(transport.ReceiverOverride{Availability: o.Availability, Alarm: o.Alarm})
}

// restoreOverride puts a stored override back before the endpoint goes on air, so that a restart
// cannot return to service what an operator took out of it.
func (e *Endpoint) restoreOverride(state *Snapshot) {
	if state.override == (Override{}) {
		return
	}
	if err := e.applyOverride(state.override); err != nil {
		e.node.log.Warn("stored TR-02 override dropped", string(e.Kind()), e.Label(), "error", err)
		state.override = Override{}
	}
}
