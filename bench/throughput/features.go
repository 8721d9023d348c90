package main

import (
	"context"
	"fmt"
	"os/exec"
	"regexp"
	"strconv"

	"sigmawatch/internal/config"
)

// features gives the cost of a rule's options, as a ratio to the run without any that came just before.
func (b *bench) features(ctx context.Context) error {
	data := dataset{b.records / 4, b.fewKeys, lz4}
	results := newTable("A rule's options, welford, "+data.String(), "option", "ns a record", "ratio")
	for range b.runs {
		var without float64
		for _, option := range []struct{ name, rule string }{
			{"none", ""},
			{"filter", `filter: "value != -127 && value != 85"`},
			{"labels", "labels: {site: site}"},
			{"window of 12 readings", "window: {size: 1h, of: mean}"},
			{"window of 1 reading", "window: {size: 5m, of: mean}"},
		} {
			o, err := b.measure(ctx, variant{detector: config.DetectorWelford, rule: option.rule}.catchUp, data)
			if err != nil {
				return fmt.Errorf("%s: %w", option.name, err)
			}
			if option.rule == "" {
				without = o.cpu
			}
			results.add(option.name, o.cpu*1e9/float64(data.records), o.cpu/without)
		}
	}
	results.print()
	return b.formats(ctx)
}

// formats runs the decoder's own benchmark: nothing else of a record's way depends on its format.
func (b *bench) formats(ctx context.Context) error {
	cmd := exec.CommandContext(ctx, "go", "test", "sigmawatch/internal/decode", "-run", "^$", "-benchtime", "200ms", "-count", strconv.Itoa(b.runs),
		"-bench", "^BenchmarkDecode$/^(JSON|Avro|Protobuf)$")
	output, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd, err, output)
	}
	results := newTable("Decoding alone", "format", "ns a record")
	for _, line := range regexp.MustCompile(`(?m)^BenchmarkDecode/([\w/]+)\S*\s+\d+\s+([\d.]+) ns/op`).FindAllStringSubmatch(string(output), -1) {
		nanoseconds, _ := strconv.ParseFloat(line[2], 64)
		results.add(line[1], nanoseconds)
	}
	results.print()
	return nil
}
