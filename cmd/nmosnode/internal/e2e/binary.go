package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
)

const mainPackage = "./cmd/nmosnode"

var buildDir string

var build = sync.OnceValues(func() (path string, err error) {
	if path := os.Getenv("E2E_BINARY"); path != "" {
		return path, nil
	}
	if buildDir, err = os.MkdirTemp("", "nmosnode-e2e-"); err != nil {
		return "", err
	}
	path = filepath.Join(buildDir, "nmosnode")
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	_, err = goCommand("build", "-buildvcs=false", fmt.Sprint("-race=", os.Getenv("E2E_RACE") == "1"), "-o", path, mainPackage)
	return path, err
})

// openSources opens the binary's directories and embedded files. Go caches a test's result until
// something that it imported or opened changes, and it knows nothing of what a child process reads.
var openSources = sync.OnceValue(func() error {
	if os.Getenv("E2E_BINARY") != "" {
		return nil
	}
	const format = `{{if and .Module .Module.Main}}{{println .Dir}}{{range .EmbedFiles}}{{$.Dir}}/{{println .}}{{end}}{{end}}`
	list, err := goCommand("list", "-buildvcs=false", "-deps", "-f", format, mainPackage)
	if err != nil {
		return err
	}
	for line := range strings.Lines(list + Root("go.mod")) {
		if path := strings.TrimSpace(line); path != "" {
			file, err := os.Open(path)
			if err != nil {
				return err
			}
			file.Close()
		}
	}
	return nil
})

func goCommand(args ...string) (string, error) {
	var stderr strings.Builder
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Stderr = moduleRoot, &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", args[0], err, &stderr)
	}
	return string(out), nil
}

// Binary returns the path of nmosnode, which it builds once for the test run.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err == nil {
		err = openSources()
	}
	if err != nil {
		t.Fatalf("building nmosnode: %v", err)
	}
	return path
}
