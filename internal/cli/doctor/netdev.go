package doctor

import (
	"encoding/binary"
	"errors"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// xdpFeatures is what a driver declares that it can do: enum netdev_xdp_act of
// linux/netdev.h.
type xdpFeatures uint64

const (
	xdpRedirect xdpFeatures = 1 << 1
	xdpZeroCopy xdpFeatures = 1 << 3
	xdpInPieces xdpFeatures = 1 << 5 // it can receive a packet into several pages
)

var errNoNetdevFamily = errors.New("the netlink family netdev came with Linux 6.3")

func readXDPFeatures(ifindex int) (xdpFeatures, error) {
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
			return xdpFeatures(binary.NativeEndian.Uint64(value)), nil
		}
	}
	return 0, errors.New("the kernel's answer has none")
}
