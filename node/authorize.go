package node

import (
	"errors"
	"log/slog"
	"net/http"

	"github.com/nmosnode/nmosnode/node/internal/is10"
)

// Permission is what a request needs of its IS-10 token.
type Permission struct {
	// API is the name in the token's scope and x-nmos- claim, such as "connection".
	API string
	// Path is what follows the API's version and its slash. It is empty for the API's base paths.
	Path  string
	Write bool
}

// Authorize checks a bearer token, and never waits for the network. It refuses with an *Error
// whose code is 401, 403, or 503 while the issuer's keys are being fetched. holder says for the
// log whose token it is, if it is genuine. With authorization off, everything is permitted.
func (n *Node) Authorize(token string, needed Permission) (holder slog.Value, err error) {
	a := n.access
	var verified is10.Token
	switch {
	case !a.Authorization:
		return verified.LogValue(), nil
	case token == "":
		err = errors.New("the node asks for a bearer token in the Authorization header")
	default:
		if verified, err = is10.Verify(token, a.issuers); err == nil {
			err = verified.Permits(a.audience, is10.Need(needed))
		}
	}
	code := http.StatusUnauthorized
	switch {
	case err == nil:
		return verified.LogValue(), nil
	case errors.Is(err, is10.ErrInsufficientScope):
		code = http.StatusForbidden
	case errors.Is(err, is10.ErrNoKeyYet):
		code = http.StatusServiceUnavailable
	}
	a.refused.Add(1)
	return verified.LogValue(), &Error{Code: code, Message: err.Error()}
}
