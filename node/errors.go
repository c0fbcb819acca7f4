package node

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/nmosnode/nmosnode/schemas"
)

// Error is the refusal of a request, which has then changed nothing.
type Error struct {
	// Code is the HTTP status that IS-05 gives for it.
	Code    int
	Message string
}

func (e *Error) Error() string { return e.Message }

func refusef(code int, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// badRequest makes a 400 of any error that has no status yet.
func badRequest(err error) *Error {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal
	}
	return &Error{Code: http.StatusBadRequest, Message: err.Error()}
}

// fieldError is a fault in one field of a request. The message follows the field's name.
func fieldError(field, format string, args ...any) error {
	return &schemas.Error{Field: field, Message: fmt.Sprintf(format, args...)}
}

// legError is a fault in one transport parameter.
func legError(leg int, key, format string, args ...any) error {
	return fieldError(fmt.Sprintf("transport_params[%d].%s", leg, key), format, args...)
}
