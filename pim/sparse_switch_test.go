package pim_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/mfib"
	"ramify/pim"
)

func TestSwitchToTheSourceTree(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.host("stub").listens(r.g)
		r.want(smTraffic, smJoinShared)
		r.wantArrival("up", "stub")
		r.want(smTraffic, smJoinSource)
		r.wantFlags("joining")

		r.wantArrival("side", rejected) // and held, since it has not come from up
		r.want(smTraffic, smData(63, "stub"))
		r.wait(smHandover)
		r.want(smTraffic, smPruneRPT)
		r.wantFlags("spt rpt-pruned")
		r.wantArrival("up", rejected)
		r.wait(time.Minute)
		r.want(smTraffic, smJoinShared+" Prune(S,G1,rpt)", smJoinSource)
		r.wantNative("side", "stub")

		r.refreshMembers()
		r.wait(195 * time.Second)
		r.wantFlags("spt rpt-pruned")
		r.wait(40 * time.Second)
		r.want("Prune\\(S,G1\\)|Join\\(S,G1,rpt", smPruneSource, smJoinRPT)
		r.wantFlags(noEntry)
		r.wait(time.Minute)
		r.wantNoState()
	})
}

// In each script a word is a datagram's way and number: u down the shared tree, r
// in a Register, s on the source tree. Signals wait until the next "|".
func TestTheSwitchLosesAndDoublesNothing(t *testing.T) {
	for name, script := range map[string]string{
		"the shared tree is ahead":         "u1 | u2 s2 | u3 s3 u4 s4",
		"the source tree is ahead":         "u1 | s2 | u2 s3 u3 | s4 u4",
		"the control plane is late":        "u1 | s2 u2 s3 u3 s4 | u4 | s5 u5",
		"the shared tree lags":             "u1 | s5 | s6 u2 u3 | u4 u5 u6 | s7 u7",
		"it lags, and the Join took long":  "u1 | u2 u3 s6 s7 | s8 u4 u5 u6 u7 u8 | s9",
		"the shared tree dries up":         "u1 | s2 s3 | s4",
		"Registers keep pace":              "r1 r2 s3 | r3 s4 r4",
		"a Register overtakes the signal":  "r1 s2 r2 | s3 r3",
		"the RP's worker is late":          "r1 r2 r3 r4 s2 s3 s4 | s5 r5 r6 s6",
		"it is late, and comes in steps":   "r1 r2 r3 r4 s2 | r5 s3 | s4 | s5 r6 s6",
		"it is late, and loses one":        "r1 r2 r3 s2 | r4 s4 | s5 r5",
		"Registers lag":                    "r1 s5 s6 | r2 r3 s7 r4 r5 r6 r7",
		"Registers lag, and so do signals": "r1 s4 r2 r3 r4 s5 r5 | s6",
	} {
		t.Run(name, func(t *testing.T) {
			inSparseMode(t, func(r *smRig) {
				if script[0] == 'r' {
					r.beRP()
				}
				r.begin()
				r.host("stub").listens(r.g)
				var delivered, want []byte
				r.onForward = func(packet []byte) { delivered = append(delivered, packet[len(packet)-1]) }
				var signals []func()
				for word := range strings.FieldsSeq(script + " |") {
					if word == "|" {
						for ; len(signals) > 0; signals = signals[1:] {
							signals[0]()
						}
						continue
					}
					r.number = word[1]
					if want = append(want, r.number); word[0] == 'r' {
						r.registers()
						continue
					}
					out, signal := r.work(map[byte]string{'u': "up", 's': "side"}[word[0]], r.s, r.g)
					if signals = append(signals, signal); out == "stub" {
						delivered = append(delivered, r.number)
					}
				}
				slices.Sort(want)
				if want = slices.Compact(want); !slices.Equal(slices.Sorted(slices.Values(delivered)), want) {
					r.t.Errorf("delivered %s, want %s in any order", delivered, want)
				}
				r.wantNative("side", "stub")
			})
		})
	}
}

