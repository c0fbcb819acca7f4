package is05

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Time is a TAI time, in nanoseconds since 1970.
type Time int64

// MaxTime is the latest time that a request may give. It is in the year 2255, and fits in 63 bits.
const MaxTime = maxSeconds * Time(time.Second)

const maxSeconds = 9_000_000_000

// maxTimeLength bounds a requested time, which is stored and echoed with its leading zeros.
const maxTimeLength = 64

// String returns "seconds:nanoseconds", as NMOS writes a time.
func (t Time) String() string {
	return strconv.FormatInt(int64(t)/1e9, 10) + ":" + strconv.FormatInt(int64(t)%1e9, 10)
}

// MarshalText returns what String does.
func (t Time) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads "seconds:nanoseconds". The second part is a count, not a fraction.
func (t *Time) UnmarshalText(text []byte) error {
	before, after, _ := strings.Cut(string(text), ":")
	seconds, err := strconv.ParseUint(before, 10, 63)
	if err != nil || seconds > maxSeconds {
		return fmt.Errorf("must have at most %d seconds, not %.40q", int64(maxSeconds), text)
	}
	nanoseconds, err := strconv.ParseUint(after, 10, 63)
	if err != nil || nanoseconds >= uint64(time.Second) {
		return fmt.Errorf("must have fewer than 1000000000 nanoseconds, not %.40q", text)
	}
	*t = Time(seconds*uint64(time.Second) + nanoseconds)
	return nil
}
