//go:build amd64 || arm64

package prefetch

import "unsafe"

// lines prefetches every 64-byte line of the size bytes at p.
//
//go:noescape
func lines(p unsafe.Pointer, size uintptr)