// The workers run beside the engine, so a datagram can come down the shared tree
// between the decision to move and its effect.
func TestADatagramThatCrossesTheSwitchIsNotDoubled(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.host("stub").listens(r.g)
		r.wantArrival("up", "stub")
		r.number++
		_, held := r.work("side", r.s, r.g)
		r.beforeSet = func() {
			r.beforeSet = nil
			if out, _ := r.work("up", r.s, r.g); out != "stub" {
				r.t.Errorf("the shared tree sends it to %q", out)
			}
		}
		held()
		r.wantFlags("spt")
		r.want("^data")
	})
}

func TestRegistersResumeIfTheSourceTreeNeverCatchesUp(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.beRP()
		r.begin()
		r.host("stub").listens(r.g)
		for r.number = range byte(3) {
			r.registers()
		}
		r.number = 0
		r.arrives("side")
		r.wait(smHandover)
		r.lines, r.number = nil, 9
		r.registers()
		r.want("^data", smData(62, "stub"))
	})
}

func TestADatagramThatComesBackIsNotRegisteredAgain(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.sourceOn("stub")
		r.begin()
		r.arrives("stub")
		r.arrives("stub") // a source may repeat itself
		r.want(smRegisters, smRegister, smRegister)

		r.Data(r.now, pim.Data{Iface: r.iface("stub"), Signal: mfib.Punt, Accepted: true, Packet: r.datagram(r.s, r.g, 60)})
		r.want(smRegisters)
		r.number++
		r.Data(r.now, pim.Data{Iface: r.iface("stub"), Signal: mfib.Punt, Accepted: true, Packet: r.datagram(r.s, r.g, 60)})
		r.want(smRegisters, smRegister)
	})
}

func TestABranchOfTheSourceTreeGetsTheHeldDatagram(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.host("stub").listens(r.g)
		r.ask("+S")
		r.wantArrival("up", "stub")
		r.arrives("side")
		r.want("^data", smData(63, "lan"))
	})
}

func TestNeverSwitch(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.config.Sparse.NeverSwitch = true
		r.begin()
		r.host("stub").listens(r.g)
		r.wantNative("up", "stub")
		r.want("S,G1")
		r.wantFlags(noEntry)

		r.config.Sparse.NeverSwitch = false
		r.reload()
		r.arrives("up")
		r.want("S,G1", smJoinSource)
	})
}

func TestSwitchAboveARate(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.config.Sparse.SPTThreshold = 100_000 // 12.5 datagrams a second
		r.begin()
		r.host("stub").listens(r.g)
		r.flows("up", time.Second/12, time.Minute)
		r.want("S,G1")
		if r.signals != 1 {
			r.t.Errorf("%d signals; the rate is to come from the counters", r.signals)
		}
		r.flows("up", time.Second/14, 2*time.Second)
		r.want("S,G1", smJoinSource)
		r.arrives("side")
		r.wantNative("side", "stub") // however slow it has become
	})
}

func TestATransitRouterDoesNotSwitch(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.ask("+*")
		r.wantNative("up", "lan")
		r.wantFlags(noEntry)
	})
}

func TestBothTreesFromOneNeighbor(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.routes[r.s] = r.toRP.gateway(30)
		r.begin()
		r.host("stub").listens(r.g)
		r.wantNative("up", "stub")
		r.wantFlags("spt")
		r.want("rpt")
	})
}

func TestBothTreesFromOneLink(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		other := r.peer("up", 8)
		r.routes[r.s] = other.gateway(30)
		r.begin()
		other.hello()
		r.ask("+S")
		r.host("stub").listens(r.g)
		r.wantNative("up", "lan stub") // whichever of the two forwards
		r.want("rpt")
		r.assertSource(other, 10)
		r.want(smTraffic, smPruneRPT)
	})
}
