//go:build linux

package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

type process struct {
	cmd *exec.Cmd
	url string
}

func (b *bench) start(env []string, args ...string) *process {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = append(os.Environ(), env...)
	cmd.Stderr = os.Stderr
	check(cmd.Start())
	p := &process{cmd: cmd}
	b.running = append(b.running, p)
	return p
}

func (b *bench) stopAll() {
	for _, p := range b.running {
		_ = p.cmd.Process.Signal(syscall.SIGKILL)
		_ = p.cmd.Wait()
	}
	b.running = nil
}

// startNode starts a node without waiting for it. The wrapper, such as taskset, may be empty.
func (b *bench) startNode(config string, wrapper ...string) *process {
	address := fmt.Sprint("127.0.0.1:", 8080+len(b.running))
	path := filepath.Join(b.dir, fmt.Sprint(len(b.running), ".yaml"))
	check(os.WriteFile(path, []byte("registry: \"off\"\nlog_level: error\nlisten: "+address+"\n"+config), 0o600))
	p := b.start(nil, append(wrapper, b.binary, "serve", "--config", path)...)
	p.url = "http://" + address
	return p
}

func (b *bench) node(config string, wrapper ...string) *process {
	p := b.startNode(config, wrapper...)
	await("the node", func() bool { return p.try("GET", "/healthz", "", nil) == nil })
	return p
}

func await(what string, done func() bool) {
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			check(fmt.Errorf("timed out waiting for %s", what))
		}
	}
}

// try makes a request, and decodes the answer into v unless that is nil.
func (p *process) try(method, path, body string, v any) error {
	req := must(http.NewRequest(method, p.url+path, strings.NewReader(body)))
	if body != "" {
		req.Header.Set("Content-Type", "application/json")
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	switch {
	case err != nil:
		return err
	case resp.StatusCode >= 300:
		return fmt.Errorf("%s %s: %s: %s", method, path, resp.Status, answer)
	case v != nil:
		return json.Unmarshal(answer, v)
	}
	return nil
}

// cpu is the user and system time of all the process's threads.
func (p *process) cpu() time.Duration {
	var ts unix.Timespec
	check(unix.ClockGettime(int32(^p.cmd.Process.Pid<<3|2), &ts)) // what clock_getcpuclockid(3) returns
	return time.Duration(ts.Nano())
}

// cores runs f, and returns how many cores each process used meanwhile.
func cores(f func(), processes ...*process) []float64 {
	used := make([]float64, len(processes))
	for i, p := range processes {
		used[i] = -p.cpu().Seconds()
	}
	began := time.Now()
	f()
	for i, p := range processes {
		used[i] = (used[i] + p.cpu().Seconds()) / time.Since(began).Seconds()
	}
	return used
}

// megabytes is the resident set.
func (p *process) megabytes() float64 {
	status := must(os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid)))
	_, rest, _ := bytes.Cut(status, []byte("VmRSS:"))
	var kB float64
	must(fmt.Sscan(string(rest), &kB))
	return kB * 1024 / 1e6
}

// holds reports whether the process has a file open.
func (p *process) holds(file string) bool {
	return slices.ContainsFunc(must(filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.cmd.Process.Pid))), func(link string) bool {
		target, _ := os.Readlink(link) // it may have been closed since
		return target == file
	})
}

// awaitPort waits for a UDP port to be bound.
func awaitPort(port int) {
	await(fmt.Sprint("port ", port), func() bool {
		return bytes.Contains(must(os.ReadFile("/proc/self/net/udp")), fmt.Appendf(nil, ":%04X ", port))
	})
}

// pin confines all the threads of a process to a list of CPUs. It tries twice, since taskset fails if a thread ends under it.
func pin(pid int, cpus string) {
	taskset := func() error { return exec.Command("taskset", "-apc", cpus, fmt.Sprint(pid)).Run() }
	if taskset() != nil {
		check(taskset())
	}
}

// keepOff leaves CPU 1 to a subject, until the function that it returns is called.
func keepOff() (undo func()) {
	pin(os.Getpid(), "0")
	return func() { pin(os.Getpid(), allCPUs) }
}

// confine gives this goroutine a thread that runs on a set of CPUs, and that ends with it.
func confine(cpus unix.CPUSet) {
	runtime.LockOSThread()
	_ = unix.SchedSetaffinity(0, &cpus) // without it, the thread runs where the process may
}

var allCPUs = fmt.Sprint("0-", runtime.NumCPU()-1)

// overruns is how many datagrams the kernel has dropped from the open sockets on these ports.
func overruns(ports ...int) (total int) {
	for line := range strings.Lines(string(must(os.ReadFile("/proc/self/net/udp")))) {
		fields := strings.Fields(line)
		if slices.ContainsFunc(ports, func(port int) bool { return strings.HasSuffix(fields[1], fmt.Sprintf(":%04X", port)) }) {
			total += must(strconv.Atoi(fields[len(fields)-1]))
		}
	}
	return total
}
