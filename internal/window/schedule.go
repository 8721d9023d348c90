package window

import "slices"

// Schedule hands things out when their time has come. Times are rounded up to a tick, and things of one tick
// share a list, so that a million keys cost no more each than ten.
type Schedule[T any] struct {
	Tick  Millis
	lists map[Millis]*[]T
	times []Millis // a min-heap of the keys of lists
}

// Round is the first tick that is not before a time.
func (s *Schedule[T]) Round(at Millis) Millis { return floorDiv(at+s.Tick-1, s.Tick) * s.Tick }

// Add takes a time that has been rounded.
func (s *Schedule[T]) Add(at Millis, thing T) {
	list := s.lists[at]
	if list == nil {
		if s.lists == nil {
			s.lists = map[Millis]*[]T{}
		}
		list = new([]T)
		s.lists[at], s.times = list, append(s.times, at)
		for i := len(s.times) - 1; i > 0 && s.times[i] < s.times[(i-1)/2]; i = (i - 1) / 2 {
			s.times[i], s.times[(i-1)/2] = s.times[(i-1)/2], s.times[i]
		}
	}
	*list = append(*list, thing)
}

// Due reports whether Take has something to hand out.
func (s *Schedule[T]) Due(now Millis) bool { return len(s.times) > 0 && s.times[0] <= now }

// Take hands out up to most things of the earliest time. There must be some.
func (s *Schedule[T]) Take(most int) (at Millis, things []T) {
	at = s.times[0]
	list := s.lists[at]
	if len(*list) > most {
		things, *list = slices.Clip((*list)[:most]), (*list)[most:]
		return at, things
	}
	delete(s.lists, at)
	last := len(s.times) - 1
	s.times[0], s.times = s.times[last], s.times[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && s.times[child+1] < s.times[child] {
			child++
		}
		if s.times[i] <= s.times[child] {
			break
		}
		s.times[i], s.times[child] = s.times[child], s.times[i]
	}
	return at, *list
}
