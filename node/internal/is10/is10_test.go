package is10

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha512"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"
)

const issuerID = "https://auth.example.com/realms/plant"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var (
	keyA, keyB = must(rsa.GenerateKey(rand.Reader, 2048)), must(rsa.GenerateKey(rand.Reader, 2048))
	encode     = base64.RawURLEncoding.EncodeToString
	quiet      = slog.New(slog.DiscardHandler)
)

type object = map[string]any

// sign builds a token with the standard library, so that the product's JWT library is not checked against itself. A nil value removes a claim.
func sign(key *rsa.PrivateKey, header, changes object) string {
	now := time.Now().Unix()
	claims := object{
		"iss": issuerID, "sub": "operator", "aud": []string{"https://*.example.com"}, "iat": now, "exp": now + 86400,
		"client_id": "panel", "x-nmos-connection": object{"read": []string{"*"}},
	}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, v any) bool { return v == nil })
	if header == nil {
		header = object{"alg": "RS512", "typ": "JWT"}
	}
	signed := encode(must(json.Marshal(header))) + "." + encode(must(json.Marshal(claims)))
	sum := sha512.Sum512([]byte(signed))
	return signed + "." + encode(must(rsa.SignPKCS1v15(nil, key, crypto.SHA512, sum[:])))
}

// server is an authorization server, and a registry, behind a transport with no sockets.
type server struct {
	mu       sync.Mutex
	keys     []object
	metadata object
	down     bool
	requests map[string]int
	issued   int
	revoked  string
}

func jwkOf(key *rsa.PrivateKey) object {
	// The AMWA test suite's key_ops is a string, not a list.
	return object{"kty": "RSA", "key_ops": "verify", "n": encode(key.N.Bytes()), "e": "AQAB"}
}

func (s *server) with(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *server) count(path string) (n int) {
	s.with(func() { n = s.requests[path] })
	return n
}

const metadataPath = "/.well-known/oauth-authorization-server/realms/plant"

func (s *server) RoundTrip(r *http.Request) (*http.Response, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests[r.URL.Path]++
	w, answer := httptest.NewRecorder(), object{}
	switch id, secret, _ := r.BasicAuth(); {
	case r.URL.Host == "registry":
		if answer["token"] = r.Header.Get("Authorization"); answer["token"] == s.revoked {
			w.WriteHeader(http.StatusUnauthorized)
		}
	case s.down || r.URL.Host != "auth.example.com":
		return nil, errors.New("connection refused")
	case r.URL.Path == metadataPath:
		answer = s.metadata
	case r.URL.Path == "/jwks":
		answer["keys"] = s.keys
	case id != "node+1" || secret != "s%3Acret" || r.FormValue("grant_type") != "client_credentials" || r.FormValue("scope") != "registration":
		w.WriteHeader(http.StatusUnauthorized)
		answer = object{"error": "invalid_client", "error_description": "not " + secret}
	default:
		s.issued++
		answer = object{"access_token": fmt.Sprint("t", s.issued), "token_type": "bEarer", "expires_in": 60}
	}
	_ = json.NewEncoder(w).Encode(answer)
	return w.Result(), nil
}

func newServer() *server {
	return &server{keys: []object{jwkOf(keyA)}, requests: map[string]int{}, metadata: object{
		"issuer": issuerID + "/", "jwks_uri": "https://auth.example.com/jwks", "token_endpoint": "https://auth.example.com/token",
	}}
}

func start(t *testing.T, run func(context.Context)) {
	go run(t.Context())
	synctest.Wait()
}

func (s *server) trust(t *testing.T) []*Issuer {
	issuer := NewIssuer(issuerID, s, quiet)
	start(t, issuer.Run)
	return []*Issuer{issuer}
}

