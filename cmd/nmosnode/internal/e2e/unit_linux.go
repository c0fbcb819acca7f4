package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// Unit runs the node as docs/deploy/nmosnode.service does, without systemd.
type Unit struct {
	host        *Host
	environment []string
	confinement confinement
}

// Unit reads the shipped unit, and fails on a directive that it does not know. The node sees
// dir, and the disks in it, at WorkingDirectory, and can write nowhere else but in its own /tmp.
func (h *Host) Unit(dir string) *Unit {
	t := h.t
	t.Helper()
	NeedNamespaces(t)
	NeedTools(t, "systemd-analyze")
	u := &Unit{host: h, confinement: confinement{Binary: Binary(t), Shared: dir}}
	c := &u.confinement
	_, service, _ := strings.Cut(string(ReadFile(t, Root("docs", "deploy", "nmosnode.service"))), "[Service]")
	service, _, _ = strings.Cut(service, "\n[")
	for line := range strings.Lines(service) {
		line = strings.TrimSpace(line)
		key, value, _ := strings.Cut(line, "=")
		var err error
		switch key {
		case "WorkingDirectory":
			c.WorkingDirectory = value
		case "Environment":
			u.environment = append(u.environment, value)
		case "LimitNOFILE":
			c.Files, err = strconv.ParseUint(value, 10, 64)
		case "Nice":
			c.Nice, err = strconv.Atoi(value)
		case "SystemCallFilter":
			c.Calls = systemCalls(t, value)
		case "RestrictAddressFamilies":
			for name := range strings.FieldsSeq(value) {
				c.Families = append(c.Families, addressFamilies[name])
			}
		case "Type", "ExecStart", "ExecReload", "Restart", "RestartSec", "TimeoutStopSec", "StateDirectory":
			// The test starts, signals and stops the node itself.
		default:
			if line != "" && line[0] != '#' && !confined[line] {
				err = errors.New("the tests do not apply it")
			}
		}
		if err != nil {
			t.Fatalf("the unit's %s: %v", line, err)
		}
	}
	return u
}

var addressFamilies = map[string]uint32{"AF_INET": unix.AF_INET, "AF_INET6": unix.AF_INET6, "AF_NETLINK": unix.AF_NETLINK, "AF_UNIX": unix.AF_UNIX}

// systemCalls returns the numbers of one of systemd's groups. Only the source of x/sys has them by name.
func systemCalls(t testing.TB, group string) (calls []uint32) {
	t.Helper()
	dir, err := goCommand("list", "-f", "{{.Dir}}", "golang.org/x/sys/unix")
	if err != nil {
		t.Fatal(err)
	}
	numbers := map[string]uint32{}
	source := ReadFile(t, filepath.Join(strings.TrimSpace(dir), "zsysnum_linux_"+runtime.GOARCH+".go"))
	for _, m := range regexp.MustCompile(`SYS_(\w+) += (\d+)`).FindAllStringSubmatch(string(source), -1) {
		n, _ := strconv.ParseUint(m[2], 10, 32) // they are digits
		numbers[strings.ToLower(m[1])] = uint32(n)
	}
	for groups := []string{group}; len(groups) > 0; {
		listing := Local(t).Run("systemd-analyze", append([]string{"syscall-filter"}, groups...)...)
		groups = nil
		for _, m := range regexp.MustCompile(`(?m)^ +(@?[\w-]+)$`).FindAllStringSubmatch(listing, -1) {
			if n, ok := numbers[m[1]]; ok {
				calls = append(calls, n)
			} else if m[1][0] == '@' {
				groups = append(groups, m[1])
			}
		}
	}
	return calls
}

// WorkingDirectory is where the node finds the directory that Host.Unit was given.
func (u *Unit) WorkingDirectory() string { return u.confinement.WorkingDirectory }

var confinedStatus = regexp.MustCompile(`(?s)Uid:\t[1-9].*CapPrm:\t0+\n.*NoNewPrivs:\t1.*Seccomp:\t2`)

// Start runs nmosnode with args, and returns once it has been executed. env outranks the unit's.
func (u *Unit) Start(stderr *os.File, env []string, args ...string) *Process {
	t := u.host.t
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	c := u.confinement
	c.Args, c.Env = args, append(env[:len(env):len(env)], u.environment...) // a Go program takes the first
	encoded, _ := json.Marshal(c)                                           // strings and numbers always encode
	cmd := exec.Command(self)
	cmd.Env, cmd.Stderr = []string{confineVariable + "=" + string(encoded)}, stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNS}
	p := u.host.StartCmd(cmd)
	Eventually(t, "the node to be executed", func() bool {
		line, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", p.Pid())) // it may have ended
		return !p.Running() || strings.HasPrefix(string(line), "nmosnode\x00")
	})
	if out := p.Output(); out != "" {
		Missing(t, "needs to confine the node: %s", out)
	}
	if status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid())); err == nil && !confinedStatus.Match(status) {
		t.Fatalf("the node is not confined:\n%s", status)
	}
	return p
}
