package ump

import (
	"log/slog"
	"net/netip"
	"reflect"

	"ramify/mfib"
	"ramify/pim/internal/joinprune"
)

// A tree is the way up through one neighbour. The routes of many groups follow
// it, so a change of its neighbour or of the DRs is one write.
type tree struct {
	root   *root
	winner netip.Addr // zero for the usual tree
	groups int        // that follow it, unless it is the usual one

	id        mfib.TreeID
	published mfib.Tree
	border    bool // the neighbour cannot take the option, so packets go up in Registers (11)
}

// newTree returns nil if the table has none left.
func (r *root) newTree(winner netip.Addr) *tree {
	if id := r.m.FIB.NewTree(); id != mfib.NoTree {
		return &tree{root: r, winner: winner, id: id}
	}
	return nil
}

// follow returns the tree through a router of the RPF interface, for one more group.
func (r *root) follow(via joinprune.Peer) *tree {
	if via == r.path.Neighbor {
		return r.usual
	}
	t := r.viaWinners.Get(via.Addr)
	if t == nil {
		if t = r.newTree(via.Addr); t == nil {
			r.m.Log.Limited("too many RPs; packets cannot climb to an Assert winner", slog.Any("winner", via.Addr))
			return r.usual
		}
		r.viaWinners.Set(via.Addr, t)
		t.publish()
	}
	t.groups++
	return t
}

// leave undoes a follow.
func (t *tree) leave() {
	if t == t.root.usual {
		return
	}
	if t.groups--; t.groups == 0 {
		t.root.viaWinners.Delete(t.winner)
		t.free()
	}
}

func (t *tree) free() {
	t.root.m.FIB.SetTree(t.id, mfib.Tree{})
	t.root.m.FIB.FreeTree(t.id)
}

func (t *tree) upstream() netip.Addr {
	if t.winner.IsValid() {
		return t.winner
	}
	return t.root.path.Neighbor.Addr
}

// publish installs the tree as it should be now, and reports whether that is news.
func (t *tree) publish() (changed bool) {
	m, path := t.root.m, t.root.path
	now := mfib.Tree{RPF: t.root.rpfSet(), DF: m.dr, UMP: &mfib.UMP{Addresses: m.addresses}}
	if path.Link != nil {
		if n := path.Link.Neighbor(t.upstream()); n != nil && n.Hello.BidirUMP {
			now.UMP.Next, now.UMP.NextMAC = n.Addr, n.MAC
		}
	}
	border := !now.UMP.Next.IsValid() && !path.Local && path.Interface != ""
	if border == t.border && reflect.DeepEqual(now, t.published) {
		return false
	}
	t.published, t.border = now, border
	m.FIB.SetTree(t.id, now)
	return true
}

// route is that of a range or group. A packet that it refuses on an outgoing
// interface shows that another router forwards there too, or is thought to.
func (t *tree) route(out mfib.Set) mfib.Route {
	return mfib.Route{Tree: t.id, Accept: t.published.RPF, Out: out, Watch: out, Punt: t.border}
}