func wantVerdict(t *testing.T, token string, issuers []*Issuer, want error) {
	t.Helper()
	if _, err := Verify(token, issuers); !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, now := newServer(), time.Now().Unix()
		issuers, good := s.trust(t), strings.Split(sign(keyA, nil, nil), ".")
		other := strings.Split(sign(keyA, nil, object{"sub": "admin"}), ".")
		for name, c := range map[string]struct{ token, want string }{
			"good":           {sign(keyA, nil, nil), ""},
			"azp":            {sign(keyA, nil, object{"client_id": nil, "azp": "panel", "iat": nil}), ""},
			"unknown kid":    {sign(keyA, object{"alg": "RS512", "kid": "x"}, object{"iss": issuerID + "/"}), ""},
			"last second":    {sign(keyA, nil, object{"exp": now + 1}), ""},
			"expired":        {sign(keyA, nil, object{"exp": now}), "expired at"},
			"exp of zero":    {sign(keyA, nil, object{"exp": 0}), "expired at"},
			"future iat":     {sign(keyA, nil, object{"iat": now + 1}), "valid from"},
			"future nbf":     {sign(keyA, nil, object{"nbf": now + 1}), "valid from"},
			"no exp":         {sign(keyA, nil, object{"exp": nil}), "no exp"},
			"no aud":         {sign(keyA, nil, object{"aud": nil}), "no aud"},
			"no sub":         {sign(keyA, nil, object{"sub": nil}), "no sub"},
			"no client":      {sign(keyA, nil, object{"client_id": nil}), "client_id"},
			"exp as a list":  {sign(keyA, nil, object{"exp": []int{1}}), "malformed"},
			"exp as text":    {sign(keyA, nil, object{"exp": fmt.Sprint(now + 1), "iat": "1999-01-01T00:00:00Z"}), ""},
			"nbf of null":    {sign(keyA, nil, object{"nbf": json.RawMessage("null")}), "malformed"},
			"huge nbf":       {sign(keyA, nil, object{"nbf": 1e30}), "malformed"},
			"numeric aud":    {sign(keyA, nil, object{"aud": 1}), "malformed"},
			"numeric sub":    {sign(keyA, nil, object{"sub": 1}), "malformed"},
			"numeric kid":    {sign(keyA, object{"alg": "RS512", "kid": 1}, nil), "malformed"},
			"unencoded":      {sign(keyA, object{"alg": "RS512", "b64": false}, nil), "malformed"},
			"padded":         {strings.Join(good, ".") + "==", ""},
			"other issuer":   {sign(keyA, nil, object{"iss": issuerID + "2"}), "not in auth.issuers"},
			"other key":      {sign(keyB, nil, nil), "no key"},
			"its own key":    {sign(keyB, object{"alg": "RS512", "jku": "https://auth.example.com/mine"}, nil), "no key"},
			"changed claims": {good[0] + "." + other[1] + "." + good[2], "no key"},
			"no signature":   {good[0] + "." + good[1] + ".", "not a signed JWT"},
			"alg none":       {encode([]byte(`{"alg":"none"}`)) + "." + good[1] + ".", "not valid"},
			"HS512":          {sign(keyA, object{"alg": "HS512"}, nil), "RS512"},
			"critical":       {sign(keyA, object{"alg": "RS512", "crit": []string{"x"}, "x": 1}, nil), "critical"},
			"JSON form":      {`{"protected":"` + good[0] + `","payload":"` + good[1] + `","signature":"` + good[2] + `"}`, "not a signed JWT"},
			"huge":           {strings.Repeat("a", 20_000), "longer"},
		} {
			_, err := Verify(c.token, issuers)
			if c.want == "" && err != nil || c.want != "" && (!errors.Is(err, ErrInvalidToken) || !strings.Contains(err.Error(), c.want)) {
				t.Errorf("%s: got %v, want %q", name, err, c.want)
			}
		}
		time.Sleep(time.Minute)
		if s.count("/jwks") != 1 || len(s.requests) != 2 {
			t.Errorf("the tokens caused requests: %v", s.requests)
		}
	})
}

