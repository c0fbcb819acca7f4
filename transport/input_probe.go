package transport

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// Probe reports why a Sender could not play its input, as far as that shows without the network. It reads the start of a
// regular file, takes nothing from a pipe, and leaves nothing open. What another file could mend is an *fs.PathError.
func (c SenderConfig) Probe() error {
	c.setDefaults()
	inputType, ok := typeOf(c.Input)
	if !ok {
		return fmt.Errorf("unknown kind %d", c.Input.Kind)
	}
	s := &Sender{cfg: c}
	if err := s.initSRTP(); err != nil {
		return err
	}
	return inputType.probe(s)
}

func probeNothing(*Sender) error { return nil }

func probeTone(s *Sender) error {
	_, err := essence.NewTone(essence.Audio(s.cfg.Input.Audio), s.maxPayload())
	return err
}

func probeBars(s *Sender) error {
	_, err := essence.NewBars(essence.Video(s.cfg.Input.Video), s.videoPayload())
	return err
}

func probeFileInput(s *Sender) error {
	in := s.cfg.Input
	if in.WAV {
		if err := essence.Audio(in.Audio).Fit(s.maxPayload()); err != nil {
			return cannotPlay(in.Path, err)
		}
	}
	return probeStart(in.Path, func(file io.Reader) error {
		_, err := s.parseFile(file).Next(nil)
		return err
	})
}

func probeY4MStart(file io.Reader) error {
	r := bufio.NewReader(file)
	if _, err := essence.ReadY4MHeader(r); err != nil {
		return err
	}
	if err := essence.ReadY4MFrameHeader(r); !errors.Is(err, essence.ErrY4MHeader) { // Another stream may have the frames.
		return err
	}
	return nil
}

// probeStart has read try the start of a regular file. Anything else can be read only once, and is left alone.
func probeStart(path string, read func(io.Reader) error) error {
	if path == stdio {
		return nil
	}
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if err = read(file); errors.Is(err, io.EOF) {
		err = errors.New("it has a header and no media")
	}
	return cannotPlay(path, err)
}

func cannotPlay(path string, cause error) error {
	if cause == nil {
		return nil
	}
	return &fs.PathError{Op: "cannot play", Path: path, Err: cause}
}
