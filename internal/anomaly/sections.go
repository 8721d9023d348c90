package anomaly

import (
	"encoding/binary"
	"errors"
	"fmt"

	"sigmawatch/internal/packed"
)

// The private part of the stored form is a list of sections: a tag, the length as a varint, and fields.
//
// Released state must stay readable. A reader skips tags that it does not know, and ignores bytes after the
// fields that it knows; what it must not miss needs a new checkpoint.Version. Never change or reuse a tag,
// or reorder its fields.
const (
	tagLatest byte = iota + 1
	tagExtra
	tagMeter
	tagMoments
	tagRelation
	tagEpisode
	tagSilence
	tagAdaptiveVersion1
	tagSeasonVersion1
	tagTempered
	tagLabels
	tagAdaptive
	tagBaseline
)

func (s *State) appendSections(dst, extra []byte) []byte {
	c := packed.Codec{Data: dst}
	for tag := tagLatest; tag <= tagBaseline; tag++ {
		if !s.has(tag) {
			continue
		}
		start := c.BeginSection(tag)
		if tag == tagExtra {
			c.Data = append(c.Data, extra...)
		}
		s.fields(tag, &c)
		c.EndSection(start)
	}
	return c.Data
}

func (s *State) parseSections(sections []byte) (extra []byte, err error) {
	sawLatest := false
	for len(sections) > 0 {
		tag := sections[0]
		length, width := binary.Uvarint(sections[1:])
		if width <= 0 || length > uint64(len(sections[1+width:])) {
			return nil, fmt.Errorf("section %d is cut short", tag)
		}
		c := packed.Codec{Data: sections[1+width:][:length], Reading: true}
		sections = sections[1+width:][length:]
		if tag == tagExtra {
			extra = c.Data
		}
		sawLatest = sawLatest || tag == tagLatest
		if s.fields(tag, &c); c.Err != nil {
			return nil, fmt.Errorf("section %d %w", tag, c.Err)
		}
	}
	if !sawLatest {
		return nil, errors.New("the latest reading is missing")
	}
	return extra, nil
}

func (s *State) has(tag byte) bool {
	switch tag {
	case tagMeter:
		return s.meter != nil
	case tagMoments:
		return s.moments != nil
	case tagRelation:
		return s.relation != nil
	case tagEpisode:
		return s.episode != nil
	case tagLabels:
		return s.labels != nil
	case tagSilence:
		return s.silence != nil
	case tagBaseline:
		return s.episode != nil && s.episode.baseline != nil
	case tagAdaptiveVersion1, tagSeasonVersion1:
		return false
	case tagAdaptive:
		return s.adaptive != nil
	case tagTempered:
		return s.relation != nil && s.relation.tempered != nil
	}
	return true
}

// fields writes or reads one section.
func (s *State) fields(tag byte, c *packed.Codec) {
	switch tag {
	case tagLatest:
		c.Floats(&s.Last)
		c.Time(&s.Time)
	case tagMeter:
		made(&s.meter).fields(c)
	case tagMoments:
		m := made(&s.moments)
		c.Counts(&m.N)
		c.Floats(&m.Mean, &m.M2, &m.M3, &m.M4)
	case tagRelation:
		made(&s.relation).fields(c)
	case tagTempered:
		made(&made(&s.relation).tempered).fields(c)
	case tagEpisode:
		made(&s.episode).fields(c, s.Last)
	case tagLabels:
		c.Text((*string)(made(&s.labels)))
		c.Require(*s.labels != "" && s.labels.Valid())
	case tagSilence:
		c.Bytes(made(&s.silence)[:])
	case tagAdaptive:
		made(&s.adaptive).Fields(c)
	case tagBaseline:
		made(&made(&s.episode).baseline).Fields(c)
	case tagAdaptiveVersion1:
		made(&s.adaptive).ReadVersion1(c)
	case tagSeasonVersion1: // it comes after the episode and the rest of the model
		if made(&s.adaptive).ReadVersion1Season(c); s.episode != nil {
			s.episode.baseline = s.adaptive.Version1Baseline(s.episode.peak.z > 0)
		}
	}
}

// made is an optional part, which it makes if need be.
func made[T any](part **T) *T {
	if *part == nil {
		*part = new(T)
	}
	return *part
}
