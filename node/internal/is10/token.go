package is10

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/lestrrat-go/jwx/v3/jwa"
	"github.com/lestrrat-go/jwx/v3/jws"
	"github.com/lestrrat-go/jwx/v3/jwt"
)

const maxTokenSize = 16 << 10

// The reasons to refuse a request. Errors of Verify and Permits wrap one of them.
var (
	ErrInvalidToken      = errors.New("the token is not valid")
	ErrInsufficientScope = errors.New("the token does not permit this")
	ErrNoKeyYet          = errors.New("the issuer's keys are being fetched")
)

// Token is an access token whose signature and times have been checked.
type Token struct{ claims jwt.Token }

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalidToken, fmt.Sprintf(format, args...))
}

// Verify checks that one of the issuers signed a token, and that it is valid now.
// It never waits for the network.
func Verify(text string, issuers []*Issuer) (Token, error) {
	if len(text) > maxTokenSize {
		return Token{}, invalid("it is longer than %d bytes", maxTokenSize)
	}
	signed := []byte(text)
	message, err := jws.Parse(signed, jws.WithCompact())
	if err != nil {
		return Token{}, invalid("it is not a signed JWT")
	}
	header := message.Signatures()[0].ProtectedHeaders()
	if alg, _ := header.Algorithm(); alg != jwa.RS512() {
		return Token{}, invalid("IS-10 asks for the algorithm RS512")
	}
	if header.Has(jws.CriticalKey) { // RFC 7515 4.1.11
		return Token{}, invalid("it has critical extensions")
	}
	t := Token{jwt.New()}
	if err := json.Unmarshal(message.Payload(), t.claims); err != nil {
		return Token{}, invalid("its claims are malformed")
	}
	iss, _ := t.claims.Issuer()
	at := slices.IndexFunc(issuers, func(i *Issuer) bool { return i.id == strings.TrimRight(iss, "/") })
	if at < 0 {
		return Token{}, invalid("its issuer %.100q is not in auth.issuers", iss)
	}
	if err := t.checkClaims(time.Now()); err != nil {
		return Token{}, err
	}
	// IS-10 has every key tried, whatever the token's kid.
	for _, key := range issuers[at].heldKeys() {
		if _, err := jws.Verify(signed, jws.WithCompact(), jws.WithKey(jwa.RS512(), key)); err == nil {
			return t, nil
		}
	}
	if issuers[at].askForKeys() {
		return Token{}, ErrNoKeyYet
	}
	return Token{}, invalid("no key of its issuer verifies it")
}

// checkClaims allows no leeway, as IS-10 has it. Its errors give the node's time, for where a clock is at fault.
func (t Token) checkClaims(now time.Time) error {
	for _, name := range []string{jwt.SubjectKey, jwt.AudienceKey, jwt.ExpirationKey} {
		if !t.claims.Has(name) {
			return invalid("it has no %s claim", name)
		}
	}
	if t.client() == "" {
		return invalid("it has neither a client_id nor an azp claim")
	}
	show := func(at time.Time) string { return at.UTC().Format(time.RFC3339) }
	if exp, _ := t.claims.Expiration(); !now.Before(exp) {
		return invalid("it expired at %s, and the node's time is %s", show(exp), show(now))
	}
	for _, claim := range []func() (time.Time, bool){t.claims.IssuedAt, t.claims.NotBefore} {
		if from, _ := claim(); from.After(now) {
			return invalid("it is valid from %s, and the node's time is %s", show(from), show(now))
		}
	}
	return nil
}

func (t Token) text(claim string) (value string) {
	_ = t.claims.Get(claim, &value) // Absent or of another type is empty.
	return value
}

func (t Token) client() string { return cmp.Or(t.text("client_id"), t.text("azp")) }

// LogValue says whose the token is, and holds nothing with which to use it.
func (t Token) LogValue() slog.Value {
	if t.claims == nil {
		return slog.GroupValue()
	}
	return slog.GroupValue(slog.String("iss", t.text(jwt.IssuerKey)), slog.String("sub", t.text(jwt.SubjectKey)),
		slog.String("client_id", t.client()))
}
