package main

import (
	"context"
	"embed"
	"fmt"
	"log"
	"os"
	"os/exec"
	"runtime"
)

//go:embed streams/pom.xml streams/Welford.java
var streamsSource embed.FS

func streams(name, store string, tuning func(keys int) []string) contender {
	return contender{name, true, func(b *bench, ctx context.Context, j job, m *meter) error {
		if err := b.buildStreams(); err != nil {
			return err
		}
		if err := b.createTopic(ctx, j.name+"-rehearsal", partitions); err != nil {
			return err
		}
		state := b.path(j.name + "-state")
		defer func() { _ = os.RemoveAll(state) }()
		// The compiler threads must stay, for their CPU to be read.
		args := append(tuning(j.keys), "-XX:+UseParallelGC", "-XX:-UseDynamicNumberOfCompilerThreads")
		for name, value := range map[string]any{
			"job.id": j.name, "job.input": j.input, "job.output": j.output, "job.records": j.records,
			"job.threshold": threshold, "job.warmup": j.warmup(), "job.store": store,
			"streams.bootstrap.servers": b.broker(), "streams.state.dir": state,
			"streams.num.stream.threads":             min(partitions, runtime.NumCPU()),
			"org.slf4j.simpleLogger.defaultLogLevel": "error",
		} {
			args = append(args, fmt.Sprintf("-D%s=%v", name, value))
		}
		c, err := b.start("java", append(args, "-cp", b.path("streams")+":"+b.path("streams/jars/*"), "Welford")...)
		if err != nil {
			return err
		}
		if err := c.awaitLog(ctx, "begun\n", 1); err != nil {
			return err
		}
		b.begin(m)
		m.warmUp = cpuSeconds(c.Process) - jitSeconds(c.Process) // caughtUp adds all the JIT's
		return m.follow(ctx, c)
	}}
}

// roomy is the fastest tuning that was found: collections are rare, and the cache holds every key, so
// that the changelog gets a key once for each commit.
func roomy(keys int) []string {
	heap := 1000 + 3*keys/1000
	return []string{
		fmt.Sprintf("-Xms%dm", heap), fmt.Sprintf("-Xmx%dm", heap), fmt.Sprintf("-Xmn%dm", heap*2/3),
		fmt.Sprintf("-Dstreams.statestore.cache.max.bytes=%d", 10<<20+200*keys),
	}
}

// lean gives up some speed for memory: a small heap, and the default cache.
func lean(keys int) []string { return []string{fmt.Sprintf("-Xmx%dm", 200+keys/3000)} }

func (b *bench) buildStreams() error {
	if _, err := os.Stat(b.path("streams")); err == nil {
		return nil
	}
	log.Print("building the Kafka Streams application")
	if err := os.CopyFS(b.dir, streamsSource); err != nil {
		return err
	}
	for _, cmd := range []*exec.Cmd{
		exec.Command("mvn", "--batch-mode", "--quiet", "-DoutputDirectory=jars", "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"),
		exec.Command("javac", "-cp", "jars/*", "Welford.java"),
	} {
		cmd.Dir = b.path("streams")
		if err := execute(cmd); err != nil {
			return err
		}
	}
	return nil
}
