package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/human"
	"sigmawatch/internal/progress"
	"sigmawatch/internal/replay"
	"sigmawatch/internal/replay/report"
	"sigmawatch/internal/replay/sheet"
)

func newReplayCommand(a *app) *cobra.Command {
	var flags replayFlags
	command := &cobra.Command{
		Use:   "replay [flags] FILE",
		Short: "Run rules over a CSV or JSON Lines file, without servers",
		Long: `Run the daemon's rules over a file, and print their events as JSON Lines. FILE is CSV, JSON,
JSON Lines or a dump by "kcat -J", gzipped or not; - is standard input.

The flags stand in for a config, and override the rules of one. With no key the file is one
series, and with no time the order of its rows serves.`,
		Example: `  consumer replay --key sensor --value temp_c --time time examples/pumps.csv
  consumer replay --key sensor --value temp_c --stats examples/pumps.csv
  consumer replay --config rules.yaml --rule temperature --report report.html history.jsonl.gz
  kcat -C -b localhost:9092 -t sensors -e -J | consumer replay --config rules.yaml -`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name one FILE, or - for standard input")
			}
			return nil
		},
		RunE: func(command *cobra.Command, args []string) error {
			options, err := flags.options(a, command.Flags().Changed)
			if err != nil {
				return err
			}
			return a.replay(command.Context(), args[0], options, &flags)
		},
	}
	flags.register(command)
	return command
}

func (a *app) replay(ctx context.Context, path string, options replay.Options, flags *replayFlags) error {
	input, name, size, err := a.openReplayInput(ctx, path)
	if err != nil {
		return err
	}
	defer func() { _ = input.Close() }()
	screen := newReplayScreen(a, input, size)
	options.OnNote, options.Piped = screen.note, size == 0
	recorder := report.NewRecorder()
	defer recorder.Close()
	if flags.report != "" {
		options.OnReading = recorder.Reading
	}
	options.OnEvent = func(event *anomaly.Event) {
		if flags.report != "" {
			recorder.Event(event)
		}
		if !flags.stats {
			_, _ = screen.data.Write(append(event.AppendJSON(screen.data.AvailableBuffer()), '\n')) // Flush repeats the error
		}
	}

	result, err := replay.Run(screen, options)
	if err == nil && flags.stats {
		err = writeStats(screen.data, result)
	}
	if err := screen.data.Flush(); err != nil {
		return fmt.Errorf("writing the output: %w", err)
	}
	screen.summarise(result, err == nil && !flags.stats)
	if errors.As(err, new(*sheet.ColumnError)) {
		return usagef("%s: %w", name, err)
	} else if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if flags.report == "" {
		return nil
	}
	var page bytes.Buffer // its size is bounded, and a failure leaves an earlier report as it was
	if err = recorder.Write(&page, filepath.Base(name), result, screen.notes); err == nil {
		err = os.WriteFile(flags.report, page.Bytes(), 0o666) //nolint:gosec // a page to be shared, as the umask allows
	}
	if err != nil {
		return fmt.Errorf("--report: %w", err)
	}
	return nil
}

// checkReportPath refuses, before a long run, a page that could not be written or would replace data.
func checkReportPath(path string) error {
	if path == "" {
		return nil
	}
	if dir, err := os.Stat(filepath.Dir(path)); err != nil || !dir.IsDir() {
		return usagef("--report: there is no directory %s", filepath.Dir(path))
	}
	isPage := slices.Contains([]string{".html", ".htm"}, strings.ToLower(filepath.Ext(path)))
	if info, err := os.Stat(path); err == nil && (info.IsDir() || info.Mode().IsRegular() && info.Size() > 0 && !isPage) {
		return usagef("--report: %s exists and is not an .html file; name the page to write, as in --report report.html", path)
	}
	return nil
}

// openReplayInput reads through a pipe of its own, so that an interrupt ends a read that is waiting.
// The size is zero if it is not known.
func (a *app) openReplayInput(ctx context.Context, path string) (_ io.ReadCloser, name string, size int64, _ error) {
	input, name := io.NopCloser(a.stdin), "standard input"
	file, _ := a.stdin.(*os.File)
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil { //nolint:gosec // the user names it
			return nil, "", 0, err
		}
		input, name = file, path
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		size = info.Size()
	}
	reader, writer := io.Pipe()
	stop := context.AfterFunc(ctx, func() { writer.CloseWithError(errors.New("interrupted")) })
	go func() {
		defer stop()
		_, err := io.Copy(writer, input)
		writer.CloseWithError(errors.Join(err, input.Close()))
	}()
	return reader, name, size, nil
}

func writeStats(out io.Writer, result *replay.Result) error {
	encoder := json.NewEncoder(out)
	for _, tally := range result.Rules {
		for stats := range tally.Stats() {
			if err := encoder.Encode(stats); err != nil {
				return err
			}
		}
	}
	return nil
}

// replayScreen keeps data, notes and the progress bar from running into each other on one terminal.
type replayScreen struct {
	input          io.Reader
	stdout, stderr io.Writer
	data           *bufio.Writer
	bar            *progress.Bar
	notes          []string
}

func newReplayScreen(a *app, input io.Reader, size int64) *replayScreen {
	label := "reading"
	if size == 0 {
		label = "bytes read:"
	}
	s := &replayScreen{input: input, stdout: a.stdout, stderr: a.stderr, bar: progress.New(a.stderr, label, size)}
	s.data = bufio.NewWriter(s)
	return s
}

// Read reads the input. It prints the events so far first, since a pipe may keep it waiting.
func (s *replayScreen) Read(p []byte) (int, error) {
	if err := s.data.Flush(); err != nil {
		return 0, err
	}
	n, err := s.input.Read(p)
	s.bar.Add(int64(n))
	return n, err
}

func (s *replayScreen) Write(p []byte) (int, error) {
	s.bar.Clear()
	return s.stdout.Write(p)
}

func (s *replayScreen) note(text string) {
	s.notes = append(s.notes, text)
	s.say("note: %s", text)
}

func (s *replayScreen) say(format string, args ...any) {
	_ = s.data.Flush() // the last Flush repeats the error
	s.bar.Clear()
	_, _ = fmt.Fprintf(s.stderr, format+"\n", args...)
}

// summarise says what was not used. After a run for events it also explains why there may be none.
func (s *replayScreen) summarise(result *replay.Result, forEvents bool) {
	s.bar.Clear()
	for _, warning := range result.Warnings() {
		s.say("warning: %s", warning)
	}
	for _, t := range result.Rules {
		if forEvents && t.WarmingUp() {
			s.note(fmt.Sprintf("rule %s: no key got past its warm-up of %d readings, so none could alert", t.Rule.Name, t.Rule.Warmup))
		}
		if forEvents && s.bar.Visible() {
			s.say("%s: %s of %s, %s", t.Rule.Name, human.Count(t.Readings, "reading"),
				human.Count(t.Keys(), "key"), human.Count(t.Anomalies, "anomaly"))
		}
	}
}