func TestPermissions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuers := newServer().trust(t)
		rights := func(right string, paths ...any) object { return object{"x-nmos-connection": object{right: paths}} }
		aud := func(aud any) object { return object{"aud": aud} }
		const staged = "single/senders/1/staged"
		for _, c := range []struct {
			claims      object
			path        string
			write, want bool
		}{
			{nil, staged, false, true},
			{nil, staged, true, false},
			{nil, "", true, false},
			{rights("write", "*"), staged, true, true},
			{rights("write", "*"), staged, false, false},
			{rights("write", "*"), "", false, true},
			{rights("write", "single/receivers/*", "single/*/1/*"), staged, true, true},
			{rights("write", "single/*"), "bulk/senders", true, false},
			{rights("read", "single/*"), "single", false, true},
			{rights("read", "single"), staged, false, false},
			{rights("read", "senders/*"), staged, false, false},
			{rights("read", "single/senders/./staged", 7, ""), staged, false, false},
			{object{"x-nmos-connection": "*"}, staged, false, false},
			{object{"x-nmos-connection": nil, "scope": "node connection"}, "", false, true},
			{object{"x-nmos-connection": nil, "scope": "node connection"}, "single", false, false},
			{object{"x-nmos-connection": nil, "scope": "connections", "x-nmos-node": object{"read": []string{"*"}}}, "", false, false},
			{aud("Node-1.Studio.example.com."), staged, false, true},
			{aud([]string{"other", "https://node-*.example.com/"}), staged, false, true},
			{aud("alias"), staged, false, true},
			{aud("example.com"), staged, false, false},
			{aud("https://node-1.studio.example.com:8080"), staged, false, false},
			{aud("*.example.com.evil"), staged, false, false},
			{aud(""), staged, false, false},
		} {
			err := must(Verify(sign(keyA, nil, c.claims), issuers)).Permits([]string{"node-1.studio.example.com", "alias"}, Need{"connection", c.path, c.write})
			if (err == nil) != c.want || err != nil && !errors.Is(err, ErrInsufficientScope) {
				t.Errorf("%+v: %v", c, err)
			}
		}
	})
}

func TestAKeyInStandardBase64(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer()
		s.keys[0]["n"] = base64.StdEncoding.EncodeToString(keyA.N.Bytes())
		wantVerdict(t, sign(keyA, nil, nil), s.trust(t), nil)
	})
}

func TestKeysRotate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer()
		issuers, old, next := s.trust(t), sign(keyA, nil, nil), sign(keyB, nil, nil)
		time.Sleep(time.Minute)
		s.with(func() { s.keys = append(s.keys, jwkOf(keyB)) })
		wantVerdict(t, next, issuers, ErrNoKeyYet)
		synctest.Wait()
		wantVerdict(t, next, issuers, nil)
		wantVerdict(t, old, issuers, nil)

		s.with(func() { s.keys = s.keys[1:] })
		time.Sleep(time.Hour)
		if _, err := Verify(old, issuers); err == nil {
			t.Fatal("a key that was withdrawn an hour ago still counts")
		}
		synctest.Wait()
		wantVerdict(t, old, issuers, ErrInvalidToken)
	})
}

func TestBadTokensDoNotFloodTheIssuer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer()
		issuers, forged := s.trust(t), sign(keyB, nil, nil)
		for range 600 {
			_, _ = Verify(forged, issuers)
			time.Sleep(100 * time.Millisecond)
		}
		if n := s.count("/jwks"); n > 13 {
			t.Errorf("%d fetches in a minute", n)
		}
	})
}

func TestAnIssuerThatIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer()
		s.down = true
		issuers, token := s.trust(t), sign(keyA, nil, nil)
		wantVerdict(t, token, issuers, ErrNoKeyYet)
		time.Sleep(10 * time.Minute)
		if n := s.count(metadataPath); n < 37 || n > 80 || len(issuers[0].Problems()) != 1 {
			t.Errorf("%d attempts, and the problems %q", n, issuers[0].Problems())
		}
		s.with(func() { s.down = false })
		wantVerdict(t, token, issuers, ErrNoKeyYet)
		time.Sleep(minPause + time.Millisecond)
		wantVerdict(t, token, issuers, nil)

		s.with(func() { s.down = true })
		time.Sleep(5 * time.Hour)
		wantVerdict(t, token, issuers, nil)
	})
}

