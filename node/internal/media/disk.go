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

// realPath gives a file one name, whichever symbolic links lead to it. The file itself need not be there yet.
func realPath(path string) string {
	path, _ = filepath.Abs(path) // Without a working directory it cannot be opened either.
	dir := filepath.Dir(path)
	if resolved, err := statIn(dir, path, filepath.EvalSymlinks); err == nil {
		return resolved
	}
	if resolved, err := statIn(dir, dir, filepath.EvalSymlinks); err == nil {
		return filepath.Join(resolved, filepath.Base(path))
	}
	return path
}

func statIn[T any](dir, path string, stat func(string) (T, error)) (none T, _ error) {
	silent := &fs.PathError{Op: "stat", Path: path, Err: errSilentDisk}
	if _, hung := silentDirs.Load(dir); hung {
		return none, silent
	}
	var info T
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
		return none, silent
	}
}
