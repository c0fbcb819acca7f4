package is10

import (
	"fmt"
	"slices"
	"strings"
)

// Need is what a request asks of a token.
type Need struct {
	// API is the name in the scope and in the x-nmos- claim.
	API string
	// Path is what follows the API's version and its slash. It is empty for the API's base paths.
	Path  string
	Write bool
}

// Permits checks that the token is for a node with one of the names, and grants what is needed.
func (t Token) Permits(names []string, need Need) error {
	audience, _ := t.claims.GetAudience()
	if !slices.ContainsFunc(audience, func(aud string) bool { return addresses(aud, names) }) {
		return fmt.Errorf("%w: its aud does not match %s", ErrInsufficientScope, strings.Join(names, " or "))
	}
	claim, right := "x-nmos-"+need.API, "read"
	if need.Write {
		right = "write"
	} else if need.Path == "" && (t.has(claim) || slices.Contains(strings.Fields(t.text("scope")), need.API)) {
		return nil
	}
	rights, _ := t.claims[claim].(map[string]any) // A claim of another shape grants nothing.
	patterns, _ := rights[right].([]any)
	for _, entry := range patterns {
		// The APIs take a path with or without its final slash.
		if pattern, _ := entry.(string); pattern != "" && (matches(pattern, need.Path) || matches(pattern, need.Path+"/")) {
			return nil
		}
	}
	return fmt.Errorf("%w: its %s claim has no %s path that matches %.200q", ErrInsufficientScope, claim, right, need.Path)
}

// addresses reports whether an entry of aud, with a scheme or not, covers one of the names.
func addresses(aud string, names []string) bool {
	if _, host, isURI := strings.Cut(aud, "://"); isURI {
		aud = strings.TrimSuffix(host, "/")
	}
	plain := func(name string) string { return strings.ToLower(strings.TrimSuffix(name, ".")) }
	return slices.ContainsFunc(names, func(name string) bool { return matches(plain(aud), plain(name)) })
}

// matches reports whether the whole of text fits a pattern, in which * stands for any characters.
func matches(pattern, text string) bool {
	literal, pattern, more := strings.Cut(pattern, "*")
	text, ok := strings.CutPrefix(text, literal)
	if !more {
		return ok && text == ""
	}
	for ok {
		if literal, pattern, more = strings.Cut(pattern, "*"); !more {
			return strings.HasSuffix(text, literal)
		}
		_, text, ok = strings.Cut(text, literal)
	}
	return false
}
