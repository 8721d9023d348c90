package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"sigmawatch/internal/testenv"
)

// child is a program under measurement.
type child struct {
	*testenv.Process
	started time.Time
	peak    float64 // resident MiB, as last seen
	private float64 // the most that was seen without the pages of files, such as the program's own
}

func (b *bench) start(program string, args ...string) (*child, error) {
	started := time.Now()
	process, err := testenv.StartProcess(exec.Command(program, args...), b.path(b.newName()+".log"))
	if err != nil {
		return nil, err
	}
	b.children = append(b.children, process)
	return &child{Process: process, started: started}, nil
}

// await polls until done, and follows the peak memory meanwhile. The peak that wait(2) reports is of no
// use: it starts at the parent's.
func (c *child) await(ctx context.Context, done func() bool) error {
	for {
		exited := c.Exited()
		c.peak, c.private = max(c.peak, memory(c.Process, "VmHWM")), max(c.private, memory(c.Process, "RssAnon"))
		if done() {
			return nil
		}
		if exited {
			return c.failure()
		}
		if err := sleep(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
}

func (c *child) awaitLog(ctx context.Context, text string, times int) error {
	return c.await(ctx, func() bool { return strings.Count(c.Log(), text) >= times })
}

// awaitExit returns the CPU seconds of the child's whole life.
func (c *child) awaitExit(ctx context.Context) (float64, error) {
	if err := c.await(ctx, c.Exited); err != nil {
		return 0, err
	}
	state := c.Wait()
	if !state.Success() {
		return 0, c.failure()
	}
	return (state.UserTime() + state.SystemTime()).Seconds(), nil
}

func (c *child) failure() error {
	return fmt.Errorf("a program ended with %s:\n%s", c.Wait(), c.Tail(20))
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func procFile(p *testenv.Process, name string) string {
	return fmt.Sprintf("/proc/%d/%s", p.Pid(), name)
}

// cpuSeconds is a running process's user and system time so far.
func cpuSeconds(p *testenv.Process) float64 { return statSeconds(procFile(p, "stat")) }

// jitSeconds is the part of that which a JVM's compiler threads have used.
func jitSeconds(p *testenv.Process) (seconds float64) {
	threads, _ := filepath.Glob(procFile(p, "task/*"))
	for _, thread := range threads {
		if name, _ := os.ReadFile(thread + "/comm"); bytes.Contains(name, []byte(" CompilerThre")) {
			seconds += statSeconds(thread + "/stat")
		}
	}
	return seconds
}

// workSeconds leaves those threads out.
func workSeconds(p *testenv.Process) float64 { return cpuSeconds(p) - jitSeconds(p) }

// coresBusy watches the processes for a while.
func coresBusy(ctx context.Context, window time.Duration, processes ...*testenv.Process) (cores []float64, _ error) {
	for _, p := range processes {
		cores = append(cores, workSeconds(p))
	}
	err := sleep(ctx, window)
	for i, p := range processes {
		cores[i] = (workSeconds(p) - cores[i]) / window.Seconds()
	}
	return cores, err
}

func statSeconds(file string) float64 {
	const ticksPerSecond, userField = 100, 11 // counted from after the command's name
	stat, _ := os.ReadFile(file)
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) <= userField+1 {
		return 0
	}
	user, _ := strconv.ParseFloat(fields[userField], 64)
	system, _ := strconv.ParseFloat(fields[userField+1], 64)
	return (user + system) / ticksPerSecond
}

// memory is a line of the process's status in MiB, or zero once it has ended.
func memory(p *testenv.Process, line string) float64 {
	status, _ := os.ReadFile(procFile(p, "status"))
	return numberAfter(string(status), line+":") / 1024
}

// numberAfter reads the number on the line that starts with label, or else is zero.
func numberAfter(text, label string) (number float64) {
	if _, rest, found := strings.Cut(text, "\n"+label); found {
		_, _ = fmt.Sscan(rest, &number)
	}
	return number
}

func sockets(p *testenv.Process) (count int, _ error) {
	files, err := os.ReadDir(procFile(p, "fd"))
	for _, file := range files {
		if target, _ := os.Readlink(procFile(p, "fd/"+file.Name())); strings.HasPrefix(target, "socket:") {
			count++
		}
	}
	return count, err
}
