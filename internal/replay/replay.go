// Package replay runs rules over a file, with the daemon's decoders and engine and without its servers.
package replay

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
	"sigmawatch/internal/replay/scan"
	"sigmawatch/internal/replay/sheet"
	"sigmawatch/internal/textfile"
)

// Options say what to run, and where its output goes.
type Options struct {
	Rules      []config.Rule // validated
	GuessValue bool          // nobody chose the rules' `value`: the file's only column of numbers will do
	Encoding   string
	Sheet      sheet.Options

	OnEvent   func(*anomaly.Event)
	OnReading func(*Judged) // may be nil; called before OnEvent is for the reading's events
	OnNote    func(string)  // something that the user should know about how the file is read
}

// Judged is a reading that a key has learned. It is valid during OnReading only.
type Judged struct {
	Rule  string
	Key   []byte
	Time  int64
	Row   int64        // the `source.offset` of its events
	Value float64      // in the units of events
	Band  anomaly.Band // as it was before the reading
}

// source is a file's rows.
type source interface {
	// Next moves to the next row, or returns io.EOF. A *record.Rejection concerns that row alone.
	Next() error
	// Line is where the row begins.
	Line() int
}

// extractor gets one rule's readings from a source's current row, as decode.Decoder does from a record.
type extractor interface {
	Readings() ([]record.Reading, error)
}

// session is one run over one file.
type session struct {
	Options
	text   *textfile.Reader
	source source
	runs   []*ruleRun
}

// Run reads input to its end. It fails if it could use no row. The Result is never nil, and on
// failure covers what was read until then.
func Run(input io.Reader, options Options) (*Result, error) {
	s, result := &session{Options: options}, new(Result)
	s.Rules = slices.Clone(s.Rules) // they are fitted to the file
	var err error
	if s.text, err = textfile.NewReader(input, options.Encoding); err != nil {
		return result, err
	}
	if err = s.open(scan.NewLines(s.text)); err == nil {
		result.Rows, err = s.readRows()
	}
	if guess, guessed := s.text.Guessed(); guessed {
		s.note("line %d is not UTF-8, and %q there is read as Windows-1252; if that is wrong, name the file's code page with --encoding",
			guess.Line, guess.Text)
	}
	for _, run := range s.runs {
		if finishErr := run.finish(); err == nil {
			err = finishErr
		}
		result.Rules = append(result.Rules, &run.Tally)
	}
	if err != nil {
		return result, err
	}
	return result, requireUsableRow(result)
}

func (s *session) note(format string, args ...any) { s.OnNote(fmt.Sprintf(format, args...)) }

func (s *session) readRows() (rows int64, _ error) {
	for ; ; rows++ {
		err := s.source.Next()
		if errors.Is(err, io.EOF) {
			return rows, nil
		}
		for _, run := range s.runs {
			if err := run.take(place{row: rows, line: s.source.Line()}, err); err != nil {
				return rows, err
			}
		}
	}
}

// requireUsableRow lets a file pass whose rows are all sound and left out by `where`, as the daemon would.
func requireUsableRow(result *Result) error {
	if result.Rows == 0 {
		return sheet.ErrNoRows
	}
	if slices.ContainsFunc(result.Rules, func(t *Tally) bool { return t.Readings > 0 }) ||
		!slices.ContainsFunc(result.Rules, func(t *Tally) bool { return t.Rejected() > 0 }) {
		return nil
	}
	if slices.ContainsFunc(result.Rules[0].rejected, func(r *rejectedRows) bool { return r.first.Reason == record.MissingField }) {
		return errors.New("no usable row; --value, --key and --time name the fields to read")
	}
	return errors.New("no usable row")
}
