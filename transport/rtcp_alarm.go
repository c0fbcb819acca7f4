package transport

import (
	"sync/atomic"

	"github.com/nmosnode/nmosnode/transport/tr02"
)

// givenAlarm is the part of an endpoint's TR-02 alarm that comes from outside the engine.
type givenAlarm struct{ level atomic.Uint32 }

// SetLeastAlarm has TR-02 announce at least this alarm, for a fault that the caller knows of and the engine does not.
// Like the engine's own, it rises once it has stood for three seconds, and falls after five. An Override replaces it.
func (a *givenAlarm) SetLeastAlarm(alarm tr02.Alarm) {
	a.level.Store(uint32(min(alarm, tr02.AlarmCritical)))
}

func (a *givenAlarm) leastAlarm() tr02.Alarm { return tr02.Alarm(a.level.Load()) }
