package broker

import (
	"math/bits"
	"sync"
)

// Buffers come in powers of two between these. Larger ones are rare, and left to the collector.
const (
	smallestClass = 10 // 1 KiB
	largestClass  = 24 // 16 MiB
)

// buffer is reusable memory. It is a struct so that pooling it allocates nothing.
type buffer struct{ bytes []byte }

// buffers is a pool of buffers by size.
type buffers struct {
	classes [largestClass + 1]sync.Pool
}

func sizeClass(size int) int { return max(bits.Len(uint(max(size, 1)-1)), smallestClass) }

// get returns a buffer of the given length and any content.
func (p *buffers) get(size int) *buffer {
	class := sizeClass(size)
	if class > largestClass {
		return &buffer{bytes: make([]byte, size)}
	}
	if b, ok := p.classes[class].Get().(*buffer); ok {
		b.bytes = b.bytes[:size]
		return b
	}
	return &buffer{bytes: make([]byte, size, 1<<class)}
}

// put takes back a buffer that get returned, or nil.
func (p *buffers) put(b *buffer) {
	if b != nil && cap(b.bytes) <= 1<<largestClass {
		p.classes[sizeClass(cap(b.bytes))].Put(b)
	}
}
