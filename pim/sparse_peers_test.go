package pim_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim/wire"
)

// The tests of what sparse mode does for the sake of other implementations.

func TestTheRPFinishesAChecksumThatWasLeftToANIC(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.beRP()
		r.begin()
		r.ask("+*")
		r.number = 7
		packet := r.datagram(r.s, r.g, 63)
		udp := packet[r.plan.Family.HeaderLen():]
		binary.BigEndian.PutUint16(udp[4:], uint16(len(udp)))
		pseudo := inet.PseudoHeader(r.s, r.g, inet.UDP, len(udp))

		for field, sound := range map[uint16]bool{pseudo.Fold(): true, pseudo.Fold() + 1: false} {
			var got []byte
			r.onForward = func(p []byte) { got = p[r.plan.Family.HeaderLen():] }
			binary.BigEndian.PutUint16(udp[6:], field)
			r.unicast(r.dr(), r.rpa, &wire.Register{Packet: packet})
			if len(got) != len(udp) || (pseudo.Add(got).Checksum() == 0) != sound {
				r.t.Errorf("a datagram with the checksum %#x left as %.8x", field, got)
			}
		}
	})
}

func TestATriggeredPruneComesWithAJoinOfTheSharedTree(t *testing.T) {
	inSparseMode(t, func(r *smRig) {
		r.begin()
		r.ask("+*")
		r.want(joinPrunes, smJoinShared)
		const few = 32
		for n := 1; n <= 2*few; n++ {
			r.s = r.remote(fmt.Sprint("S", n), 100+n)
			r.wait(100 * time.Millisecond)
			r.ask("-S,rpt")
			joins, prunes := 0, 1
			if n <= few {
				joins, prunes = 1, n // since the Join cancels those that it leaves out
			}
			got := r.take(joinPrunes)
			if len(got) != 1 || strings.Count(got[0], "Join(*") != joins || strings.Count(got[0], ",rpt)") != prunes {
				r.t.Fatalf("source %d: want %d Joins and %d Prunes in a message, got %q", n, joins, prunes, got)
			}
		}
	})
}
