// Package batchformat says how Kafka lays out a batch of records, for those who read and write one.
package batchformat

import "hash/crc32"

// Where the fields of a batch's header lie, and what its attributes mean.
const (
	LengthAt     = 8
	LengthEnd    = 12 // the length counts the bytes from here on
	EpochAt      = 12 // of the leader that wrote it
	MagicAt      = 16
	ChecksumAt   = 17
	AttributesAt = 21 // the checksum covers the bytes from here on
	LastDeltaAt  = 23
	FirstTimeAt  = 27
	MaxTimeAt    = 35
	ProducerAt   = 43
	CountAt      = 57
	HeaderSize   = 61

	Magic = 2

	CodecBits        = 0x07
	AppendTimeBit    = 0x08
	TransactionalBit = 0x10
	ControlBit       = 0x20
)

// Checksum is the CRC that a batch should carry.
func Checksum(batch []byte) uint32 {
	return crc32.Checksum(batch[AttributesAt:], crc32.MakeTable(crc32.Castagnoli)) // the table is made once
}
