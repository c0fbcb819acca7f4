package status

import "github.com/nmosnode/nmosnode/node/is05"

// Event is an entry in a node's list of recent events.
type Event struct {
	Time    is05.Time `json:"time" doc:"Later than that of every event before it, so it serves as the cursor for since."`
	Type    EventType `json:"type" enum:"started,activated,failed,added,removed,reloaded,problem_raised,problem_cleared,health_changed,switched"`
	Kind    is05.Kind `json:"kind,omitempty" enum:"sender,receiver" doc:"With id and label, absent for an event of the node itself."`
	ID      string    `json:"id,omitempty" format:"uuid"`
	Label   string    `json:"label,omitempty" doc:"The endpoint's label at the time."`
	Message string    `json:"message" doc:"What happened, in plain words."`
	Health  Health    `json:"health,omitempty" enum:"disabled,down,degraded,ok" doc:"The new one, for health_changed."`
	Problem *Problem  `json:"problem,omitempty" doc:"For problem_raised and problem_cleared."`
}

// EventType says what an Event tells of.
type EventType string

// The types of event.
const (
	EventStarted        EventType = "started" // the node
	EventActivated      EventType = "activated"
	EventFailed         EventType = "failed" // an activation, or a reload
	EventAdded          EventType = "added"
	EventRemoved        EventType = "removed"
	EventReloaded       EventType = "reloaded"
	EventProblemRaised  EventType = "problem_raised"
	EventProblemCleared EventType = "problem_cleared"
	EventHealthChanged  EventType = "health_changed"
	EventSwitched       EventType = "switched" // a receiver has selected its other leg by TR-02
)
