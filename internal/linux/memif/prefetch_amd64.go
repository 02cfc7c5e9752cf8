//go:build !purego

package memif

//go:noescape
func prefetch(line *byte, toWrite bool)
