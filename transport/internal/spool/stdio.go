package spool

import (
	"io"
	"os"
)

// Stdin returns standard input as a reader whose Close ends a blocked Read.
// The read of the descriptor itself cannot be interrupted: it ends with its next byte.
func Stdin() io.ReadCloser {
	r, w := io.Pipe()
	go func() {
		_, err := io.Copy(w, os.Stdin)
		w.CloseWithError(err)
	}()
	return r
}
