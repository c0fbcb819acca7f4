package media

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
)

// Probe has the engine try the input, as a sender with the given key would play it. A doubt is what may pass
// with no change in the configuration; err is what a sender would be refused for.
func (in *Input) Probe(key transport.SRTP) (doubt, err error) {
	e := in.Engine
	if host := e.Addr.Addr(); in.listens && !host.IsMulticast() && !host.IsUnspecified() && !host.IsLinkLocalUnicast() {
		if _, err := in.env.Interface(host.String(), host); err != nil {
			return settings.Errorf("input", "%s is not an address of this host: give the one that the stream is sent to", host), nil
		}
	}
	if doubt := absent(e.Interface); doubt != nil {
		return settings.Under("input_interface", doubt), nil
	}
	if doubt := in.env.probeSRT("input", e.SRT); doubt != nil {
		return doubt, nil
	}
	sender := transport.SenderConfig{Input: e, MTU: in.config.MTU, SRTP: key}
	if e.Path == "" {
		err = sender.Probe()
	} else {
		err = onDisk(e.Path, sender.Probe)
	}
	if _, ofFile := errors.AsType[*fs.PathError](err); !ofFile {
		return nil, settings.Under("input", err)
	}
	if e.Kind == transport.InputFile && strings.Contains(err.Error(), "not a transport stream") {
		err = tryFFmpeg(err, e.Path)
	}
	return settings.Under("input", err), nil
}

// Probe says why the output could not be written, if that shows without writing it.
func (out *Output) Probe() (doubt error) {
	if out.File == "" {
		return cmp.Or(out.env.probeSRT("output", out.Engine.SRT), settings.Under("output_interface", absent(out.Engine.Interface)))
	}
	return settings.Under("output", onDisk(out.File, func() error {
		switch info, err := os.Stat(out.File); {
		case err == nil && info.IsDir():
			return fmt.Errorf("%s is a directory", out.File)
		case err == nil && !info.Mode().IsRegular():
			return settings.Writable(out.File)
		}
		return settings.Writable(filepath.Dir(out.File)) // A recording is always a new file.
	}))
}

// ProbeDir says why files could not be kept in a directory, which need not be there yet.
func ProbeDir(dir string) error {
	return onDisk(filepath.Join(dir, "file"), func() error {
		info, err := os.Stat(dir)
		for errors.Is(err, fs.ErrNotExist) && filepath.Dir(dir) != dir {
			dir = filepath.Dir(dir)
			info, err = os.Stat(dir)
		}
		if err == nil && !info.IsDir() {
			err = fmt.Errorf("%s is not a directory", dir)
		}
		return cmp.Or(err, settings.Writable(dir))
	})
}

// absent tells of the interface of a group that is not there. The engine takes it once it is.
func absent(i transport.Interface) error {
	if i.Name == "" || i.Addr.IsValid() {
		return nil
	}
	return fmt.Errorf("interface %s is missing, or has no address of the group's IP version", i.Name)
}

// onDisk calls what may hang with the disk of a path.
func onDisk(path string, call func() error) error {
	_, err := statIn(filepath.Dir(path), path, func(string) (struct{}, error) { return struct{}{}, call() })
	return err
}
