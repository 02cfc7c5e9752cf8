package why

import (
	"cmp"
	"fmt"
	"slices"

	"ramify/pim/status"
)

// otherRPs checks MSDP, at an RP that lacks a source or that has one which nobody joins.
func (q *inquiry) otherRPs() *finding {
	peer := func(has func(status.FlowPeer) bool) (status.FlowPeer, bool) {
		i := slices.IndexFunc(q.Peers, has)
		return q.Peers[max(i, 0)], i >= 0
	}
	if !q.sparse() || !q.ToRP.Local || len(q.Peers) == 0 || q.arriving() && len(q.wanted) > 0 {
		return nil
	}
	_, announced := peer(func(p status.FlowPeer) bool { return p.Announces })
	lacks, has := len(q.wanted) > 0 && q.shared() && !q.ToSource.Connected, len(q.wanted) == 0 && !q.shared()
	if announced || !lacks && !has {
		return nil
	}
	if p, ok := peer(func(p status.FlowPeer) bool { return p.Refused != "" }); ok && lacks {
		remedy := cmp.Or(map[string]string{
			"sa_filter":    "If the source is behind that peer, change `sa_in` in its [[msdp_peer]].",
			"not_rpf_peer": "Give that [[msdp_peer]] a `default_for` that covers the source's RP, or a `mesh_group`.",
			"sa_limit":     "Raise `sa_limit` in its [[msdp_peer]], or narrow `sa_in`.",
		}[p.Refused], "`ramify show msdp` counts what it refuses.")
		return found(SARefused, remedy, "No source has registered here, and this RP refuses the Source-Active of %v: %s.", p.Address, p.Refused)
	}
	if p, ok := peer(func(p status.FlowPeer) bool { return p.Withheld }); ok && has {
		return found(SARefused, "If its receivers should have the stream, change `sa_out` in that [[msdp_peer]], or the boundary on the way to it.",
			"No receiver is known here, and this RP does not announce the source to %v.", p.Address)
	}
	if p, ok := peer(func(p status.FlowPeer) bool { return p.Down != "" }); ok {
		return found(PeerDown, fmt.Sprintf("Check that %v names this router's `local` address as its peer, with the same password, and that TCP port 639 is open.", p.Address),
			"This RP and its MSDP peer %v cannot tell each other of their sources: %s.", p.Address, p.Down)
	}
	if lacks {
		return found(NoSourceActive, "Check that the source sends. Then ask its first router, and its RP, whose `sa_out` may withhold it.",
			"The source has not registered here, and no MSDP peer has announced it.")
	}
	return nil
}
