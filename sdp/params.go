package sdp

import "strings"

// Params holds the format parameters of an a=fmtp, in their order.
type Params []Param

// Param is one format parameter. A flag, such as "interlace", has no value.
type Param struct {
	Name, Value string
}

// Get returns the first parameter of that name, in any letter case.
func (p Params) Get(name string) (value string, ok bool) {
	for _, param := range p {
		if strings.EqualFold(param.Name, name) {
			return param.Value, true
		}
	}
	return "", false
}

// String returns the parameters as ST 2110-20 section 7.1 writes them.
func (p Params) String() string {
	words := make([]string, len(p))
	for i, param := range p {
		words[i] = param.Name
		if param.Value != "" {
			words[i] += "=" + param.Value
		}
	}
	return strings.Join(words, "; ")
}

// parseParams splits on semicolons and on runs of white space, since devices use either.
// White space beside "=" or a comma, or inside brackets or quotes, belongs to one parameter.
func parseParams(s string) Params {
	var params Params
	for part := range strings.SplitSeq(s, ";") {
		words := strings.Fields(closeUp(part, ","))
		for len(words) > 0 {
			n := paramLength(words)
			name, value, _ := strings.Cut(strings.Join(words[:n], " "), "=")
			if name = strings.TrimSpace(name); name != "" {
				params = append(params, Param{name, strings.TrimSpace(value)})
			}
			words = words[n:]
		}
	}
	return params
}

// paramLength returns how many of the words make up the first parameter.
func paramLength(words []string) int {
	var depth, quotes, equals int
	for i, word := range words[:len(words)-1] {
		depth += strings.Count(word, "(") + strings.Count(word, "{") - strings.Count(word, ")") - strings.Count(word, "}")
		quotes += strings.Count(word, `"`)
		equals += strings.Count(word, "=")
		// A later "=" at the end of a word is base64 padding.
		awaitsValue := equals == 1 && strings.HasSuffix(word, "=")
		if depth <= 0 && quotes%2 == 0 && !awaitsValue && !strings.HasPrefix(words[i+1], "=") {
			return i + 1
		}
	}
	return len(words)
}
