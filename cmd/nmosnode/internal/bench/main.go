//go:build linux

// Command bench measures the built binary beside GStreamer, a bare socket loop and nmos-cpp.
// It runs in a network namespace of its own, so nothing that it sends can leave the machine.
//
//	go run ./cmd/nmosnode/internal/bench [flags] [job...]
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

type job struct {
	name string
	run  func(*bench)
}

var jobs = []job{
	{"send", (*bench).send}, {"send-offloaded", (*bench).sendOffloaded}, {"receive", (*bench).receive},
	{"hd", (*bench).hd}, {"audio", (*bench).audio}, {"pacing", (*bench).pacing}, {"latency", (*bench).latency},
	{"send-video", (*bench).sendVideo}, {"hd-file", (*bench).hdFile},
	{"receive-video", (*bench).receiveVideo},
	{"overload", (*bench).overload}, {"idle", (*bench).idle},
	{"control", (*bench).control}, {"salvo", (*bench).salvo}, {"scale", (*bench).scale}, {"storm", (*bench).storm},
}

// bench is one run.
type bench struct {
	binary, nmosCPP string
	duration, long  time.Duration
	rates           []int
	alone           bool
	dir             string
	running         []*process
	incomplete      bool
}

// stageVariable tells a child of this program what it is to be.
const stageVariable = "NMOSNODE_BENCH_STAGE"

// failure carries an error from deep in a job up to run, which stops the job's processes.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() (err error) {
	b := new(bench)
	defer func() {
		b.stopAll()
		if r := recover(); r != nil {
			f, ok := r.(failure)
			if !ok {
				panic(r)
			}
			err = f.error
		}
	}()
	switch os.Getenv(stageVariable) {
	case "floor":
		floor(os.Args[1], must(time.ParseDuration(os.Args[2])))
	case "audio-floor":
		audioFloor()
	}
	flag.StringVar(&b.binary, "binary", "", "the nmosnode to measure; by default it is built from this checkout")
	flag.StringVar(&b.nmosCPP, "nmos-cpp", "", "an nmos-cpp-node to measure beside it")
	flag.DurationVar(&b.duration, "duration", 10*time.Second, "the length of each measurement")
	flag.DurationVar(&b.long, "hd-duration", time.Minute, "the length of the HD run")
	flag.BoolVar(&b.alone, "alone", false, "leave the floor and GStreamer out of the send and receive jobs")
	rate := flag.Int("rate", 0, "the packets a second of the send and receive jobs; by default both 20,000 and 200,000")
	flag.Parse()
	if b.rates = []int{modestRate, highRate}; *rate > 0 {
		b.rates = []int{*rate}
	}
	chosen := must(choose(flag.Args()))
	b.dir = must(os.MkdirTemp("", "nmosnode-bench-"))
	defer func() { _ = os.RemoveAll(b.dir) }()
	if os.Getenv(stageVariable) == "" {
		return b.isolate()
	}

	makeNetworks()
	fmt.Printf("%d CPUs, %s\n", runtime.NumCPU(), strings.TrimSpace(string(must(exec.Command("uname", "-sr").Output()))))
	for _, j := range chosen {
		fmt.Printf("\n== %s\n", j.name)
		j.run(b)
		b.stopAll()
	}
	if b.incomplete {
		return errors.New("nmosnode's output was incomplete")
	}
	return nil
}

func choose(names []string) ([]job, error) {
	if len(names) == 0 {
		return jobs, nil
	}
	var chosen []job
	for _, name := range names {
		i := slices.IndexFunc(jobs, func(j job) bool { return j.name == name })
		if i < 0 {
			return nil, fmt.Errorf("no job %q", name)
		}
		chosen = append(chosen, jobs[i])
	}
	return chosen, nil
}

// isolate builds the binary, and runs this program again in a new network namespace.
func (b *bench) isolate() error {
	if b.binary == "" {
		b.binary = filepath.Join(b.dir, "nmosnode")
		build := exec.Command("go", "build", "-o", b.binary, "github.com/nmosnode/nmosnode/cmd/nmosnode")
		build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
		check(build.Run())
	}
	cmd := exec.Command("/proc/self/exe", append([]string{"-binary", b.binary}, os.Args[1:]...)...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), stageVariable+"=jobs"), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return cmd.Run()
}

const (
	redAddress  = "198.51.100.1"
	blueAddress = "203.0.113.1"
)

// makeNetworks brings up loopback, and red and blue links that lead nowhere.
func makeNetworks() {
	script := "link set lo up\n"
	for _, net := range [][2]string{{"red", redAddress}, {"blue", blueAddress}} {
		script += strings.NewReplacer("NAME", net[0], "ADDR", net[1]).Replace(
			"link add NAME type veth peer name NAME-end\naddr add ADDR/24 dev NAME\nlink set NAME-end up\nlink set NAME up\n")
	}
	ip(script)
}

// ip runs lines of iproute2 commands.
func ip(script string) {
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin, cmd.Stderr = strings.NewReader(script), os.Stderr
	check(cmd.Run())
}

// quantile returns the value below which the share q of values lie. It sorts them.
func quantile[T time.Duration | float64](values []T, q float64) T {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return values[int(q*float64(len(values)-1))]
}

func spread(values []time.Duration) string {
	return fmt.Sprintf("median %v, 99%% %v, max %v", quantile(values, 0.5).Round(time.Microsecond),
		quantile(values, 0.99).Round(time.Microsecond), quantile(values, 1).Round(time.Microsecond))
}
