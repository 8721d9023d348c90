// Package peers describes what is usual among the keys of a partition, for judging a key that has no normal of
// its own yet. It follows from the records alone and never from a key's state, so it is the same whatever
// offsets the keys were saved at.
package peers

import (
	"math"
	"slices"

	"sigmawatch/internal/accum"
	"sigmawatch/internal/packed"
)

const (
	// places is the size of the sample. A key has at most placesPerKey of them, however much it sends.
	places       = 1024
	placesPerKey = 16
	// Nothing is usual before there are this many values, of this many keys.
	leastValues, leastKeys = 30, 3
	// A value beyond this many standard deviations is no part of what is usual.
	clipZ = 4.0
)

// Norm is what is usual among the keys. The zero value says that it is too soon to tell.
type Norm struct {
	Mean, StdDev float64
	Keys         int64 // that it was taken from
}

// Sample keeps recent values of many keys. The zero value is empty.
type Sample struct {
	keys   [places]uint64 // zero in a free place
	values [places]float64
	added  int64
	norm   Norm
}

// Norm is as of a recent value.
func (s *Sample) Norm() Norm { return s.norm }

// Add takes one value of the key with that hash.
func (s *Sample) Add(key uint64, x float64) {
	s.added++
	turn := uint64(s.added) * 0x9e3779b97f4a7c15 >> 32 % placesPerKey // scrambled, since keys often come in rounds
	place := (key + turn*(key>>32|1)) % places
	s.keys[place], s.values[place] = key|1, x
	if s.added%places == 0 || s.added < places && s.added%16 == 0 {
		s.norm = s.describe()
	}
}

// describe is sigma clipping from the inside out. It starts with the values nearest the median, and takes in
// those that lie within clipZ of what it has, so a few keys that are far off, even from their first reading,
// widen nothing.
func (s *Sample) describe() Norm {
	var held [places]float64
	var seen [places]bool
	values, keys := held[:0], int64(0)
	for i, key := range s.keys {
		if key == 0 {
			continue
		}
		if values = append(values, s.values[i]); !seen[key>>1%places] {
			seen[key>>1%places] = true
			keys++
		}
	}
	n := len(values)
	if n < leastValues || keys < leastKeys {
		return Norm{}
	}
	slices.Sort(values)
	core := max(n/2+1, n*9/10-placesPerKey)
	var usual accum.Welford
	var stddev float64
	usual.Add(values[n/2])
	for low, high := n/2-1, n/2+1; low >= 0 || high < n; {
		var x float64
		if high == n || low >= 0 && usual.Mean-values[low] < values[high]-usual.Mean {
			x, low = values[low], low-1
		} else {
			x, high = values[high], high+1
		}
		if usual.N >= int64(core) && math.Abs(x-usual.Mean) > clipZ*stddev {
			break
		}
		if usual.Add(x); usual.N >= int64(core) {
			stddev, _ = usual.StdDev()
		}
	}
	return Norm{Mean: usual.Mean, StdDev: stddev, Keys: keys}
}

// Fields writes or reads the sample.
func (s *Sample) Fields(c *packed.Codec) {
	packed.Within(c, &s.added, 0, 1<<61)
	packed.Within(c, &s.norm.Keys, 0, places)
	c.Floats(&s.norm.Mean, &s.norm.StdDev)
	for i := range s.keys {
		taken := s.keys[i] != 0
		if c.Flag(&taken); taken {
			c.Word(&s.keys[i])
			c.Floats(&s.values[i])
		}
	}
}
