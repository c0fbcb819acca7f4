package spool

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/record"
)

func recordTo(t *testing.T, path string, write func(*Recorder)) {
	t.Helper()
	target, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	r := Record(target)
	write(r)
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	b, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestARecordingIsNeverOverwritten(t *testing.T) {
	dir := t.TempDir()
	for _, text := range []string{"first", "second", "", "third"} {
		recordTo(t, filepath.Join(dir, "out.ts"), func(r *Recorder) {
			if text != "" {
				r.Write([]byte(text))
			}
		})
	}
	for name, want := range map[string]string{"out.1.ts": "first", "out.2.ts": "second", "out.ts": "third"} {
		if got := read(t, filepath.Join(dir, name)); string(got) != want {
			t.Errorf("%s holds %q, want %q", name, got, want)
		}
	}
}

func TestAnotherFormatStartsAnotherWAV(t *testing.T) {
	dir := t.TempDir()
	recordTo(t, filepath.Join(dir, "a.wav"), func(r *Recorder) {
		r.WriteSamples(make([]byte, 12), &Format{Audio: essence.Audio{Rate: 48000, Channels: 2, Bits: 16}}, record.Span{})
		r.WriteSamples(make([]byte, 24), &Format{Audio: essence.Audio{Rate: 96000, Channels: 1, Bits: 16}}, record.Span{})
	})
	for name, rate := range map[string]uint32{"a.1.wav": 48000, "a.wav": 96000} {
		b := read(t, filepath.Join(dir, name))
		if binary.LittleEndian.Uint32(b[24:]) != rate || int(binary.LittleEndian.Uint32(b[4:])) != len(b)-8 {
			t.Errorf("%s has the header %x", name, b[:28])
		}
	}
}

// eventually waits for something that other goroutines bring about.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func TestABlockedOutputIsReportedAndThenDropsAndCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pr, pw := io.Pipe()
		target := new(Target)
		target.out.Store(&outlet{Writer: pw, borrowed: true})
		r, payload := Record(target), make([]byte, 1<<20)
		r.Write(payload)
		time.Sleep(stallTime + writePause)
		if dropped, err := r.Status(); dropped != 0 || !errors.Is(err, ErrBlocked) {
			t.Errorf("after a second: %d dropped, error %v", dropped, err)
		}
		const written = maxBacklog>>20 + 5
		for range written - 1 {
			r.Write(payload)
		}
		if dropped, err := r.Status(); dropped != 5 || !errors.Is(err, ErrBlocked) {
			t.Fatalf("%d dropped, error %v", dropped, err)
		}
		must(io.CopyN(io.Discard, pr, (written-5)<<20))
		check(r.Close())
	})
}

// smallDisk lets a file grow to a size.
type smallDisk struct {
	*os.File
	size int64
}

