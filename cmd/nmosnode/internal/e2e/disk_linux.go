package e2e

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

const diskSize = "size=256m"

// Disk is a file system in memory that anyone may write to, and that a test can fill.
type Disk struct {
	Path string
	t    testing.TB
}

// NewDisk makes a directory and mounts a disk on it, which only the tests and their programs see.
func NewDisk(t testing.TB, path string) *Disk {
	t.Helper()
	NeedNamespaces(t)
	if err := os.Mkdir(path, 0o700); err != nil {
		t.Fatal(err)
	}
	err := keepMountsPrivate()
	if err == nil {
		err = unix.Mount("tmpfs", path, "tmpfs", 0, diskSize+",mode=777")
	}
	if err != nil {
		Missing(t, "needs to mount a tmpfs: %v", err)
	}
	t.Cleanup(func() { _ = unix.Unmount(path, unix.MNT_DETACH) }) // else it goes with the namespace
	return &Disk{path, t}
}

// keepMountsPrivate stops what is mounted in a new mount namespace from reaching the old one.
func keepMountsPrivate() error { return unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, "") }

// Fill shrinks the disk to what it holds.
func (d *Disk) Fill() {
	d.t.Helper()
	Wait(d.t, "the disk to shrink", func() error { // which fails if a file has just grown
		var s unix.Statfs_t
		if err := unix.Statfs(d.Path, &s); err != nil {
			return err
		}
		return unix.Mount("", d.Path, "", unix.MS_REMOUNT, fmt.Sprint("nr_blocks=", max(1, s.Blocks-s.Bfree)))
	})
}

// Free undoes Fill.
func (d *Disk) Free() {
	d.t.Helper()
	if err := unix.Mount("", d.Path, "", unix.MS_REMOUNT, diskSize); err != nil {
		d.t.Fatal(err)
	}
}
