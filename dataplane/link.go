package dataplane

import (
	"ramify/internal/linux/memif"
	"ramify/internal/linux/xdp"
	"ramify/mfib"
)

// A Link describes a network device.
type Link struct {
	Name     string
	Index    int // the kernel's
	MAC      [6]byte
	MTU      int
	Up       bool
	Disabled bool // by its operator, as opposed to lacking a carrier
	// Virtual says that frames may come from this machine without crossing a
	// NIC, as over veth, and so with their UDP checksums unfinished.
	Virtual bool
	// Headerless says that its packets have no Ethernet header, as in a tunnel.
	Headerless bool
	XDP        XDP // the mode to attach in; afterwards see Port.SetXDP
	// Table routes what arrives here. It is nil, or has been given to Plane.AddTable.
	Table *mfib.Table
	// Memif, if set, is the shared memory that the device is the tap of.
	Memif *Memif

	// A link with a VLAN is an 802.1Q subinterface, served from its Trunk's rings.
	VLAN  VLAN
	Trunk Trunk
}

// XDP names a mode: "zero-copy", "copy", "generic" or "off". If it is empty, the mode is
// the fastest that is known to work.
type XDP = xdp.Choice

// A Memif is a server for a client of that protocol.
type Memif = memif.Server

// A VLAN is an 802.1Q identifier, from 1 to 4094. Zero means none.
type VLAN = xdp.VLAN

// A Trunk describes the device that a link's frames cross. The fields are a Link's.
type Trunk struct {
	Name     string
	Index    int
	MTU      int
	Disabled bool
}

// carrier returns the device whose rings serve the link.
func (l Link) carrier() Trunk {
	if l.VLAN != 0 {
		return l.Trunk
	}
	return Trunk{l.Name, l.Index, l.MTU, l.Disabled}
}
