package broker

import (
	"encoding/binary"
	"fmt"

	"sigmawatch/internal/record"
)

// Where the fields of a batch's header lie, and what its attributes mean.
const (
	lengthAt        = 8
	lengthEnd       = 12 // the length counts the bytes from here on
	magicAt         = 16
	checksumAt      = 17
	attributesAt    = 21 // the checksum covers the bytes from here on
	lastDeltaAt     = 23
	firstTimeAt     = 27
	maxTimeAt       = 35
	producerAt      = 43
	countAt         = 57
	batchHeaderSize = 61

	batchMagic = 2

	codecBits        = 0x07
	appendTimeBit    = 0x08
	transactionalBit = 0x10
	controlBit       = 0x20
)

// batch is bytes that start with a whole batch header. The header is read in place.
type batch []byte

func (b batch) int32At(at int) int32 { return int32(binary.BigEndian.Uint32(b[at:])) }
func (b batch) int64At(at int) int64 { return int64(binary.BigEndian.Uint64(b[at:])) }

func (b batch) first() int64       { return b.int64At(0) }
func (b batch) last() int64        { return b.first() + int64(b.int32At(lastDeltaAt)) }
func (b batch) size() int          { return lengthEnd + int(b.int32At(lengthAt)) }
func (b batch) count() int         { return int(b.int32At(countAt)) }
func (b batch) producer() int64    { return b.int64At(producerAt) }
func (b batch) attributes() uint16 { return binary.BigEndian.Uint16(b[attributesAt:]) }

// Skipped stands for the records of a batch that cannot be read: it stays corrupt when fetched
// again, or is past a limit.
type Skipped struct {
	First, Last int64
	Count       int
	Rejection   *record.Rejection
}

// survey is what a partition's part of a fetch response holds.
type survey struct {
	sound    int   // bytes of whole, checked batches at the start
	next     int64 // the offset after them
	nextSize int   // a guess at the size of the batch at next

	// If there is no sound batch, at most one of these says why.
	corrupt *Skipped
	err     error
}

// surveyBatches checks the batches that were fetched from offset, up to the first that is cut short
// or corrupt. end is the last stable offset. whole says that the broker owed at least one whole
// batch, as it does to the first partition in a response that has any.
func surveyBatches(data []byte, offset, end int64, whole bool) survey {
	s := survey{next: offset}
	for rest := batch(data); len(rest) > magicAt; rest = data[s.sound:] {
		if magic := rest[magicAt]; magic < batchMagic {
			if s.sound == 0 {
				s.err = fmt.Errorf("offset %d is in message format v%d, from before Kafka 0.11, which is not supported", offset, magic)
			}
			break
		}
		if len(rest) < batchHeaderSize {
			break
		}
		s.nextSize = min(rest.size(), record.MaxBatchBytes)
		cut := rest.size() > len(rest)
		if cut && (s.sound > 0 || !whole) {
			break
		}
		if flaw := rest.flaw(end); flaw != "" {
			if s.sound == 0 {
				s.corrupt = rest.skipCorrupt(offset, end, flaw)
			}
			break
		}
		s.sound += rest.size()
		s.next = max(s.next, rest.last()+1)
	}
	return s
}

// flaw says what is wrong with the batch, if anything.
func (b batch) flaw(end int64) string {
	switch size := b.size(); {
	case size < batchHeaderSize || size > len(b):
		return "has a wrong length"
	case b[magicAt] != batchMagic:
		return "is in an unknown format"
	case checksum(b[:size]) != uint32(b.int32At(checksumAt)):
		return "fails its checksum"
	case b.first() < 0 || b.first() >= end || b.last() < b.first()-1: // the checksum does not cover the first offset
		return "has impossible offsets"
	}
	return ""
}

// skipCorrupt works out how far a corrupt batch reaches. Its header may be the corrupt part, so the
// following batch and the end of the log have the last word.
func (b batch) skipCorrupt(offset, end int64, flaw string) *Skipped {
	last := b.last()
	if b.first() < 0 || b.first() >= end {
		last = offset + int64(b.int32At(lastDeltaAt))
	}
	if size := b.size(); size >= batchHeaderSize && size+batchHeaderSize <= len(b) {
		if following := b[size:]; following[magicAt] == batchMagic && following.first() > offset {
			last = following.first() - 1
		}
	}
	last = max(min(last, end-1), offset)
	return skip(offset, last, b.count(), record.Reject(record.CorruptBatch, "the batch %s", flaw))
}

// skip trusts count only as far as the offsets allow.
func skip(first, last int64, count int, why *record.Rejection) *Skipped {
	last = max(first, last)
	return &Skipped{First: first, Last: last, Count: int(max(min(int64(count), last-first+1), 1)), Rejection: why}
}
