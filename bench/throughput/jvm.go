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

//go:embed jvm/*.java jvm/*/*.java jvm/*/pom.xml
var jvmSource embed.FS

// jvmJob is the Welford job in one of the JVM's frameworks.
type jvmJob struct {
	folder, class string
	heap          func(keys int) []string
	flags         []string
}

func streamsJob(heap func(keys int) []string, flags ...string) jvmJob {
	return jvmJob{"streams", "StreamsJob", heap, flags}
}

func flinkJob(flags ...string) jvmJob { return jvmJob{"flink", "FlinkJob", roomy, flags} }

// roomy is the fastest tuning that was found: collections are rare, and the cache of Streams holds every
// key, so that the changelog gets a key once for each commit.
func roomy(keys int) []string {
	heap := 1000 + 3*keys/1000
	return []string{
		fmt.Sprintf("-Xms%dm", heap), fmt.Sprintf("-Xmx%dm", heap), fmt.Sprintf("-Xmn%dm", heap*2/3),
		fmt.Sprintf("-Dstreams.statestore.cache.max.bytes=%d", 10<<20+200*keys),
	}
}

// lean gives up some speed for memory: a small heap, and the default cache.
func lean(keys int) []string { return []string{fmt.Sprintf("-Xmx%dm", 200+keys/3000)} }

// start returns once the job has rehearsed, and has begun on its input.
func (v jvmJob) start(ctx context.Context, b *bench, j job, flags ...string) (*child, error) {
	if err := v.build(b); err != nil {
		return nil, err
	}
	state := b.path(j.name + "-state")
	if err := os.Mkdir(state, 0o700); err != nil {
		return nil, err
	}
	// The compiler threads must stay, for their CPU to be read.
	args := append(v.heap(j.keys), "-XX:+UseParallelGC", "-XX:-UseDynamicNumberOfCompilerThreads")
	for name, value := range map[string]string{
		"job.id": j.name, "job.input": j.input, "job.output": j.output, "job.records": fmt.Sprint(j.records),
		"job.threshold": fmt.Sprint(threshold), "job.warmup": fmt.Sprint(j.warmup()),
		"job.state": state, "job.threads": fmt.Sprint(min(partitions, runtime.NumCPU())),
		"kafka.bootstrap.servers": b.broker(), "java.io.tmpdir": state, "org.slf4j.simpleLogger.defaultLogLevel": "error",
	} {
		args = append(args, "-D"+name+"="+value)
	}
	folder := b.path("jvm/" + v.folder)
	c, err := b.start("java", append(append(append(args, v.flags...), flags...), "-cp", folder+":"+folder+"/jars/*", v.class)...)
	if err != nil {
		return nil, err
	}
	return c, c.awaitLog(ctx, "begun\n", 1)
}

func (v jvmJob) catchUp(ctx context.Context, b *bench, j job, m *meter) error {
	if err := b.createTopic(ctx, j.name+"-rehearsal", partitions); err != nil {
		return err
	}
	c, err := v.start(ctx, b, j, "-Djob.rehearsals=2")
	if err != nil {
		return err
	}
	b.begin(m)
	m.warmUp = workSeconds(c.Process) // caughtUp adds all the JIT's
	return m.follow(ctx, c)
}

// keepUp has the JIT compile early. What runs once for each poll would otherwise take minutes to get there.
func (v jvmJob) keepUp(ctx context.Context, b *bench, j job) (*child, error) {
	c, err := v.start(ctx, b, j, "-Djob.rehearsals=0", "-Djob.follow=true", "-XX:CompileThresholdScaling=0.2")
	if err != nil {
		return nil, err
	}
	return c, c.awaitLog(ctx, "caught up\n", 1)
}

func (v jvmJob) build(b *bench) error {
	folder := b.path("jvm/" + v.folder)
	if _, err := os.Stat(folder + "/Welford.class"); err == nil {
		return nil
	}
	log.Print("building ", v.class)
	for _, cmd := range []*exec.Cmd{
		exec.Command("mvn", "--batch-mode", "--quiet", "-DoutputDirectory=jars", "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"),
		exec.Command("javac", "-proc:none", "-cp", "jars/*", "-d", ".", "../Welford.java", v.class+".java"),
	} {
		cmd.Dir = folder
		if err := execute(cmd); err != nil {
			return err
		}
	}
	return nil
}
