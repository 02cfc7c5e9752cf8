package guest

import "testing"

func TestWithdrawalsSpareWhatStays(t *testing.T) {
	const running = `Building configuration...

Current configuration:
!
frr version 8.4.4
hostname (none)
no ipv6 forwarding
ip pim rp 10.0.0.1 239.0.0.0/8
ip pim rp 10.0.0.2 238.0.0.0/8
!
interface a
 ip pim
 no ip pim bsm
exit
!
interface b
 ip pim
 ip pim drpriority 7
exit
!
end
`
	got := withdrawals(running, FRRInterface("a", "ip  pim")+"ip pim rp 10.0.0.1 239.0.0.0/8")
	want := FRRInterface("b", "no ip pim drpriority 7") + FRRInterface("b", "no ip pim") +
		FRRInterface("a", "ip pim bsm") + "no ip pim rp 10.0.0.2 238.0.0.0/8\n"
	if got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}
