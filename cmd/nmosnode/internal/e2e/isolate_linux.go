package e2e

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	isolatedVariable = "E2E_ISOLATED"
	// exitNotIsolated says that the second run got its namespaces without the right to use them,
	// as under AppArmor on Ubuntu, and so ran no test.
	exitNotIsolated = 125
)

// runIsolated runs the tests in a network namespace that has only loopback, and a mount namespace.
// A process with threads cannot enter them, so the test binary runs a second time. It returns an
// error if the system does not allow that, and then no test has run.
func runIsolated(run func() int) (code int, err error) {
	becomeNodeIfAsked()
	if os.Getenv(isolatedVariable) != "" {
		if raiseLoopback() != nil {
			return exitNotIsolated, nil
		}
		// An ordinary user's PATH lacks nft and tc.
		_ = os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin")
		return run(), nil
	}
	// This fetches the binary's modules while there is a network. If it fails, so will the build.
	_, _ = goCommand("list", "-buildvcs=false", "-deps", mainPackage)

	self, err := os.Executable()
	if err != nil {
		return 0, err
	}
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), isolatedVariable+"=1"), os.Stdout, os.Stderr
	cmd.SysProcAttr = isolation()
	tieToTest(cmd)
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	err = cmd.Wait()
	code = cmd.ProcessState.ExitCode()
	switch {
	case code == exitNotIsolated:
		return 0, errors.New("a new one cannot be configured")
	case code < 0:
		fmt.Fprintln(os.Stderr, err)
		return 1, nil
	}
	return code, nil
}

// isolation gives an ordinary user a user namespace as well. The user keeps the same id there, since
// programs that take themselves for root try to change to other users, which do not exist in it.
func isolation() *syscall.SysProcAttr {
	uid, gid := os.Geteuid(), os.Getegid()
	if uid == 0 {
		return &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS}
	}
	return &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: uid, HostID: uid, Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: gid, HostID: gid, Size: 1}},
		AmbientCaps: []uintptr{unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_NET_BIND_SERVICE, unix.CAP_SYS_ADMIN, unix.CAP_SYS_CHROOT},
	}
}

func raiseLoopback() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, request)
}
