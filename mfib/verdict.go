package mfib

// A Verdict is what a route does with a packet that arrived on some interface.
type Verdict struct {
	Out      Set // the interfaces that get a copy, if it is accepted
	Accepted bool
	Signal   Signal // all but a Punt are subject to Due
	// Open says that the route is on a UMP tree: there is no verdict but JudgeUMP's.
	Open bool
}

// Judge gives the verdict on a packet that matched m and arrived on iif.
//
// It is Route.On for the packet path. The compiler keeps a Set in memory, so
// this works on single words and copies none.
func (r *Reader) Judge(m Match, iif Iface, v *Verdict) {
	route := &r.table.routes[m.route]
	word, bit := uint8(iif)/64, uint64(1)<<(iif%64)
	accept, out := route.Accept.words[word], &route.Out.words
	if route.Tree == NoTree {
		v.Open = false
		v.Out.words[0], v.Out.words[1], v.Out.words[2], v.Out.words[3] = out[0], out[1], out[2], out[3]
	} else {
		tree := r.table.trees[route.Tree].Load()
		v.Open = tree.UMP != nil
		df, rpf := &tree.DF.words, &tree.RPF.words
		accept |= df[word] | rpf[word]
		v.Out.words[0] = out[0]&df[0] | rpf[0]
		v.Out.words[1] = out[1]&df[1] | rpf[1]
		v.Out.words[2] = out[2]&df[2] | rpf[2]
		v.Out.words[3] = out[3]&df[3] | rpf[3]
		if tree.ByInput != nil {
			v.Out = tree.ByInput[uint8(iif)]
		}
	}
	v.Out.words[word] &^= bit
	v.Accepted = accept&bit != 0
	v.Signal = route.signal(iif, v.Accepted)
}

// Forward returns the Out and Accepted of a Verdict. A refused packet goes nowhere.
func (r *Reader) Forward(m Match, iif Iface) (out Set, accepted bool) {
	var v Verdict
	if r.Judge(m, iif, &v); !v.Accepted {
		return Set{}, false
	}
	return v.Out, true
}

// Static reports whether the route of a match is.
func (r *Reader) Static(m Match) bool { return r.table.routes[m.route].Static }
