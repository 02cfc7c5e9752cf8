package xdp

import (
	"encoding/binary"
	"errors"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Features are what a driver declares that it can do: enum netdev_xdp_act of
// linux/netdev.h.
type Features uint64

// The features that matter here.
const (
	HasXDP      Features = 1 << 0
	HasRedirect Features = 1 << 1
	HasZeroCopy Features = 1 << 3
	HasPieces   Features = 1 << 5 // it can receive a packet into several pages
)

var errNoNetdevFamily = errors.New("the netlink family netdev came with Linux 6.3")

func readFeatures(ifindex int) (Features, error) {
	const (
		commandDevGet   = 1
		attrIfindex     = 1
		attrXDPFeatures = 3
	)
	family, err := netlink.GenlFamilyGet("netdev")
	if errors.Is(err, unix.ENOENT) {
		return 0, errNoNetdevFamily
	}
	if err != nil {
		return 0, err
	}
	request := nl.NewNetlinkRequest(int(family.ID), 0)
	request.AddRawData([]byte{commandDevGet, uint8(family.Version), 0, 0}) // struct genlmsghdr
	request.AddRawData(nl.NewRtAttr(attrIfindex, nl.Uint32Attr(uint32(ifindex))).Serialize())
	replies, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil {
		return 0, err
	}
	for _, reply := range replies {
		attrs, err := nl.ParseRouteAttrAsMap(reply[nl.SizeofGenlmsg:])
		if value := attrs[attrXDPFeatures].Value; err == nil && len(value) == 8 {
			return Features(binary.NativeEndian.Uint64(value)), nil
		}
	}
	return 0, errors.New("the kernel's answer has none")
}
