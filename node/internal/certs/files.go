// Package certs is the TLS of BCP-003-01, as a server and as a client, from files that may be
// replaced while the node runs.
package certs

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/settings"
)

const (
	maxFileSize = 4 << 20
	// recheckInterval is the least time between two readings of a file.
	recheckInterval = time.Second
)

// reloading is a value made from files, which it reads again when it is used. It compares their
// contents, since tools that renew certificates may keep the times or swap a link.
type reloading[T any] struct {
	paths []string // an empty one stands for an empty file
	parse func(contents [][]byte) (T, error)
	log   *slog.Logger

	mu       sync.Mutex
	value    T
	contents [][]byte // that gave value
	read     time.Time
	err      error
}

func newReloading[T any](log *slog.Logger, parse func([][]byte) (T, error), paths ...string) (*reloading[T], error) {
	l := &reloading[T]{paths: paths, parse: parse, log: log, read: time.Now()}
	_, err := l.load()
	return l, err
}

// get returns the latest good value, and why the files are not good now, if they are not.
func (l *reloading[T]) get() (T, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.read) >= recheckInterval {
		changed, err := l.load()
		if changed {
			l.log.Info("TLS file reloaded", "file", l.paths[0])
		} else if err != nil && (l.err == nil || l.err.Error() != err.Error()) {
			l.log.Error("TLS file cannot be reloaded; the old one stays in force", "error", err)
		}
		l.read, l.err = time.Now(), err
	}
	return l.value, l.err
}

func (l *reloading[T]) load() (changed bool, err error) {
	contents := make([][]byte, len(l.paths))
	for i, path := range l.paths {
		if path == "" {
			continue
		}
		if contents[i], err = readFile(path); err != nil {
			return false, err
		}
	}
	if slices.EqualFunc(contents, l.contents, bytes.Equal) {
		return false, nil
	}
	value, err := l.parse(contents)
	if err != nil {
		return false, settings.BadContent(fmt.Errorf("%s: %w", l.paths[0], err))
	}
	l.value, l.contents = value, contents
	return true, nil
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, settings.BadContent(fmt.Errorf("%s is larger than the limit of %d bytes", path, maxFileSize))
	}
	// A byte-order mark would hide the first PEM block.
	return bytes.TrimPrefix(data, []byte("\ufeff")), err
}
