package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

var quiet = slog.New(slog.DiscardHandler)

func owner(r Records) string { return string(r["owner"]) }

func open(t *testing.T, dir string) (*Store, Records) {
	t.Helper()
	s, records, err := Open(dir, owner, quiet)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s, records
}

func put(t *testing.T, s *Store, changes Records) {
	t.Helper()
	if err := s.Put(changes).Wait(); err != nil {
		t.Fatal(err)
	}
}

// reopen closes s, and requires that its directory holds want.
func reopen(t *testing.T, s *Store, want Records) *Store {
	t.Helper()
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	s, got := open(t, s.journal.dir)
	if !reflect.DeepEqual(got, want) || s.Stats().Damage != "" {
		t.Errorf("records %.200s, want %.200s; damage %q", got, want, s.Stats().Damage)
	}
	return s
}

// check lets the store look at its directory, and waits until it has.
func check(s *Store) {
	_ = s.Check()
	synctest.Wait()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestRecordsSurvive(t *testing.T) {
	s, _ := open(t, filepath.Join(t.TempDir(), "made", "here"))
	put(t, s, Records{"a": []byte(`1`), "b": []byte(`{"text":"é\n"}`), "c": []byte(`3`)})
	put(t, s, Records{"a": []byte(`2`), "c": nil})
	s = reopen(t, s, Records{"a": []byte(`2`), "b": []byte(`{"text":"é\n"}`)})
	s.Put(Records{"b": nil}) // Close writes what no one waited for.
	reopen(t, s, Records{"a": []byte(`2`)})
	if s.Put(nil).Wait() == nil {
		t.Error("a closed store took a change")
	}
}

func TestFileStaysBounded(t *testing.T) {
	s, _ := open(t, t.TempDir())
	var last json.RawMessage
	for i := range 40 {
		last = fmt.Appendf(nil, `"%0100000d"`, i)
		put(t, s, Records{"a": last})
	}
	reopen(t, s, Records{"a": last})
	if size := must(os.Stat(s.journal.path())).Size(); size > compactionSlack+4*100_000 {
		t.Errorf("4 MB of changes to one record left %d bytes", size)
	}
}

func TestDirectoryHasOneUser(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	if _, _, err := Open(dir, owner, quiet); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("second open: %v", err)
	}
	reopen(t, s, Records{})
}

func sampleFile() []byte {
	file := must(appendBatch(appendHeader(nil), Records{"a": []byte(`1`)}))
	return must(appendBatch(file, Records{"b": []byte(`2`), "c": []byte(`3`)}))
}

// Wherever a crash cuts the file, and whichever bit flips, a batch is there whole or not at all.
func TestBatchesAreAtomic(t *testing.T) {
	file := sampleFile()
	for i := range file {
		flipped := bytes.Clone(file)
		flipped[i] ^= 1
		for _, data := range [][]byte{file[:i], flipped} {
			records, damage, err := decode(data)
			got := fmt.Sprintf("%s", records)
			if err != nil || !strings.Contains("map[] map[a:1] map[b:2 c:3] map[a:1 b:2 c:3]", got) {
				t.Fatalf("%q reads as %s, %v", data, got, err)
			}
			if damage == "" && len(data) == len(file) {
				t.Fatalf("%q passes for sound", data)
			}
		}
	}
}

func TestDamagedFileIsSetAside(t *testing.T) {
	file := sampleFile()
	for name, c := range map[string]struct {
		content []byte
		want    Records
	}{
		"empty":   {[]byte{}, Records{}},
		"foreign": {[]byte("\x00\xff nonsense"), Records{}},
		"cut":     {file[:len(file)-5], Records{"a": []byte(`1`)}},
		"altered": {bytes.Replace(file, []byte(`"a":1`), []byte(`"a":7`), 1), Records{"b": []byte(`2`), "c": []byte(`3`)}},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			if err := os.WriteFile(filepath.Join(dir, fileName), c.content, 0o600); err != nil {
				t.Fatal(err)
			}
			s, _ := open(t, dir)
			reopen(t, s, c.want)
			aside := must(filepath.Glob(filepath.Join(dir, "*.damaged-*")))
			if len(aside) != 1 || !bytes.Equal(must(os.ReadFile(aside[0])), c.content) || !strings.Contains(s.Stats().Damage, aside[0]) {
				t.Errorf("set aside as %v, reported as %q", aside, s.Stats().Damage)
			}
		})
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), fileName)
	const content = `{"format":"nmosnode-state","version":2,"more":true}` + "\nanything"
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	_, _, err := Open(filepath.Dir(path), owner, quiet)
	if err == nil || !strings.Contains(err.Error(), "version 2 of the format nmosnode-state") || string(must(os.ReadFile(path))) != content {
		t.Errorf("got %v", err)
	}
}

func TestFailedWriteIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _ := open(t, t.TempDir())
		put(t, s, Records{"a": []byte(`1`)})
		// Someone deletes the file, and a directory stands in the way of a new one.
		obstacle := s.journal.path() + ".new"
		if synctest.Wait(); os.Remove(s.journal.path()) != nil || os.Mkdir(obstacle, 0o700) != nil {
			t.Skip("this system cannot delete an open file")
		}
		if err := s.Put(Records{"b": []byte(`2`)}).Wait(); err == nil || s.Stats().Err == nil {
			t.Fatal("the failure was not reported")
		}
		if err := os.Remove(obstacle); err != nil {
			t.Fatal(err)
		}
		check(s)
		if stats := s.Stats(); stats.Err != nil || stats.Failures != 1 {
			t.Errorf("%+v", stats)
		}
		reopen(t, s, Records{"a": []byte(`1`), "b": []byte(`2`)})
	})
}

