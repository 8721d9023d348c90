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
	"os/exec"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

type options struct {
	records, fewKeys, manyKeys int
	runs, longRuns             int
	window, rehearsal          time.Duration
	baseline                   string // another build of the daemon
	contenders, codecs         []string
	rates                      []int
}

// chosen is who takes part: those named by -contenders, or else the part's usual ones.
func (o *options) chosen(usual ...string) []string {
	if o.contenders != nil {
		return o.contenders
	}
	return slices.DeleteFunc(usual, func(name string) bool { return isBaseline(name) && o.baseline == "" })
}

func isBaseline(contender string) bool { return strings.HasPrefix(contender, "baseline-") }

type part struct {
	name, about string
	run         func(*bench, context.Context) error
}

func parts() []part {
	return []part{
		{"few", "catching up, on few keys", (*bench).few},
		{"steady", "caught up, at steady rates", (*bench).steady},
		{"many", "catching up, on many keys", (*bench).many},
		{"features", "the cost of a filter, labels, a window, Avro and Protobuf", (*bench).features},
		{"latency", "from a reading to its event, beside a bare relay and through a rolling restart", (*bench).latency},
		{"heap", "live heap per key", (*bench).heap},
		{"scaling", "ten times the records", (*bench).scaling},
		{"restore", "loading many keys, beside a bare HSCAN", (*bench).restore},
		{"idle", "a hundred partitions without records", (*bench).idle},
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
	flag.IntVar(&o.runs, "runs", 3, "runs of each measurement that takes a few seconds")
	flag.IntVar(&o.longRuns, "long-runs", 1, "runs of each of the others")
	flag.DurationVar(&o.window, "window", 10*time.Second, "how long a consumer that has caught up is measured")
	flag.DurationVar(&o.rehearsal, "rehearsal", 10*time.Second, "how long a JVM runs at the first rate before it is measured")
	flag.StringVar(&o.baseline, "baseline", "", "the `path` of another build of the daemon, to run beside this one")
	flag.Func("contenders", "who takes part in few, many and steady, in place of the usual ones: "+strings.Join(contenderNames(), ","),
		func(list string) error {
			o.contenders = strings.Split(list, ",")
			return among("contender", o.contenders, contenderNames())
		})
	codecs := flag.String("codecs", lz4, "the topics' compression in few and many: "+uncompressed+","+lz4)
	rates := flag.String("rates", "50000,5000,500", "records a second in steady")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage: go run ./bench/throughput [flags] [part ...]\n\nTables go to stdout, each run to stderr. The parts, by default all:")
		for _, p := range parts() {
			fmt.Fprintf(os.Stderr, "  %-9s %s\n", p.name, p.about)
		}
		fmt.Fprintln(os.Stderr, "\nFlags:")
		flag.PrintDefaults()
	}
	flag.Parse()
	o.codecs = strings.Split(*codecs, ",")
	for text := range strings.SplitSeq(*rates, ",") {
		rate, err := strconv.Atoi(text)
		if err != nil || rate < probeRate {
			return o, nil, fmt.Errorf("-rates: %q is not a whole number of at least %d", text, probeRate)
		}
		o.rates = append(o.rates, rate)
	}

	var names []string
	for _, p := range parts() {
		names = append(names, p.name)
		if slices.Contains(flag.Args(), p.name) || flag.NArg() == 0 && p.name != "serve" {
			chosen = append(chosen, p)
		}
	}
	return o, chosen, errors.Join(o.check(), among("part", flag.Args(), names), among("codec", o.codecs, []string{uncompressed, lz4}))
}

func (o *options) check() error {
	switch {
	case o.runs < 1 || o.longRuns < 1 || o.window < time.Second:
		return errors.New("-runs and -long-runs must be at least 1, and -window at least 1s")
	case o.fewKeys < 1000 || o.manyKeys < o.fewKeys:
		return errors.New("-few must be at least 1000, and -many no less")
	case o.records < 10*o.manyKeys:
		return errors.New("-records must be at least ten times -many, or no key is ever judged")
	case o.baseline == "" && slices.ContainsFunc(o.contenders, isBaseline):
		return errors.New("a baseline contender needs -baseline")
	case o.baseline != "":
		_, err := exec.LookPath(o.baseline)
		return err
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
	var failures error // a part that fails does not cost the others their figures
	for _, p := range chosen {
		log.Print("part ", p.name)
		if err := p.run(b, ctx); err != nil {
			log.Printf("%s failed: %v", p.name, err)
			failures = errors.Join(failures, fmt.Errorf("%s: %w", p.name, err))
		}
		b.killChildren()
		if ctx.Err() != nil {
			break
		}
	}
	return failures
}
