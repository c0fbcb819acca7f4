package settings

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/nmosnode/nmosnode/sdp"
)

const maxSecretSize = 4 << 10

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
		return "", 0, fmt.Errorf("%s is larger than the limit of %d bytes", path, limit)
	}
	if text, legacyLine, err = sdp.DecodeText(data); err != nil {
		return "", 0, fmt.Errorf("%s: %w", path, err)
	}
	return text, legacyLine, nil
}

// ReadSecret reads a file of one line. Secrets live in files alone, so that no error in the
// configuration, and no copy of it, can show one.
func ReadSecret(path string) (string, error) {
	text, _, err := ReadText(path, maxSecretSize)
	text = strings.TrimSpace(text)
	if err == nil && (text == "" || strings.ContainsAny(text, "\r\n")) {
		return "", fmt.Errorf("%s must hold one line", path)
	}
	return text, err
}
