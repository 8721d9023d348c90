package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"sigmawatch/internal/config"
)

func newStateExportCommand(a *app) *cobra.Command {
	command := &cobra.Command{
		Use:   "export [FILE] --config FILE",
		Short: "Write all of the group's state to a file",
		Long: `Write every key and every partition's offset, without loss, as JSON Lines: to FILE, which must be
new, or else to stdout. The group may be running.`,
		Example: `  consumer state export backup.jsonl --config sensors.yaml
  consumer state export --config sensors.yaml | gzip > backup.jsonl.gz`,
		Args: cobra.MaximumNArgs(1),
	}
	a.stateAction(command, config.ForReadingState, func(ctx context.Context, call *stateCall, args []string) error {
		if len(args) > 0 && args[0] != "-" {
			call.showProgress()
			return call.exportToFile(ctx, args[0])
		}
		if !isTerminal(a.stdout) {
			call.showProgress()
		}
		return call.report(call.Export(ctx, a.stdout))
	})
	return command
}

func (c *stateCall) exportToFile(ctx context.Context, path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600) // keys may be personal data
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%q exists; remove it, or choose another name", path)
	} else if err != nil {
		return err
	}
	done, err := c.Export(ctx, file)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		_ = os.Remove(path) // and if that fails, import refuses what is left
	}
	return c.report(done, err)
}

// report passes on the outcome of a job.
func (c *stateCall) report(done string, err error) error {
	if err == nil {
		c.say(done)
	}
	return err
}

func newStateImportCommand(a *app) *cobra.Command {
	var yes bool
	command := &cobra.Command{
		Use:   "import FILE --config FILE",
		Short: "Replace the group's state with an export",
		Long: `Put an export's keys and offsets in place of those that its partitions have now. FILE may be
gzipped, and - is stdin. It goes into the configuration's kafka.group, whichever group it came from.

The group must be stopped. The whole export is checked before anything is written.`,
		Example: `  consumer state import backup.jsonl --config sensors.yaml
  consumer state export --config old.yaml | consumer state import - --config new.yaml --yes`,
		Args: cobra.MaximumNArgs(1),
	}
	yesFlag(command, &yes)
	a.stateAction(command, config.ForRun, func(ctx context.Context, call *stateCall, args []string) error {
		source := a.stdin
		switch {
		case len(args) > 0 && args[0] != "-":
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer func() { _ = file.Close() }()
			source = file
		case len(args) == 0 && isTerminal(a.stdin):
			return usagef("name the FILE to import")
		case !yes:
			return usagef("the export comes on stdin, so there is no way to ask before writing: add --yes, or name a FILE")
		}
		export, release, err := rereadable(source)
		if err != nil {
			return err
		}
		defer release()
		call.showProgress()
		return call.report(call.Import(ctx, guard{call, yes}, export))
	})
	return command
}

// rereadable is source itself if that is a file at its start, and else a temporary copy.
func rereadable(source io.Reader) (_ io.ReadSeeker, release func(), _ error) {
	if file, ok := source.(io.ReadSeeker); ok {
		if at, err := file.Seek(0, io.SeekCurrent); err == nil && at == 0 {
			return file, func() {}, nil
		}
	}
	copied, err := os.CreateTemp("", "sigmawatch-import-")
	if err != nil {
		return nil, nil, fmt.Errorf("an export from a pipe needs a temporary file (set TMPDIR): %w", err)
	}
	_ = os.Remove(copied.Name()) // where that works on an open file, not even kill -9 leaves it behind
	release = func() {
		_ = copied.Close()
		_ = os.Remove(copied.Name())
	}
	if _, err = io.Copy(copied, source); err == nil {
		_, err = copied.Seek(0, io.SeekStart)
	}
	if err != nil {
		release()
		return nil, nil, err
	}
	return copied, release, nil
}
