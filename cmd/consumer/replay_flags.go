package main

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"sigmawatch/internal/config"
	"sigmawatch/internal/fieldpath"
	"sigmawatch/internal/replay"
	"sigmawatch/internal/replay/sheet"
	"sigmawatch/internal/textfile"
)

type replayFlags struct {
	config, rule          string
	key                   []string
	value, time, detector string
	threshold             float64
	stats                 bool
	report                string

	encoding, decimalMark, timeFormat string
}

func (f *replayFlags) register(command *cobra.Command) {
	defaults, flags := config.DefaultRule(), command.Flags()
	flags.SortFlags = false
	configFlag(command, &f.config)
	flags.StringVar(&f.rule, "rule", "", "run only the config's rule of this `NAME`")
	flags.StringSliceVar(&f.key, "key", nil, "the `COLUMN` or JSON path of the key; repeat it for a key of several parts")
	flags.StringVar(&f.value, "value", "", "the `COLUMN` or JSON path of the number (default: value, or the only one with numbers)")
	flags.StringVar(&f.time, "time", "", "the `COLUMN` or JSON path of the time")
	flags.StringVar(&f.detector, "detector", defaults.Detector, "the detector's `NAME`: adaptive, welford or ewma")
	flags.Float64Var(&f.threshold, "threshold", defaults.Threshold, "the least `Z` that alerts, up or down")
	flags.BoolVar(&f.stats, "stats", false, "print each key's statistics in place of events")
	flags.StringVar(&f.report, "report", "", "also draw each key's series, normal band and events in `FILE.html`")
	flags.StringVar(&f.encoding, "encoding", "", "the `NAME` of the file's code page, such as windows-1251, if it is not Unicode")
	flags.StringVar(&f.decimalMark, "decimal-mark", "", "the `MARK` in 1,234 and 1.234 if a CSV file leaves it open: point or comma")
	flags.StringVar(&f.timeFormat, "time-format", "", "a `FORMAT` as in a rule's time_format; for CSV also day_first, month_first or excel")
}

// options lays the flags that were given over the config, if there is one.
func (f *replayFlags) options(a *app, given func(flag string) bool) (replay.Options, error) {
	options := replay.Options{Encoding: f.encoding, Sheet: sheet.Options{DecimalMark: f.decimalMark}}
	if slices.Contains([]string{sheet.TimeDayFirst, sheet.TimeMonthFirst, sheet.TimeExcel}, f.timeFormat) {
		options.Sheet.Dates, f.timeFormat = f.timeFormat, config.TimeAuto
	}
	if err := f.validate(); err != nil {
		return options, err
	}
	cfg, err := a.loadConfig(f.config, config.ForReplay, func(cfg *config.Config) error {
		if f.config == "" && len(cfg.Rules) == 0 {
			cfg.Rules = append(cfg.Rules, config.DefaultRule())
		}
		if f.config == "" && cfg.Rules[0].Name == "" {
			cfg.Rules[0].Name = "replay"
			options.GuessValue = !given("value") && cfg.Rules[0].Value == config.DefaultRule().Value
		}
		for i := range cfg.Rules {
			f.override(&cfg.Rules[i], given)
		}
		return nil
	})
	if err != nil {
		return options, blameFlag(err, given)
	}
	var names []string
	for _, rule := range cfg.Rules {
		if names = append(names, rule.Name); f.rule == "" || f.rule == rule.Name {
			options.Rules = append(options.Rules, rule)
		}
	}
	if options.Rules == nil {
		return options, usagef("--rule: there is no rule %q; the rules are %s", f.rule, strings.Join(names, ", "))
	}
	return options, nil
}

// blameFlag names the flag, if it was one that gave a rule its wrong value.
func blameFlag(err error, given func(flag string) bool) error {
	problems, _ := errors.AsType[config.Problems](err)
	for _, p := range problems {
		_, key, _ := strings.Cut(p.Field, "].")
		flag := strings.ReplaceAll(key, "_", "-")
		if !given(flag) || !slices.Contains([]string{"key", "value", "time", "time-format", "detector"}, flag) {
			continue
		}
		if p.Field = "--" + flag; flag == "time-format" {
			p.Reason += "; for CSV also day_first, month_first or excel"
		}
		return usagef("%s", p)
	}
	return err
}

func (f *replayFlags) validate() error {
	if _, err := textfile.Lookup(f.encoding); err != nil {
		return usagef("--encoding: %w", err)
	}
	switch {
	case f.rule != "" && f.config == "":
		return usagef("--rule picks one of a config's rules; name the config with --config FILE")
	case !slices.Contains([]string{"", sheet.MarkPoint, sheet.MarkComma}, f.decimalMark):
		return usagef("--decimal-mark: %q: expected %s or %s", f.decimalMark, sheet.MarkPoint, sheet.MarkComma)
	case !(f.threshold > 0) || math.IsInf(f.threshold, 0):
		return usagef("--threshold: %v: expected a number above 0", f.threshold)
	}
	return checkReportPath(f.report)
}

func (f *replayFlags) override(rule *config.Rule, given func(flag string) bool) {
	if given("key") {
		rule.Key = nil
		for _, part := range f.key {
			rule.Key = append(rule.Key, asPath(part))
		}
	}
	if given("value") {
		rule.Value = asPath(f.value)
	}
	if given("time") {
		rule.Time = asPath(f.time)
	}
	if given("time-format") {
		rule.TimeFormat = f.timeFormat
	}
	if given("detector") {
		rule.Detector = f.detector
	}
	if given("threshold") {
		rule.Threshold = f.threshold
		if rule.CriticalThreshold != 0 { // a threshold that is being tried must not invalidate the config
			rule.CriticalThreshold = max(rule.CriticalThreshold, f.threshold)
		}
	}
}

// asPath takes a name that is no valid path, such as "Temp.", as it is written.
func asPath(name string) string {
	if _, err := fieldpath.Parse(name); err != nil {
		return strings.NewReplacer(`\`, `\\`, ".", `\.`).Replace(name)
	}
	return name
}
