package membership

import (
	"testing"

	"ramify/internal/packet/gmp"
)

// A host answers the querier's last query at once. It may answer the next, which
// another router sends at 255 s, as late as 265 s.
func TestMembershipsOutlastTheirQuerier(t *testing.T) {
	takeovers := map[string]func(*rig){
		"by this router": func(r *rig) { r.until(255) },
		"by another":     func(r *rig) { r.until(254); r.generalFrom(lowerRouter + 1) },
	}
	for name, takeOver := range takeovers {
		t.Run(name, func(t *testing.T) {
			inBothFamilies(t, Defaults(), func(r *rig) {
				r.generalFrom(lowerRouter)
				r.report(gmp.IsExclude, 2)
				r.report(gmp.Allow, 1)
				takeOver(r)
				r.until(268)
				r.wantEvents("0s exclude[2]")
				r.until(270)
				r.wantState("none")
			})
		})
	}
}

func TestAnEarlyTakeoverProlongsNoMembership(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.generalFrom(lowerRouter)
		r.report(gmp.IsExclude)
		r.until(250)
		r.generalFrom(lowestRouter)
		r.until(300)
		r.wantEvents("0s exclude[]", "4m20s include[]")
	})
}
