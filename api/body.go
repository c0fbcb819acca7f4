package api

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
)

const (
	maxBody     = 1 << 20
	maxBulkBody = 16 << 20
	// Bodies share one budget of memory, beyond a first part that any real PATCH fits in.
	freeBodyBytes  = 64 << 10
	totalBodyBytes = 64 << 20
)

var errBusy = errors.New("too many large requests are under way; try again")

// withBody returns a handler that reads a request's body, of at most limit bytes, and passes it to handle.
func (s *Server) withBody(limit int64, handle func(w http.ResponseWriter, r *http.Request, body []byte)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		reader := &budgetReader{Reader: http.MaxBytesReader(w, r.Body, limit), server: s}
		defer reader.refund()
		var body []byte
		var err error = &http.MaxBytesError{Limit: limit}
		if r.ContentLength <= limit {
			body, err = io.ReadAll(reader)
		}
		if err == nil {
			// Windows tools put a byte-order mark before what they save (RFC 8259 section 8.1).
			handle(refundingWriter{w, reader}, r, bytes.TrimPrefix(body, []byte("\ufeff")))
			return
		}
		w.Header().Set("Connection", "close")
		switch _, tooLarge := errors.AsType[*http.MaxBytesError](err); {
		case tooLarge:
			s.refuse(w, r, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is larger than the limit of %d bytes", limit))
		case errors.Is(err, errBusy):
			w.Header().Set("Retry-After", "1")
			s.refuse(w, r, http.StatusServiceUnavailable, err.Error())
		case errors.Is(err, os.ErrDeadlineExceeded):
			s.refuse(w, r, http.StatusRequestTimeout, fmt.Sprintf("the body did not arrive within %v", bodyTimeout))
		default:
			s.refuse(w, r, http.StatusBadRequest, "the body could not be read: "+err.Error())
		}
	}
}

// budgetReader charges what it reads to the server's budget.
type budgetReader struct {
	io.Reader
	server        *Server
	read, charged int64
}

func (b *budgetReader) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	b.read += int64(n)
	if due := b.read - freeBodyBytes - b.charged; due > 0 {
		b.charged += due
		if b.server.bodyBytes.Add(due) > totalBodyBytes {
			return n, errBusy
		}
	}
	return n, err
}

func (b *budgetReader) refund() {
	b.server.bodyBytes.Add(-b.charged)
	b.charged = 0
}

// refundingWriter ends a body's charge when the response begins, which the client may be slow to take.
type refundingWriter struct {
	http.ResponseWriter
	body *budgetReader
}

func (w refundingWriter) WriteHeader(code int) {
	w.body.refund()
	w.ResponseWriter.WriteHeader(code)
}
