package media

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// diskPatience is how long a start or a reload waits to learn of a file. After that it counts as missing.
const diskPatience = 2 * time.Second

var errSilentDisk = errors.New("the disk does not answer")

// silentDirs holds the directories in which a call has hung and not yet returned. Each costs one wait and one goroutine.
var silentDirs sync.Map

func statFile(path string) (fs.FileInfo, error) { return statIn(filepath.Dir(path), path, os.Stat) }

func statDir(path string) (fs.FileInfo, error) { return statIn(path, path, os.Stat) }

func statIn(dir, path string, stat func(string) (fs.FileInfo, error)) (fs.FileInfo, error) {
	silent := &fs.PathError{Op: "stat", Path: path, Err: errSilentDisk}
	if _, hung := silentDirs.Load(dir); hung {
		return nil, silent
	}
	var info fs.FileInfo
	answer, late := make(chan error), make(chan struct{})
	go func() {
		var err error
		info, err = stat(path)
		select {
		case answer <- err:
		case <-late:
			silentDirs.Delete(dir)
		}
	}()
	select {
	case err := <-answer:
		return info, err
	case <-time.After(diskPatience):
		silentDirs.Store(dir, true)
		close(late)
		return nil, silent
	}
}
