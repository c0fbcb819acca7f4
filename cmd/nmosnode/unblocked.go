package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/logqueue"
)

// stopLimit is how long a clean stop may take. With the log's last second, it is within the 10 s that Docker allows.
const stopLimit = 8 * time.Second

// runUnblocked runs a service so that neither its log nor a call that never returns, such as a read of a hung disk,
// keeps the process from ending. It prints the service's error itself, since that too must not wait for the log.
func runUnblocked(ctx context.Context, stderr io.Writer, service func(*logqueue.Queue) error) error {
	queue := logqueue.New(stderr)
	defer queue.Close()
	defer log.SetOutput(log.Writer())
	log.SetOutput(queue) // Libraries write there.

	ended := make(chan error, 1)
	go func() { ended <- service(queue) }()
	var err error
	select {
	case err = <-ended:
	case <-ctx.Done():
		select {
		case err = <-ended:
		case <-time.After(stopLimit):
			err = fmt.Errorf("gave up a clean stop after %v: a file or a disk does not answer", stopLimit)
		}
	}
	if err == nil {
		return nil
	}
	fmt.Fprintln(queue, "nmosnode:", printableLines(err.Error()))
	return withExitCode(exitFailure, nil)
}
