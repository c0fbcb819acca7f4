// Package fault makes the errors that name one field of an IS-05 request.
package fault

import (
	"fmt"

	"github.com/nmosnode/nmosnode/schemas"
)

// Field is a fault in one field of a request. The message follows the field's name.
func Field(field, format string, args ...any) error {
	return &schemas.Error{Field: field, Message: fmt.Sprintf(format, args...)}
}

// Leg is a fault in one transport parameter. The key may be a client's, so it is cut short.
func Leg(leg int, key, format string, args ...any) error {
	return Field(fmt.Sprintf("transport_params[%d].%.60s", leg, key), format, args...)
}
