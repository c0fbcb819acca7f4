package media

import (
	"errors"
	"io/fs"
	"os"
	"testing"
	"testing/synctest"
	"time"
)

func TestASilentDiskIsWaitedForOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, answer, start := t.TempDir(), make(chan struct{}), time.Now()
		stat := func(path string) (fs.FileInfo, error) { <-answer; return os.Stat(path) }
		for range 3 {
			if _, err := statIn(dir, dir, stat); !errors.Is(err, errSilentDisk) || time.Since(start) != diskPatience {
				t.Errorf("after %v: %v", time.Since(start), err)
			}
		}
		close(answer)
		synctest.Wait()
		if info, err := statIn(dir, dir, stat); err != nil || !info.IsDir() {
			t.Errorf("once it answers: %v", err)
		}
	})
}
