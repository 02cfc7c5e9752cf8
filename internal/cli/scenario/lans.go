package scenario

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"ramify/internal/lab"
	"ramify/internal/table"
)

// lanBurst is how many datagrams of each source showLANs follows.
const lanBurst = 20

// showLANs waits until each source's datagrams cross exactly the LANs that its
// host is mapped to, once each, and prints what captures of the LANs counted.
func (t *run) showLANs(sources []source, want map[string][]string) {
	var lans []*lab.Link
	header := []string{"FROM", "GROUP", "SENT"}
	for _, link := range t.Links {
		if link.Switch != nil {
			lans, header = append(lans, link), append(header, "ON "+strings.ToUpper(link.Name))
			t.capture(link)
		}
	}
	var copies [][]int // by source and LAN
	t.await(fmt.Sprint("the sources to cross just ", want), func() bool {
		if copies = t.countBursts(sources, lans); t.err != nil {
			return true
		}
		for i, s := range sources {
			for j, link := range lans {
				if wanted := slices.Contains(want[s.host], link.Name); wanted && copies[i][j] != lanBurst || !wanted && copies[i][j] != 0 {
					return false
				}
			}
		}
		return true
	})
	t.do(func() error {
		rows := table.New(t.Out, header...)
		for i, s := range sources {
			row := []string{s.host, s.Group.String(), strconv.Itoa(lanBurst)}
			for _, n := range copies[i] {
				row = append(row, strconv.Itoa(n))
			}
			rows.Row(row...)
		}
		return rows.Close()
	})
}

func (t *run) capture(link *lab.Link) {
	t.do(func() (err error) {
		if t.captures[link] == nil {
			t.captures[link], err = link.Capture()
		}
		return err
	})
}

// countBursts sends a burst from each source, and counts its copies on each LAN.
// One that is slow to cross spoils the count, and the caller tries again.
func (t *run) countBursts(sources []source, lans []*lab.Link) (copies [][]int) {
	const crossing = 100 * time.Millisecond
	before := map[*lab.Link]int{}
	for _, link := range lans {
		before[link] = len(t.captures[link].Frames())
	}
	for _, s := range sources {
		t.do(func() error { return s.Send(lanBurst) })
	}
	time.Sleep(crossing)
	for _, s := range sources {
		var row []int
		for _, link := range lans {
			row = append(row, s.datagramsIn(t.captures[link].Frames()[before[link]:]))
		}
		copies = append(copies, row)
	}
	return copies
}

func (s source) datagramsIn(frames []lab.Frame) (n int) {
	for _, frame := range frames {
		if p := frame.Packet(); p.TransportLayer() != nil {
			from, to := p.NetworkLayer().NetworkFlow().Endpoints()
			if bytes.Equal(from.Raw(), s.Source.AsSlice()) && bytes.Equal(to.Raw(), s.Group.AsSlice()) {
				n++
			}
		}
	}
	return n
}