func TestUnsoundIssuersGiveNoKeys(t *testing.T) {
	for want, spoil := range map[string]func(*server){
		"that of the issuer": func(s *server) { s.metadata["issuer"] = "https://auth.example.com" },
		"not an https URL":   func(s *server) { s.metadata["jwks_uri"] = "http://auth.example.com/jwks" },
		"not the JSON":       func(s *server) { s.keys[0]["n"] = strings.Repeat("A", maxAnswer) },
		"not hold a key set": func(s *server) { s.keys = nil },
		"no RSA key of 2048": func(s *server) { s.keys[0] = jwkOf(must(rsa.GenerateKey(rand.Reader, 1024))) },
		"no RSA key":         func(s *server) { s.keys[0]["e"] = "AQ" },
		"for RS512":          func(s *server) { s.keys[0]["use"] = "enc" },
	} {
		synctest.Test(t, func(t *testing.T) {
			s := newServer()
			spoil(s)
			if issuer := s.trust(t)[0]; len(issuer.heldKeys()) > 0 || !strings.Contains(fmt.Sprint(issuer.Problems()), want) {
				t.Errorf("got %q, want %q", issuer.Problems(), want)
			}
		})
	}
}

// register returns the Authorization header that the registry saw, or else the error.
func register(t *testing.T, c *Client, s *server) string {
	response, err := c.Authorize(s).RoundTrip(httptest.NewRequestWithContext(t.Context(), http.MethodPost, "https://registry/", nil))
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	var answer struct{ Token string }
	_ = json.NewDecoder(response.Body).Decode(&answer)
	return answer.Token
}

func TestTheNodesOwnToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, secret := newServer(), ""
		var log bytes.Buffer
		issuers := []*Issuer{NewIssuer("https://gone.example.com", s, quiet), NewIssuer(issuerID, s, quiet)}
		c := NewClient(issuers, "node 1", func() (now string, _ error) {
			s.with(func() { now = cmp.Or(secret, "s:cret") })
			return now, nil
		}, slog.New(slog.NewTextHandler(&log, nil)))
		go c.Run(t.Context())
		want := func(after time.Duration, text string) {
			t.Helper()
			time.Sleep(after)
			if got := register(t, c, s); !strings.Contains(got, text) {
				t.Fatalf("got %q, want %q", got, text)
			}
		}
		want(0, "Bearer t1")
		want(29*time.Second, "Bearer t1")
		want(3*time.Second, "Bearer t2")

		s.with(func() { s.revoked = "Bearer t2" })
		want(0, "Bearer t2")
		want(time.Millisecond, "Bearer t3")

		s.with(func() { secret = "hunter2" })
		want(59*time.Second, "Bearer t3")
		want(2*time.Second, "it answered 401 invalid_client")
		problems := fmt.Sprint(c.Problems())
		s.with(func() { secret = "" })
		want(maxBackOff, "Bearer t4")
		if said := problems + log.String(); strings.Contains(said, "hunter2") || !strings.Contains(problems, "invalid_client") || c.Problems() != nil {
			t.Error(said)
		}
	})
}

func FuzzMatches(f *testing.F) {
	f.Add("a*b*b", "abb")
	f.Add("a*a", "a")
	f.Fuzz(func(t *testing.T, pattern, text string) {
		re, err := regexp.Compile("(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
		if err == nil && utf8.ValidString(text) && matches(pattern, text) != re.MatchString(text) {
			t.Errorf("%q against %q", pattern, text)
		}
	})
}

func FuzzVerify(f *testing.F) {
	f.Add([]byte(`{"alg":"RS512"}`), []byte(`{"iss":"`+issuerID+`","sub":"a","aud":"b","exp":9e9,"azp":"c"}`), "AAAA")
	issuer := NewIssuer(issuerID, nil, quiet)
	issuer.keys = []*rsa.PublicKey{&keyA.PublicKey}
	f.Fuzz(func(t *testing.T, header, claims []byte, signature string) {
		if _, err := Verify(encode(header)+"."+encode(claims)+"."+signature, []*Issuer{issuer}); err == nil {
			t.Error("accepted")
		}
	})
}
