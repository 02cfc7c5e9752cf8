//go:build !amd64 || purego

package memif

func prefetch(*byte, bool) {}