func TestLostDirectoryIsMadeAndLockedAgain(t *testing.T) {
	for name, lose := range map[string]func(dir string) error{
		"removed": os.RemoveAll,
		"remade":  func(dir string) error { return errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o700)) },
		"remade around the file": func(dir string) error {
			return errors.Join(os.Rename(dir, dir+".old"), os.Mkdir(dir, 0o700),
				os.Rename(filepath.Join(dir+".old", fileName), filepath.Join(dir, fileName)))
		},
	} {
		for _, idle := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", idle ", idle), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					dir := filepath.Join(t.TempDir(), "state")
					s, _ := open(t, dir)
					put(t, s, Records{"a": []byte(`1`)})
					if synctest.Wait(); lose(dir) != nil {
						t.Skip("this system cannot delete an open file")
					}
					if idle {
						check(s)
					} else {
						put(t, s, nil)
					}
					if second, _, err := Open(dir, owner, quiet); err == nil {
						t.Error("the directory is not locked")
						_ = second.Close()
					}
					reopen(t, s, Records{"a": []byte(`1`)})
				})
			})
		}
	}
}

func TestLostDirectoryIsLeftToWhoeverTookIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := filepath.Join(t.TempDir(), "state")
		first, _ := open(t, dir)
		put(t, first, Records{"a": []byte(`1`)})
		if synctest.Wait(); os.RemoveAll(dir) != nil {
			t.Skip("this system cannot delete an open file")
		}
		second, _ := open(t, dir)
		put(t, second, Records{"b": []byte(`2`)})
		if first.Put(Records{"a": []byte(`3`)}).Wait() == nil {
			t.Error("the first store wrote in the directory of the second")
		}
		reopen(t, second, Records{"b": []byte(`2`)})
	})
}

// stored returns a directory that holds records.
func stored(t *testing.T, records Records) string {
	dir := filepath.Join(t.TempDir(), "disk")
	s, _ := open(t, dir)
	put(t, s, records)
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	return dir
}

// openMissing opens a store whose directory cannot be made, and returns a function that puts another there.
func openMissing(t *testing.T) (s *Store, mount func(dir string)) {
	path := filepath.Join(t.TempDir(), "state")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	s, _ = open(t, path)
	if s.Put(Records{"owner": []byte(`1`), "changed": []byte(`"now"`), "deleted": nil}).Wait() == nil {
		t.Fatal("a change was stored without a directory")
	}
	return s, func(dir string) {
		if synctest.Wait(); errors.Join(os.Remove(path), os.Rename(dir, path)) != nil {
			t.Fatal("the directory cannot be moved")
		}
		check(s)
	}
}

func TestDirectoryThatComesLateAddsWhatThisRunHasNotChanged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, mount := openMissing(t)
		old := []byte(`"old"`)
		mount(stored(t, Records{"owner": []byte(`1`), "changed": old, "deleted": old, "untouched": old}))
		if found := s.TakeFound(); !reflect.DeepEqual(found, Records{"untouched": old}) || s.TakeFound() != nil {
			t.Errorf("found %s", found)
		}
		reopen(t, s, Records{"owner": []byte(`1`), "changed": []byte(`"now"`), "untouched": old})
		if kept := must(filepath.Glob(s.journal.path() + ".found-*")); len(kept) != 1 {
			t.Errorf("the file was kept as %v", kept)
		}
	})
}

func TestDirectoryOfAnotherOwnerIsLeftAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, mount := openMissing(t)
		theirs := Records{"owner": []byte(`2`), "a": []byte(`1`)}
		mount(stored(t, theirs))
		if err := s.Close(); err == nil || !strings.Contains(err.Error(), "that of node 2") || s.TakeFound() != nil {
			t.Errorf("got %v", err)
		}
		if _, got := open(t, s.journal.dir); !reflect.DeepEqual(got, theirs) {
			t.Errorf("it holds %s", got)
		}
	})
}

func TestStalledDiskIsWaitedForOnceAndReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		dir, answer := filepath.Join(t.TempDir(), "state"), make(chan struct{})
		// The owner is asked in the middle of taking a new directory, so it can stand for a call that hangs.
		s, _, err := Open(dir, func(Records) string { <-answer; return "" }, slog.New(slog.NewTextHandler(&log, nil)))
		if synctest.Wait(); err != nil || os.RemoveAll(dir) != nil {
			t.Skip("this system cannot delete an open file")
		}
		start := time.Now()
		for _, err := range []error{s.Put(Records{"a": []byte(`1`)}).Wait(), s.Put(Records{"b": []byte(`2`)}).Wait(), s.Check(), s.Close()} {
			if !errors.Is(err, errStalled) {
				t.Errorf("got %v", err)
			}
		}
		if waited := time.Since(start); waited != stallTime || !strings.Contains(log.String(), "has not answered") {
			t.Errorf("waited %v, and logged %q", waited, log.String())
		}
		close(answer)
		synctest.Wait()
		reopen(t, s, Records{"a": []byte(`1`), "b": []byte(`2`)})
	})
}

func FuzzDecode(f *testing.F) {
	f.Add(sampleFile())
	f.Add([]byte("{}\n{\"crc32\":0}\n"))
	f.Fuzz(func(t *testing.T, file []byte) {
		records, _, err := decode(file)
		if err != nil {
			return
		}
		again, damage, err := decode(must(appendBatch(appendHeader(nil), records)))
		if err != nil || damage != "" || len(again) != len(records) {
			t.Errorf("%s was written, and read as %s, %q, %v", records, again, damage, err)
		}
	})
}
