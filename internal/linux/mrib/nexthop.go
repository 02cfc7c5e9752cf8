package mrib

import (
	"encoding/binary"
	"net/netip"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// nextHops asks for next-hop objects, which package netlink does not know. With
// net.ipv4.nexthop_compat_mode off, a route names nothing but the number of one.
type nextHops struct{ nl.SocketHandle }

func openNextHops() (n *nextHops, err error) {
	n = new(nextHops)
	n.Socket, err = nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_ROUTE)
	return n, err
}

// behind returns the next hops of the route that lookup finds.
func (n *nextHops) behind(to netip.Addr, onlyLink int) []*netlink.NexthopInfo {
	const rtaNextHopID = 30
	header := &nl.RtMsg{RtMsg: unix.RtMsg{Family: uint8(nl.GetIPFamily(to.AsSlice())), Dst_len: uint8(to.BitLen()), Flags: unix.RTM_F_FIB_MATCH}}
	_, route := n.ask(unix.RTM_GETROUTE, header.Serialize(), nl.NewRtAttr(unix.RTA_DST, to.AsSlice()), nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(uint32(onlyLink))))
	return n.object(route[rtaNextHopID].Value)
}

// object returns one next hop, or those of a group, which holds no other group.
func (n *nextHops) object(id []byte) (hops []*netlink.NexthopInfo) {
	const headerLen, flagsAt, memberLen = 8, 4, 8 // struct nhmsg, and struct nexthop_grp
	header, attributes := n.ask(unix.RTM_GETNEXTHOP, make([]byte, headerLen), nl.NewRtAttr(unix.NHA_ID, id))
	for group := attributes[unix.NHA_GROUP].Value; len(group) >= memberLen; group = group[memberLen:] {
		hops = append(hops, n.object(group[:len(id)])...)
	}
	if link := attributes[unix.NHA_OIF].Value; len(link) == 4 {
		hops = append(hops, &netlink.NexthopInfo{
			LinkIndex: int(binary.NativeEndian.Uint32(link)), Gw: attributes[unix.NHA_GATEWAY].Value, Flags: int(binary.NativeEndian.Uint32(header[flagsAt:])),
		})
	}
	return hops
}

// ask returns nothing on failure, as when the object has just gone. That will be announced.
func (n *nextHops) ask(kind int, header []byte, attributes ...*nl.RtAttr) ([]byte, map[uint16]syscall.NetlinkRouteAttr) {
	request := nl.NewNetlinkRequest(kind, 0)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: &n.SocketHandle}
	request.AddRawData(header)
	for _, a := range attributes {
		request.AddRawData(a.Serialize())
	}
	replies, err := request.Execute(unix.NETLINK_ROUTE, 0)
	if err != nil || len(replies) == 0 || len(replies[0]) < len(header) {
		return nil, nil
	}
	answer, _ := nl.ParseRouteAttrAsMap(replies[0][len(header):])
	return replies[0], answer
}
