package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	// confineVariable makes the test binary confine itself and then become the node.
	confineVariable = "E2E_CONFINE"
	// dynamicUser is the first id that systemd gives to a DynamicUser.
	dynamicUser = 61184
)

// confined are the unit's lines that take no value from it.
var confined = map[string]bool{
	// By dropPrivileges. DynamicUser also implies NoNewPrivileges, ProtectSystem=strict and PrivateTmp.
	"DynamicUser=yes": true, "CapabilityBoundingSet=": true, "AmbientCapabilities=": true,
	// By restrictFiles.
	"PrivateDevices=yes": true, "ProtectHome=yes": true, "ProtectProc=invisible": true,
	"ProtectControlGroups=yes": true, "ProtectKernelTunables=yes": true,
	// By restrictCalls. The last four forbid calls that @system-service lacks anyway.
	"SystemCallErrorNumber=EPERM": true, "LockPersonality=yes": true, "MemoryDenyWriteExecute=yes": true, "RestrictNamespaces=yes": true,
	"ProtectClock=yes": true, "ProtectHostname=yes": true, "ProtectKernelLogs=yes": true, "ProtectKernelModules=yes": true,
	// Not applied: a Go program makes only native calls.
	"SystemCallArchitectures=native": true,
}

// confinement is what the test hands to the process that becomes the node.
type confinement struct {
	Binary                   string
	Args, Env                []string
	Shared, WorkingDirectory string
	Files                    uint64
	Nice                     int
	Calls, Families          []uint32
}

// becomeNodeIfAsked does not return in a process that Unit.Start made.
func becomeNodeIfAsked() {
	encoded := os.Getenv(confineVariable)
	if encoded == "" {
		return
	}
	var c confinement
	err := json.Unmarshal([]byte(encoded), &c)
	if err == nil {
		err = c.execute()
	}
	fmt.Println(err)
	os.Exit(1)
}

func (c *confinement) execute() error {
	runtime.LockOSThread() // most of this holds for one thread, which execve then keeps
	binary, err := os.Open(c.Binary)
	if err != nil {
		return err
	}
	defer binary.Close()
	for _, step := range []func() error{c.restrictFiles, c.setLimits, dropPrivileges, c.restrictCalls} {
		if err := step(); err != nil {
			return err
		}
	}
	return syscall.Exec(fmt.Sprint("/proc/self/fd/", binary.Fd()), append([]string{"nmosnode"}, c.Args...), c.Env)
}

func (c *confinement) restrictFiles() error {
	if err := keepMountsPrivate(); err != nil {
		return err
	}
	kept := map[string]string{c.WorkingDirectory: c.Shared}
	for _, device := range []string{"/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom"} {
		kept[device] = device
	}
	trees := map[string]int{}
	for to, from := range kept {
		tree, err := unix.OpenTree(unix.AT_FDCWD, from, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|unix.AT_RECURSIVE)
		if err != nil {
			return fmt.Errorf("open_tree %s: %w", from, err)
		}
		trees[to] = tree
	}
	if os.Geteuid() == 0 { // a user namespace may not mount another's processes
		if err := unix.Mount("proc", "/proc", "proc", 0, "hidepid=invisible"); err != nil {
			return fmt.Errorf("mounting /proc: %w", err)
		}
	}
	if err := unix.MountSetattr(unix.AT_FDCWD, "/", unix.AT_RECURSIVE, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}); err != nil {
		return fmt.Errorf("making / read-only: %w", err)
	}
	for dir, mode := range map[string]string{"/tmp": "1777", "/dev": "755", "/home": "0", "/root": "0", filepath.Dir(c.WorkingDirectory): "755"} {
		if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "mode="+mode); err != nil && !errors.Is(err, unix.ENOENT) {
			return fmt.Errorf("hiding %s: %w", dir, err)
		}
	}
	for to, tree := range trees {
		var err error
		if to == c.WorkingDirectory {
			err = os.Mkdir(to, 0o755)
		} else {
			err = os.WriteFile(to, nil, 0o600)
		}
		if err := errors.Join(err, unix.MoveMount(tree, "", unix.AT_FDCWD, to, unix.MOVE_MOUNT_F_EMPTY_PATH)); err != nil {
			return fmt.Errorf("mounting %s: %w", to, err)
		}
	}
	return os.Chdir(c.WorkingDirectory)
}

// setLimits gets as near to the unit's as the test's own rights allow.
func (c *confinement) setLimits() error {
	_ = unix.Setpriority(unix.PRIO_PROCESS, 0, c.Nice)
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}
	files := min(c.Files, limit.Max)
	return syscall.Setrlimit(unix.RLIMIT_NOFILE, &syscall.Rlimit{Cur: files, Max: files})
}

// dropPrivileges changes the user if that is root. Any other is unprivileged without its capabilities.
func dropPrivileges() error {
	var err error
	if os.Geteuid() == 0 {
		for capability := uintptr(0); err == nil; capability++ {
			err = unix.Prctl(unix.PR_CAPBSET_DROP, capability, 0, 0, 0)
		}
		if !errors.Is(err, unix.EINVAL) { // which follows the last one
			return fmt.Errorf("emptying the bounding set: %w", err)
		}
		err = errors.Join(syscall.Setgroups(nil), syscall.Setgid(dynamicUser), syscall.Setuid(dynamicUser))
	}
	var none [2]unix.CapUserData
	return errors.Join(err,
		unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]),
		unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0),
		unix.Prctl(unix.PR_SET_PDEATHSIG, uintptr(unix.SIGKILL), 0, 0, 0)) // a change of user clears it
}

func (c *confinement) restrictCalls() error {
	_ = unix.Prctl(unix.PR_SET_MDWE, unix.PR_MDWE_REFUSE_EXEC_GAIN, 0, 0, 0) // from Linux 6.3
	// The offsets are those of struct seccomp_data, on a little-endian machine.
	call, firstArgument := bpf.LoadAbsolute{Off: 0, Size: 4}, bpf.LoadAbsolute{Off: 16, Size: 4}
	allowOnly := func(values []uint32, otherwise unix.Errno) (program []bpf.Instruction) {
		for _, v := range values {
			program = append(program, bpf.JumpIf{Cond: bpf.JumpEqual, Val: v, SkipFalse: 1}, bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW})
		}
		return append(program, bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(otherwise)})
	}
	families := allowOnly(c.Families, unix.EAFNOSUPPORT)
	calls := slices.DeleteFunc(c.Calls, func(n uint32) bool { return n == unix.SYS_UNSHARE || n == unix.SYS_SETNS || n == unix.SYS_PERSONALITY })
	program, err := bpf.Assemble(slices.Concat(
		[]bpf.Instruction{call, bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.SYS_SOCKET, SkipFalse: uint8(1 + len(families))}, firstArgument},
		families, allowOnly(calls, unix.EPERM)))
	if err != nil {
		return err
	}
	filter := unix.SockFprog{Len: uint16(len(program)), Filter: (*unix.SockFilter)(unsafe.Pointer(&program[0]))}
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&filter))); errno != 0 {
		return fmt.Errorf("seccomp: %w", errno)
	}
	return nil
}
