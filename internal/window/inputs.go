package window

import "sigmawatch/internal/packed"

// maxInputs is beyond the partitions of any topic.
const maxInputs = 1 << 16

// Inputs is the event time of a partition that several others feed. In a backlog one of them can be days
// ahead of another, so windows wait for the slowest. With one input it is that input's Clock.
type Inputs struct {
	inputs  []input
	slowest int // the input that holds Passed back
}

type input struct {
	Clock
	// An input that has sent all it has holds nobody back. level is the time up to which that is known, and
	// pending what its next report will vouch for.
	level, pending Millis
}

func (in *input) passed() Millis { return max(in.Passed(), in.level) }

// Expect says that there are at least so many inputs.
func (s *Inputs) Expect(count int32) {
	for len(s.inputs) < int(min(count, maxInputs)) {
		s.slowest, s.inputs = len(s.inputs), append(s.inputs, input{level: Never, pending: Never})
	}
}

func (s *Inputs) at(index int32) (int, *input) {
	index = max(0, min(index, maxInputs-1))
	s.Expect(index + 1)
	return int(index), &s.inputs[index]
}

// Vote is Clock.Vote for one input.
func (s *Inputs) Vote(g *Grid, from int32, key uint64, at Millis) (leapt bool) {
	i, in := s.at(from)
	leapt = in.Vote(g, key, at)
	s.moved(i)
	return leapt
}

// CaughtUp takes an input's report that it has sent all that it held at a time by the wall clock. The report
// took a while to come, so it vouches only for what the others had sent before its last one.
func (s *Inputs) CaughtUp(from int32, wall Millis) {
	i, in := s.at(from)
	in.level, in.pending = min(in.pending, wall), s.furthest()
	s.moved(i)
}

// End says that no input has more to send.
func (s *Inputs) End() {
	furthest := s.furthest()
	for i := range s.inputs {
		s.inputs[i].level = furthest
	}
}

func (s *Inputs) furthest() Millis {
	furthest := Never
	for i := range s.inputs {
		furthest = max(furthest, s.inputs[i].Passed())
	}
	return furthest
}

func (s *Inputs) moved(changed int) {
	if changed != s.slowest {
		if s.inputs[changed].passed() < s.Passed() {
			s.slowest = changed
		}
		return
	}
	for i := range s.inputs {
		if s.inputs[i].passed() < s.Passed() {
			s.slowest = i
		}
	}
}

// Passed is a time that every input has reached, or Never.
func (s *Inputs) Passed() Millis {
	if len(s.inputs) == 0 {
		return Never
	}
	return s.inputs[s.slowest].passed()
}

// Present is Clock.Present for one input.
func (s *Inputs) Present(from int32) Millis {
	_, in := s.at(from)
	return max(in.Present(), in.level)
}

// Fields writes or reads the clocks.
func (s *Inputs) Fields(c *packed.Codec) {
	packed.Length(c, &s.inputs, maxInputs)
	for i := range s.inputs {
		in := &s.inputs[i]
		in.fields(c)
		c.Ints(&in.level, &in.pending)
	}
	if c.Reading && len(s.inputs) > 0 {
		s.slowest = 0
		s.moved(0)
	}
}
