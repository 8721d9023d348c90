package check

import (
	"fmt"
	"strings"

	"sigmawatch/internal/human"
)

type verdict string

const (
	pass    verdict = "ok"
	warning verdict = "warn"
	failure verdict = "FAIL" // the daemon would stop, wait, or learn nothing
)

// Report is what was found, in the order in which to read it.
type Report []finding

type finding struct {
	verdict          verdict
	subject, summary string
	details          []string
}

func passed(subject, format string, args ...any) finding {
	return finding{verdict: pass, subject: subject, summary: fmt.Sprintf(format, args...)}
}

func warned(subject, format string, args ...any) finding {
	return finding{verdict: warning, subject: subject, summary: fmt.Sprintf(format, args...)}
}

func failed(subject, format string, args ...any) finding {
	return finding{verdict: failure, subject: subject, summary: fmt.Sprintf(format, args...)}
}

// with adds a line below the finding.
func (f finding) with(format string, args ...any) finding {
	f.details = append(f.details, fmt.Sprintf(format, args...))
	return f
}

// Err is nil unless something failed. Warnings do not count.
func (r Report) Err() error {
	var subjects []string
	for _, f := range r {
		if f.verdict == failure {
			subjects = append(subjects, f.subject)
		}
	}
	if subjects == nil {
		return nil
	}
	return fmt.Errorf("%s failed: %s", human.Count(len(subjects), "check"), strings.Join(subjects, ", "))
}

// String is the report as text that is safe to print.
func (r Report) String() string {
	var text strings.Builder
	for _, f := range r {
		fmt.Fprintf(&text, "%-5s %s\n", f.verdict, human.Escape(f.subject+": "+f.summary))
		for _, line := range f.details {
			fmt.Fprintf(&text, "        %s\n", human.Escape(line))
		}
	}
	return text.String()
}
