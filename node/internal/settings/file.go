package settings

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/nmosnode/nmosnode/sdp"
)

const maxSecretSize = 4 << 10

type contentError struct{ error }

func (e contentError) Unwrap() error { return e.error }

// BadContent marks err as a fault in what a file holds. It returns nil for nil.
func BadContent(err error) error {
	if err == nil {
		return nil
	}
	return contentError{err}
}

// IsBadContent reports whether BadContent has marked err.
func IsBadContent(err error) bool {
	_, ok := errors.AsType[contentError](err)
	return ok
}

// IsFileFault reports whether err comes from a file that cannot be read, or from what it holds.
// Either may change with no change in the configuration.
func IsFileFault(err error) bool {
	_, unread := errors.AsType[*fs.PathError](err)
	return unread || IsBadContent(err)
}

// ReadText reads a text file in whatever encoding it was saved, as sdp.DecodeText does.
func ReadText(path string, limit int64) (text string, legacyLine int, err error) {
	file, err := os.Open(path)
	if err != nil {
		return "", 0, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return "", 0, err
	}
	if int64(len(data)) > limit {
		return "", 0, BadContent(fmt.Errorf("%s is larger than the limit of %d bytes", path, limit))
	}
	if text, legacyLine, err = sdp.DecodeText(data); err != nil {
		return "", 0, BadContent(fmt.Errorf("%s: %w", path, err))
	}
	return text, legacyLine, nil
}

// ReadSecret reads a file of one line. Secrets live in files alone, so that no error in the
// configuration, and no copy of it, can show one.
func ReadSecret(path string) (string, error) {
	text, _, err := ReadText(path, maxSecretSize)
	text = strings.TrimSpace(text)
	if err == nil && (text == "" || strings.ContainsAny(text, "\r\n")) {
		return "", BadContent(fmt.Errorf("%s must hold one line", path))
	}
	return text, err
}
