// Package prefetch asks the processor to load memory into its cache, without waiting for it. It changes
// no result, and any address is safe.
package prefetch

import "unsafe"

// Value starts to load *p.
func Value[T any](p *T) { lines(unsafe.Pointer(p), unsafe.Sizeof(*p)) }

// Text starts to load the beginning of s.
func Text(s string) { Value(unsafe.StringData(s)) }
