package ffmpeg

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
)

// decoder is a process of ffmpeg whose output can be looked into.
type decoder struct {
	*bufio.Reader
	process *process
}

func decode(ctx context.Context, args []string) (*decoder, error) {
	p, err := start(ctx, "ffmpeg", args)
	if err != nil {
		return nil, err
	}
	return &decoder{bufio.NewReaderSize(p, 32<<10), p}, nil
}

// explain returns the cause of an error in reading what the decoder should have given.
func (d *decoder) explain(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("ffmpeg stopped before the end of the file%s", d.process.complaint.String())
	}
	return err
}

// decoders are that of the pass on air and, once it is near, that of the next, so that the join has no gap.
type decoders struct {
	current, following *decoder
	prepared           bool
	// failure is why following could not be started. The pass on air plays to its end all the same.
	failure error
}

func (d *decoders) prepare(following *decoder, err error) {
	d.following, d.failure, d.prepared = following, err, true
}

// advance goes on to the decoder that has been prepared.
func (d *decoders) advance() error {
	d.current.process.Close()
	d.current, d.following, d.prepared = d.following, nil, false
	return d.failure
}

func (d *decoders) close() {
	for _, one := range []*decoder{d.current, d.following} {
		if one != nil {
			one.process.Close()
		}
	}
}
