package is05

import (
	"encoding/json"
	"errors"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/settings"
)

// Param is one transport parameter: a value, "auto" or null.
// The zero Param is absent, as a key is that a PATCH leaves alone.
type Param[T paramValue] struct {
	state paramState
	value T
}

type paramValue interface {
	bool | uint16 | string | netip.Addr
}

type paramState uint8

const (
	paramAbsent paramState = iota
	paramNull
	paramAuto
	paramSet
)

// Value returns a parameter that has the value v.
func Value[T paramValue](v T) Param[T] { return Param[T]{state: paramSet, value: v} }

// Auto returns a parameter that is "auto".
func Auto[T paramValue]() Param[T] { return Param[T]{state: paramAuto} }

// Null returns a parameter that is null.
func Null[T paramValue]() Param[T] { return Param[T]{state: paramNull} }

// Get returns the value, or T's zero value if there is none.
func (p Param[T]) Get() T { return p.value }

// IsZero reports whether the parameter is absent.
func (p Param[T]) IsZero() bool { return p.state == paramAbsent }

func (p *Param[T]) clear() { *p = Param[T]{} }

// IsAuto reports whether the parameter is "auto".
func (p Param[T]) IsAuto() bool { return p.state == paramAuto }

// MarshalJSON writes the value, "auto" or null.
func (p Param[T]) MarshalJSON() ([]byte, error) { return p.appendJSON(nil), nil }

func (p *Param[T]) appendJSON(b []byte) []byte {
	switch p.state {
	case paramAuto:
		return append(b, `"auto"`...)
	case paramAbsent, paramNull:
		return append(b, "null"...)
	}
	switch value := any(&p.value).(type) {
	case *bool:
		return strconv.AppendBool(b, *value)
	case *uint16:
		return strconv.AppendUint(b, uint64(*value), 10)
	case *netip.Addr:
		if value.Zone() == "" {
			return append(value.AppendTo(append(b, '"')), '"')
		}
		return appendString(b, value.String())
	}
	return appendString(b, *any(&p.value).(*string))
}

// UnmarshalJSON reads a value, "auto" or null.
func (p *Param[T]) UnmarshalJSON(data []byte) error {
	var text string
	switch {
	case string(data) == "null":
		*p = Param[T]{state: paramNull}
		return nil
	case len(data) > 0 && data[0] == '"' && json.Unmarshal(data, &text) == nil && text == "auto":
		*p = Auto[T]()
		return nil
	}
	*p = Param[T]{state: paramSet}
	switch value := any(&p.value).(type) {
	case *uint16:
		// To JSON Schema, 5000.0 and 5e3 are integers too.
		n, err := strconv.ParseFloat(string(data), 64)
		if err != nil || n != math.Trunc(n) || n < 0 || n > math.MaxUint16 {
			return errors.New("must be a whole number from 0 to 65535")
		}
		*value = uint16(n)
	case *bool:
		*value = string(data) == "true"
		if !*value && string(data) != "false" {
			return errors.New("has the wrong type")
		}
	case *netip.Addr:
		addr, err := netip.ParseAddr(text)
		if err != nil || addr.Zone() != "" {
			return errors.New("must be an IPv4 or IPv6 address")
		}
		*value = addr.Unmap()
	default:
		if json.Unmarshal(data, value) != nil {
			return errors.New("has the wrong type")
		}
	}
	return nil
}

// keywords gives the spelling of the values that the configuration takes in any letter case.
var keywords = []string{FECXOR, FEC1D, FEC2D, Preferred, Optional}

// UnmarshalText reads a parameter from the configuration.
func (p *Param[T]) UnmarshalText(data []byte) error {
	text := string(data)
	if strings.EqualFold(text, "auto") {
		*p = Auto[T]()
		return nil
	}
	for _, word := range keywords {
		if strings.EqualFold(word, text) {
			text = word
		}
	}
	*p = Param[T]{state: paramSet}
	err := settings.Parse(text, &p.value)
	if addr, ok := any(&p.value).(*netip.Addr); ok {
		*addr = addr.Unmap()
	}
	return err
}
