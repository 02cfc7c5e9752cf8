package config

import (
	"fmt"
	"path/filepath"
	"strings"
)

func (c *Config) readMemif(t *table, iface string) {
	path := get(t, "memif", socketPath)
	if path == "" {
		return
	}
	if c.XDP[iface] != "" {
		t.fail(t.lineOf("xdp"), "a memif has no XDP mode", "remove one of the keys xdp and memif")
	}
	for other, taken := range c.Memifs {
		if taken == path {
			t.fail(t.lineOf("memif"), fmt.Sprintf("memif: %s has that socket already", other), "give each interface its own")
			return
		}
	}
	c.Memifs[iface] = path
}

func socketPath(v value) (string, []fault) {
	const longest = 107 // in a sockaddr_un
	path := v.text
	switch {
	case !filepath.IsAbs(path) || strings.HasSuffix(path, "/") || strings.ContainsRune(path, 0):
		return "", v.wrong("is not the whole path of a socket", `write one such as "/run/ramify/gen0.sock"`)
	case len(path) > longest:
		return "", v.wrong("is too long for a socket", fmt.Sprintf("use %d bytes at most", longest))
	}
	return filepath.Clean(path), nil
}
