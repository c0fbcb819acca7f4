package main

import (
	"bytes"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

func TestExitCodes(t *testing.T) {
	good := e2e.WriteFile(t, "good.yaml", "senders: [{label: a, input: tone}]")
	bad := e2e.WriteFile(t, "bad.yaml", "label: a\nsender: []")
	for _, c := range []struct {
		args []string
		code int
		want string
	}{
		{[]string{"version", "--json"}, 0, `"platform"`},
		{[]string{"completion", "bash"}, 0, "__start_nmosnode"},
		{[]string{"config", "check", good}, 0, "sender  a      audio   2     false    tone"},
		{[]string{"config", "check", "--json", "--config", good}, 0, `"location":"tone"`},
		{[]string{"config", "check", bad}, exitFailure, `bad.yaml line 2: unknown key "sender"; the nearest known key is "senders"`},
		{[]string{"serve", "--config", bad}, exitFailure, "unknown key"},
		{[]string{"config", "check"}, exitUsage, "name the file"},
		{[]string{"config", "chock"}, exitUsage, "chock"},
		{[]string{"serve", "--nothing"}, exitUsage, "See 'nmosnode serve --help'"},
	} {
		var out bytes.Buffer
		if code := run(t.Context(), c.args, nil, &out, &out); code != c.code || !strings.Contains(out.String(), c.want) {
			t.Errorf("%v: exit code %d, want %d and %q in:\n%.500s", c.args, code, c.code, c.want, &out)
		}
	}
}
