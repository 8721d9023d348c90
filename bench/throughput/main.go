// Command throughput measures the daemon beside other ways of doing its job, on Apache Kafka and
// redis-server. It needs Linux, a JDK, Maven and redis-server. docs/performance.md has the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

type options struct {
	records, fewKeys, manyKeys, runs int
	window                           time.Duration
	contenders, codecs               []string
}

type part struct {
	name, about string
	run         func(*bench, context.Context) error
}

func parts() []part {
	return []part{
		{"few", "the contenders, on few keys", func(b *bench, ctx context.Context) error { return b.compare(ctx, b.fewKeys) }},
		{"many", "the contenders, on many keys", func(b *bench, ctx context.Context) error { return b.compare(ctx, b.manyKeys) }},
		{"heap", "live heap per key", (*bench).heap},
		{"restore", "loading many keys, beside a bare HSCAN", (*bench).restore},
		{"latency", "from a reading to its event, beside a bare relay", (*bench).latency},
		{"rolling", "the pause of a rolling restart", (*bench).rolling},
		{"idle", "a hundred partitions without records", (*bench).idle},
		{"scaling", "ten times the records, and ten times the keys", (*bench).scaling},
		{"serve", "only if named: fill the topics and wait, for profiling by hand", (*bench).serve},
	}
}

func main() {
	log.SetFlags(log.Ltime)
	o, chosen, err := parseArguments()
	if err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(2)
	}
	if err := run(o, chosen); err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func parseArguments() (o options, chosen []part, _ error) {
	flag.IntVar(&o.records, "records", 10_000_000, "records in a topic")
	flag.IntVar(&o.fewKeys, "few", 10_000, "how many keys are few")
	flag.IntVar(&o.manyKeys, "many", 1_000_000, "how many keys are many")
	flag.IntVar(&o.runs, "runs", 3, "runs of each measurement")
	flag.DurationVar(&o.window, "window", 20*time.Second, "how long a run of latency or idle lasts")
	contenders := flag.String("contenders", strings.Join(contenderNames(), ","), "who takes part in few and many")
	codecs := flag.String("codecs", uncompressed+","+lz4, "the topics' compression in few and many")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage: go run ./bench/throughput [flags] [part ...]\n\nTables go to stdout, each run to stderr. The parts, by default all:")
		for _, p := range parts() {
			fmt.Fprintf(os.Stderr, "  %-8s %s\n", p.name, p.about)
		}
		fmt.Fprintln(os.Stderr, "\nFlags:")
		flag.PrintDefaults()
	}
	flag.Parse()
	o.contenders, o.codecs = strings.Split(*contenders, ","), strings.Split(*codecs, ",")

	var names []string
	for _, p := range parts() {
		names = append(names, p.name)
		if slices.Contains(flag.Args(), p.name) || flag.NArg() == 0 && p.name != "serve" {
			chosen = append(chosen, p)
		}
	}
	return o, chosen, errors.Join(o.check(), among("part", flag.Args(), names),
		among("contender", o.contenders, contenderNames()), among("codec", o.codecs, []string{uncompressed, lz4}))
}

func (o *options) check() error {
	switch {
	case o.runs < 1 || o.window < time.Second:
		return errors.New("-runs must be at least 1, and -window at least 1s")
	case o.fewKeys < 1000 || o.manyKeys < o.fewKeys:
		return errors.New("-few must be at least 1000, and -many no less")
	case o.records < 10*o.manyKeys:
		return errors.New("-records must be at least ten times -many, or no key is ever judged")
	}
	return nil
}

func among(what string, given, known []string) error {
	for _, name := range given {
		if !slices.Contains(known, name) {
			return fmt.Errorf("there is no %s %q; choose from %s", what, name, strings.Join(known, ", "))
		}
	}
	return nil
}

func run(o options, chosen []part) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	b := &bench{options: o, topics: map[dataset]bool{}}
	defer b.close()
	if err := b.open(); err != nil {
		return err
	}
	for _, p := range chosen {
		if err := p.run(b, ctx); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	return nil
}
