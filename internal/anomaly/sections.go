package anomaly

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// The private part of the stored form is a list of sections: a tag, the length as a varint, and fields.
//
// Released state must stay readable, in both directions. So a reader skips tags that it does not know,
// and ignores bytes after the fields that it knows. Never change or reuse a tag, or reorder its fields.
const (
	tagLatest byte = iota + 1
	tagExtra
	tagPrevious
	tagMoments
	tagRelation
	tagEpisode
	tagSilence
	tagAdaptive
	tagSeason
	tagTempered
	tagLabels
)

func (s *State) appendSections(dst, extra []byte) []byte {
	c := codec{data: dst}
	for tag := tagLatest; tag <= tagLabels; tag++ {
		if !s.has(tag) {
			continue
		}
		start := c.beginSection(tag)
		if tag == tagExtra {
			c.data = append(c.data, extra...)
		}
		s.fields(tag, &c)
		c.endSection(start)
	}
	return c.data
}

func (s *State) parseSections(sections []byte) (extra []byte, err error) {
	sawLatest := false
	for len(sections) > 0 {
		tag := sections[0]
		length, width := binary.Uvarint(sections[1:])
		if width <= 0 || length > uint64(len(sections[1+width:])) {
			return nil, fmt.Errorf("section %d is cut short", tag)
		}
		c := codec{data: sections[1+width:][:length], reading: true}
		sections = sections[1+width:][length:]
		if tag == tagExtra {
			extra = c.data
		}
		sawLatest = sawLatest || tag == tagLatest
		if s.fields(tag, &c); c.err != nil {
			return nil, fmt.Errorf("section %d %w", tag, c.err)
		}
	}
	if !sawLatest {
		return nil, errors.New("the latest reading is missing")
	}
	return extra, nil
}

func (s *State) has(tag byte) bool {
	switch tag {
	case tagPrevious:
		return s.previous != nil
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
	case tagAdaptive, tagSeason:
		return s.adaptive != nil
	case tagTempered:
		return s.relation != nil && s.relation.tempered != nil
	}
	return true
}

// fields writes or reads one section.
func (s *State) fields(tag byte, c *codec) {
	switch tag {
	case tagLatest:
		c.floats(&s.Last)
		c.time(&s.Time)
	case tagPrevious:
		p := made(&s.previous)
		c.floats(&p.value)
		c.time(&p.time)
	case tagMoments:
		m := made(&s.moments)
		c.counts(&m.N)
		c.floats(&m.Mean, &m.M2, &m.M3, &m.M4)
	case tagRelation:
		made(&s.relation).fields(c)
	case tagTempered:
		made(&made(&s.relation).tempered).fields(c)
	case tagEpisode:
		made(&s.episode).fields(c, s.Last)
	case tagLabels:
		c.text((*string)(made(&s.labels)))
		c.require(*s.labels != "" && s.labels.Valid())
	case tagSilence:
		c.bytes(made(&s.silence)[:])
	case tagAdaptive:
		made(&s.adaptive).fields(c)
	case tagSeason:
		made(&s.adaptive).season.fields(c)
	}
}

// made is an optional part, which it makes if need be.
func made[T any](part **T) *T {
	if *part == nil {
		*part = new(T)
	}
	return *part
}
