package tr02

import (
	"fmt"
	"slices"
	"strings"
)

// Redundancy is a sender's role (Table 2). The values 0 and 3 are not used on the wire.
type Redundancy uint8

// The roles.
const (
	Preferred Redundancy = 1
	Optional  Redundancy = 2
)

// Activity says whether a sender is fit for use (Table 3).
type Activity uint8

// The states of a sender.
const (
	Active   Activity = 1
	Inactive Activity = 2
)

// Alarm is the alarm level of a sender or a receiver (Tables 4 and 9). Higher is worse.
type Alarm uint8

// The alarm levels.
const (
	AlarmNone Alarm = iota
	AlarmMinor
	AlarmMajor
	AlarmCritical
)

// Selection says whether a receiver uses a flow (Table 7).
type Selection uint8

// The states of a flow at a receiver.
const (
	OnLine  Selection = 1
	OffLine Selection = 2
)

// Availability says whether a receiver is fit for use (Table 8).
type Availability uint8

// The states of a receiver.
const (
	Available    Availability = 1
	NotAvailable Availability = 2
)

// AlarmSwitch says when an alarm makes a receiver leave a flow (Table 5).
type AlarmSwitch uint8

// The settings of Table 5.
const (
	SwitchNever    AlarmSwitch = iota // alarms are ignored
	SwitchLowest                      // take the flow with the lowest alarm
	SwitchCritical                    // the same, but only to leave a critical alarm
)

// Revert says when a receiver returns to a Preferred flow that it left for an alarm (Table 6).
type Revert uint8

// The settings of Table 6.
const (
	RevertNoAlarm     Revert = iota // when it has no alarm
	RevertNever                     // never
	RevertEqual                     // when its alarm is no worse than that of the current flow
	RevertNotCritical               // when its alarm is not critical
)

// The words for each type's values, by value. An empty one is not used.
var (
	redundancyWords   = []string{"", "preferred", "optional"}
	activityWords     = []string{"", "active", "inactive"}
	alarmWords        = []string{"none", "minor", "major", "critical"}
	selectionWords    = []string{"", "on-line", "off-line"}
	availabilityWords = []string{"", "available", "not-available"}
	alarmSwitchWords  = []string{"never", "lowest", "critical"}
	revertWords       = []string{"no-alarm", "never", "equal", "not-critical"}
)

func word[T ~uint8](words []string, v T) string {
	if int(v) < len(words) && words[v] != "" {
		return words[v]
	}
	return "unused"
}

func parseWord[T ~uint8](words []string, text []byte, v *T) error {
	i := slices.Index(words, strings.ToLower(strings.TrimSpace(string(text))))
	if i < 0 || words[i] == "" {
		return fmt.Errorf("%q is not one of %s", text, strings.TrimPrefix(strings.Join(words, ", "), ", "))
	}
	*v = T(i)
	return nil
}

// String returns "preferred" or "optional".
func (r Redundancy) String() string { return word(redundancyWords, r) }

// MarshalText returns the word that String does.
func (r Redundancy) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads a word that String returns, in any letter case.
func (r *Redundancy) UnmarshalText(text []byte) error { return parseWord(redundancyWords, text, r) }

// String returns "active" or "inactive".
func (a Activity) String() string { return word(activityWords, a) }

// MarshalText returns the word that String does.
func (a Activity) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads a word that String returns, in any letter case.
func (a *Activity) UnmarshalText(text []byte) error { return parseWord(activityWords, text, a) }

// String returns "none", "minor", "major" or "critical".
func (a Alarm) String() string { return word(alarmWords, a) }

// MarshalText returns the word that String does.
func (a Alarm) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads a word that String returns, in any letter case.
func (a *Alarm) UnmarshalText(text []byte) error { return parseWord(alarmWords, text, a) }

// String returns "on-line" or "off-line".
func (s Selection) String() string { return word(selectionWords, s) }

// MarshalText returns the word that String does.
func (s Selection) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads a word that String returns, in any letter case.
func (s *Selection) UnmarshalText(text []byte) error { return parseWord(selectionWords, text, s) }

// String returns "available" or "not-available".
func (a Availability) String() string { return word(availabilityWords, a) }

// MarshalText returns the word that String does.
func (a Availability) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads a word that String returns, in any letter case.
func (a *Availability) UnmarshalText(text []byte) error { return parseWord(availabilityWords, text, a) }

// String returns "never", "lowest" or "critical".
func (s AlarmSwitch) String() string { return word(alarmSwitchWords, s) }

// MarshalText returns the word that String does.
func (s AlarmSwitch) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads a word that String returns, in any letter case.
func (s *AlarmSwitch) UnmarshalText(text []byte) error { return parseWord(alarmSwitchWords, text, s) }

// String returns "no-alarm", "never", "equal" or "not-critical".
func (r Revert) String() string { return word(revertWords, r) }

// MarshalText returns the word that String does.
func (r Revert) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads a word that String returns, in any letter case.
func (r *Revert) UnmarshalText(text []byte) error { return parseWord(revertWords, text, r) }