func (d *smallDisk) Write(b []byte) (int, error) {
	n := must(d.File.Write(b[:min(int64(len(b)), d.size-must(d.Seek(0, io.SeekCurrent)))]))
	if n < len(b) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

// onSmallDisk returns a Target whose recording has begun.
func onSmallDisk(path string, f Format, size int64) (*Target, *smallDisk) {
	target := must(Open(path))
	out := target.out.Load()
	disk := &smallDisk{out.file, size}
	out.Writer, target.recording = disk, newRecording(disk, f)
	return target, disk
}

func payloads(audio essence.Audio, texts ...string) run {
	var b backlog
	for _, text := range texts {
		b.add([]byte(text), &Format{Audio: audio}, record.Span{})
	}
	return b.run(0)
}

func TestAFullDiskLeavesWholePayloads(t *testing.T) {
	dir := t.TempDir()
	for size, kept := range []int{0, 0, 0, 1, 1, 1, 1, 1, 2, 2} {
		path, texts := filepath.Join(dir, fmt.Sprint(size)), []string{"one", "three", "go"}
		target, disk := onSmallDisk(path, Format{}, int64(size))
		if written, err := target.write(payloads(essence.Audio{}, texts...)); written != kept || err == nil || target.err() == nil {
			t.Errorf("%d bytes took %d payloads, with the error %v", size, written, err)
		}
		disk.size = 100
		must(target.write(payloads(essence.Audio{}, "after")))
		if got, want := string(read(t, path)), strings.Join(texts[:kept], "")+"after"; got != want || target.err() != nil {
			t.Errorf("%d bytes: the file holds %q, want %q; error %v", size, got, want, target.err())
		}
		check(target.close())
	}
}

func TestAFullDiskLeavesAValidWAV(t *testing.T) {
	const header = 44
	dir := t.TempDir()
	for _, frame := range []string{"abc", "abcdef"} {
		audio := essence.Audio{Rate: 48000, Channels: len(frame) / 3, Bits: 24}
		for size := header - 2; size < header+4*len(frame); size++ {
			for _, freed := range []int{0, 1} {
				path := filepath.Join(dir, fmt.Sprint(frame, size, freed))
				target, disk := onSmallDisk(path, Format{Audio: audio}, int64(size))
				_, _ = target.write(payloads(audio, frame+frame, frame+frame))
				disk.size += int64(100 * freed)
				_, _ = target.write(payloads(audio, frame))
				_ = target.close()

				file := read(t, path)
				if len(file) == 0 && size < header && freed == 0 {
					continue
				}
				n, frames := int(binary.LittleEndian.Uint32(file[40:])), max(0, size-header)/len(frame)+freed
				if frames*len(frame)%2 == 1 && header+frames*len(frame) == int(disk.size) {
					frames-- // There is no room to pad it.
				}
				want := strings.Repeat("cbafed"[:len(frame)], frames)
				if int(binary.LittleEndian.Uint32(file[4:])) != len(file)-8 || n != len(want) || string(file[header:]) != want+"\x00"[:n%2] {
					t.Errorf("%d bytes, freed %d: the file is %q", size, freed, file)
				}
			}
		}
	}
}

func TestARecordingFollowsItsPath(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("this system cannot delete an open file")
	}
	for name, c := range map[string]struct {
		fault func(path string)
		// others is what the directory must hold beside the new recording.
		others []string
	}{
		"removed": {func(path string) { check(os.Remove(path)) }, nil},
		"emptied": {func(path string) { check(os.Truncate(path, 0)) }, nil},
		"moved":   {func(path string) { check(os.Rename(path, path+".old")) }, []string{"before"}},
		"replaced": {func(path string) {
			check(errors.Join(os.Remove(path), os.WriteFile(path, []byte("another's"), 0o600)))
		}, []string{"another's"}},
		"directory gone for a time": {func(path string) {
			check(os.RemoveAll(filepath.Dir(path)))
			time.Sleep(time.Minute)
			check(os.Mkdir(filepath.Dir(path), 0o700))
		}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				path := filepath.Join(t.TempDir(), "out.ts")
				recordTo(t, path, func(r *Recorder) {
					r.Write([]byte("before"))
					time.Sleep(checkInterval / 2)
					c.fault(path)
					time.Sleep(2 * checkInterval)
					r.Write([]byte("after"))
				})
				var others []string
				for _, other := range must(filepath.Glob(filepath.Join(filepath.Dir(path), "*"))) {
					if other != path {
						others = append(others, string(read(t, other)))
					}
				}
				if got := string(read(t, path)); got != "after" || !slices.Equal(others, c.others) {
					t.Errorf("the file holds %q, and the others %q", got, others)
				}
			})
		})
	}
}

func TestTwoRecordersOfOnePathDoNotTakeTurns(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("this system cannot rename an open file")
	}
	dir := t.TempDir()
	first, second := must(Open(filepath.Join(dir, "out.ts"))), must(Open(filepath.Join(dir, "out.ts")))
	for range 5 {
		for i, target := range []*Target{first, second} {
			must(target.write(payloads(essence.Audio{}, fmt.Sprint(i))))
			target.check()
		}
	}
	if first.err() == nil || second.err() != nil || errors.Join(first.close(), second.close()) != nil {
		t.Errorf("they report %v and %v", first.err(), second.err())
	}
	if a, b := read(t, filepath.Join(dir, "out.1.ts")), read(t, filepath.Join(dir, "out.ts")); string(a) != "00000" || string(b) != "11111" {
		t.Errorf("the files hold %q and %q", a, b)
	}
}
