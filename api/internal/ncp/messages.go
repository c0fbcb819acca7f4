package ncp

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/nmosnode/nmosnode/api/internal/ms05"
)

// messageType is IS-12's.
type messageType int

const (
	typeCommand messageType = iota
	typeResponse
	typeNotification
	typeSubscription
	typeSubscribed
	typeError
)

// request is a message from a controller.
type request struct {
	Type          *messageType `json:"messageType"`
	Commands      []command    `json:"commands"`
	Subscriptions []int64      `json:"subscriptions"`
}

// command leaves all but its handle unread, since any other fault has a response of its own.
type command struct {
	Handle    uint16          `json:"handle"`
	OID       json.RawMessage `json:"oid"`
	Method    json.RawMessage `json:"methodId"`
	Arguments json.RawMessage `json:"arguments"`
}

var errHandle = errors.New("every command needs a handle from 1 to 65535")

func parseRequest(data []byte) (r request, err error) {
	err = json.Unmarshal(data, &r)
	wrong, mistyped := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case mistyped && wrong.Field == "commands.handle":
		return r, errHandle
	case mistyped && wrong.Field != "":
		return r, fmt.Errorf("%s cannot hold this %.40s", wrong.Field, wrong.Value)
	case err != nil && !mistyped:
		return r, fmt.Errorf("the message is not JSON: %w", err)
	case r.Type == nil || *r.Type != typeCommand && *r.Type != typeSubscription:
		return r, errors.New("a message must be an object whose messageType is 0, for commands, or 3, for subscriptions")
	case *r.Type == typeCommand && r.Commands == nil:
		return r, errors.New("the message has no list of commands")
	case *r.Type == typeSubscription && r.Subscriptions == nil:
		return r, errors.New("the message has no list of subscriptions")
	}
	for _, c := range r.Commands {
		if c.Handle == 0 {
			return r, errHandle
		}
	}
	return r, nil
}

// result is an NcMethodResult of any kind.
type result struct {
	Status ms05.Status `json:"status"`
	Value  *any        `json:"value,omitempty"`
	Error  string      `json:"errorMessage,omitempty"`
	// stored, if set, waits until the change is on the disk.
	stored func() error
}

var done = result{Status: ms05.OK}

func value(v any) result { return result{Status: ms05.OK, Value: &v} }

func failure(status ms05.Status, format string, args ...any) result {
	return result{Status: status, Error: fmt.Sprintf(format, args...)}
}

type response struct {
	Handle uint16 `json:"handle"`
	Result result `json:"result"`
}

type subscribedMessage struct {
	Type          messageType `json:"messageType"`
	Subscriptions []ms05.OID  `json:"subscriptions"`
}

type errorMessage struct {
	Type messageType `json:"messageType"`
	result
}

type notification struct {
	OID   ms05.OID  `json:"oid"`
	Event ms05.ID   `json:"eventId"`
	Data  eventData `json:"eventData"`
}

// eventData is an NcPropertyChangedEventData.
type eventData struct {
	Property ms05.ID    `json:"propertyId"`
	Change   changeType `json:"changeType"`
	Value    any        `json:"value"`
	Index    *int       `json:"sequenceItemIndex"`
}

// changeType is an NcPropertyChangeType. Its zero value says that the whole value has changed.
type changeType uint8

const (
	itemAdded changeType = iota + 1
	itemChanged
	itemRemoved
)

func encode(message any) []byte {
	data, _ := json.Marshal(message) // Plain data.
	return data
}
