package is10

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const maxTokenSize = 16 << 10

// The reasons to refuse a request. Errors of Verify and Permits wrap one of them.
var (
	ErrInvalidToken      = errors.New("the token is not valid")
	ErrInsufficientScope = errors.New("the token does not permit this")
	ErrNoKeyYet          = errors.New("the issuer's keys are being fetched")
)

// Token is an access token whose signature and times have been checked.
type Token struct{ claims jwt.MapClaims }

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalidToken, fmt.Sprintf(format, args...))
}

// Verify checks that one of the issuers signed a token, and that it is valid now.
// It never waits for the network.
func Verify(text string, issuers []*Issuer) (Token, error) {
	if len(text) > maxTokenSize {
		return Token{}, invalid("it is longer than %d bytes", maxTokenSize)
	}
	// The signature is checked last: iss chooses the keys, and a token with another fault must cause no fetch.
	end := strings.LastIndexByte(text, '.')
	t := Token{jwt.MapClaims{}}
	parsed, _, err := jwt.NewParser().ParseUnverified(text[:end+1]+toBase64URL.Replace(text[end+1:]), t.claims)
	switch {
	case errors.Is(err, jwt.ErrTokenMalformed), err == nil && len(parsed.Signature) == 0:
		return Token{}, invalid("it is not a signed JWT")
	case err != nil || parsed.Method != jwt.SigningMethodRS512:
		return Token{}, invalid("IS-10 asks for the algorithm RS512")
	case parsed.Header["crit"] != nil: // RFC 7515 4.1.11
		return Token{}, invalid("it has critical extensions")
	case !wellFormedHeader(parsed.Header):
		return Token{}, invalid("its header is malformed")
	case !t.wellFormed():
		return Token{}, invalid("its claims are malformed")
	}
	iss := t.text("iss")
	at := slices.IndexFunc(issuers, func(i *Issuer) bool { return i.id == strings.TrimRight(iss, "/") })
	if at < 0 {
		return Token{}, invalid("its issuer %.100q is not in auth.issuers", iss)
	}
	if err := t.checkClaims(time.Now()); err != nil {
		return Token{}, err
	}
	// IS-10 has every key tried, whatever the token's kid.
	for _, key := range issuers[at].heldKeys() {
		if jwt.SigningMethodRS512.Verify(text[:end], parsed.Signature, key) == nil {
			return t, nil
		}
	}
	if issuers[at].askForKeys() {
		return Token{}, ErrNoKeyYet
	}
	return Token{}, invalid("no key of its issuer verifies it")
}

func stringOrNull(value any) bool {
	_, ok := value.(string)
	return ok || value == nil
}

// wellFormedHeader also refuses an unencoded payload, which RFC 7797 7 forbids in a JWT.
func wellFormedHeader(header map[string]any) bool {
	b64, given := header["b64"]
	return stringOrNull(header["typ"]) && stringOrNull(header["kid"]) && (!given || b64 == true)
}

// wellFormed reports whether the registered claims have the types of RFC 7519 4.1.
func (t Token) wellFormed() bool {
	for _, name := range []string{"exp", "nbf", "iat"} {
		if _, ok := t.date(name); !ok && t.has(name) {
			return false
		}
	}
	audience, err := t.claims.GetAudience()
	if _, isList := t.claims["aud"].([]any); err != nil || t.has("aud") && !isList && audience == nil {
		return false
	}
	return stringOrNull(t.claims["iss"]) && stringOrNull(t.claims["sub"]) && stringOrNull(t.claims["jti"])
}

// checkClaims allows no leeway, as IS-10 asks. Its errors give the node's time, in case a clock is wrong.
func (t Token) checkClaims(now time.Time) error {
	for _, name := range []string{"sub", "aud", "exp"} {
		if !t.has(name) {
			return invalid("it has no %s claim", name)
		}
	}
	if t.client() == "" {
		return invalid("it has neither a client_id nor an azp claim")
	}
	show := func(at time.Time) string { return at.UTC().Format(time.RFC3339) }
	if exp, _ := t.date("exp"); !now.Before(exp) {
		return invalid("it expired at %s, and the node's time is %s", show(exp), show(now))
	}
	for _, name := range []string{"iat", "nbf"} {
		if from, _ := t.date(name); from.After(now) {
			return invalid("it is valid from %s, and the node's time is %s", show(from), show(now))
		}
	}
	return nil
}

// date reads a NumericDate, which may also be a string of seconds or an RFC 3339 time.
// MapClaims would take 0 for no date, and let a huge nbf wrap into the past.
func (t Token) date(claim string) (time.Time, bool) {
	seconds, ok := t.claims[claim].(float64)
	if !ok {
		text := t.text(claim)
		var err error
		if seconds, err = strconv.ParseFloat(text, 64); err != nil || strings.Trim(text, "-.0123456789") != "" {
			at, err := time.Parse(time.RFC3339, text)
			return at, err == nil
		}
	}
	return time.Unix(int64(seconds), 0), math.Abs(seconds) < 1<<62
}

func (t Token) has(claim string) bool {
	_, ok := t.claims[claim]
	return ok
}

// text returns a claim, or "" if it is absent or not a string.
func (t Token) text(claim string) string {
	value, _ := t.claims[claim].(string)
	return value
}

func (t Token) client() string { return cmp.Or(t.text("client_id"), t.text("azp")) }

// LogValue says whose the token is, and holds nothing with which to use it.
func (t Token) LogValue() slog.Value {
	if t.claims == nil {
		return slog.GroupValue()
	}
	return slog.GroupValue(slog.String("iss", t.text("iss")), slog.String("sub", t.text("sub")),
		slog.String("client_id", t.client()))
}
