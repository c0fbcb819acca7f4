package settings

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

var (
	// noBreakSpaces matches the no-break spaces that web pages and word processors put for indentation.
	noBreakSpaces = regexp.MustCompile(`(?m)(^|[:,-])[ \x{a0}]*\x{a0}[ \x{a0}]*`)
	tabIndent     = regexp.MustCompile(`(?m)^ *\t[ \t]*[^ \t\n#]`)
	codeFence     = regexp.MustCompile("(?m)^```")
	jsonString    = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)
)

// parse returns the root of the one document in text, or nil if there is none.
func parse(text string) (*yaml.Node, error) {
	text = normalize(text)
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var root *yaml.Node
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return root, nil
		}
		if err != nil {
			return nil, explainSyntax(text, err)
		}
		if len(document.Content) == 0 || isNull(document.Content[0]) {
			continue
		}
		if root != nil {
			return nil, fmt.Errorf("line %d starts a second YAML document; a file describes one node", document.Line)
		}
		root = document.Content[0]
	}
}

// normalize rewrites text that is unambiguous but that the YAML parser refuses. Every line keeps its number.
func normalize(text string) string {
	if json.Valid([]byte(text)) {
		// JSON has surrogate pairs and "\/", and tabs for indentation.
		text = jsonString.ReplaceAllStringFunc(text, func(quoted string) string {
			var plain string
			_ = json.Unmarshal([]byte(quoted), &plain) // It is part of valid JSON.
			return strconv.Quote(plain)
		})
		return strings.ReplaceAll(text, "\t", " ")
	}
	if strings.Contains(text, "\u00a0") {
		text = noBreakSpaces.ReplaceAllStringFunc(text, func(s string) string { return strings.ReplaceAll(s, "\u00a0", " ") })
	}
	// YAML refuses a tab on an otherwise empty line.
	var trimmed strings.Builder
	for line := range strings.Lines(text) {
		trimmed.WriteString(strings.TrimRight(line, " \t\n"))
		trimmed.WriteByte('\n')
	}
	return trimmed.String()
}

// explainSyntax names the usual causes behind the parser's complaint of a character.
func explainSyntax(text string, err error) error {
	lineOf := func(match []int) int { return 1 + strings.Count(text[:match[0]], "\n") }
	if strings.Contains(err.Error(), "character") {
		if match := codeFence.FindStringIndex(text); match != nil {
			return fmt.Errorf("line %d is a Markdown code fence: remove it", lineOf(match))
		}
		if match := tabIndent.FindStringIndex(text); match != nil {
			return fmt.Errorf("line %d is indented with a tab, and YAML allows only spaces", lineOf(match))
		}
	}
	return locateSyntax(text, err)
}
