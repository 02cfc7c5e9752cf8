package daemon

import (
	"errors"
	"time"

	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/router/bfd"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/status"
)

func (in *instance) startBFD() {
	host := bfd.Host{Iface: in.inbox.device, Changed: in.inbox.liveness, Log: in.log, VRF: in.vrf.index, Owners: &in.bfdOwners, Refused: func(on mfib.Iface, why error) {
		if errors.Is(why, bfd.ErrNoSession) {
			in.inbox.refuse(on, noBFDSession)
		} else {
			in.inbox.refuse(on, malformed)
		}
	}}
	for f := range in.bfd {
		in.bfd[f] = bfd.NewService(inet.Family(f), host)
	}
}

func (in *instance) watch(w pim.Watch) {
	service, key, p := in.bfd[inet.FamilyOf(w.Neighbor)], bfd.Key{Iface: w.Iface, Neighbor: w.Neighbor}, in.ports[w.Iface]
	if w.Interval == 0 {
		service.Unwatch(key)
	} else if err := service.Watch(key, p.link.Index, w.Self, w.Interval); err != nil {
		p.sendFailed(err)
	}
}

func (in *instance) bfdSessions() (rows []api.BFDSession) {
	for _, service := range in.bfd {
		for _, s := range service.Sessions() {
			rows = append(rows, api.BFDSession{
				Interface: in.ports[s.Iface].name, Neighbor: s.Neighbor, State: s.State, Cause: s.Cause, Following: s.Following,
				Interval: status.SecondsOf(s.Interval), Detection: status.SecondsOf(s.Detection),
				Uptime: status.SecondsOf(time.Since(s.Since)), Failures: s.Failures,
			})
		}
	}
	return rows
}
