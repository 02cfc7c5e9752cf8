//go:build ignore

// Steers a port's frames three ways: routable multicast to the data socket of
// the queue, link-local PIM (and Auto-RP, if asked) to its priority socket, the
// rest to the kernel. Each VLAN is served or not, and so are untagged frames.
// The worker validates headers; this program reads only what it needs to choose.
// Built with OFFLOAD, it forwards some of the data itself.

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "sockets.h"

#define ALL_PIM_ROUTERS 0xe000000d
#define LINK_LOCAL_SCOPE 2
#define RP_ANNOUNCE 0xe0000127
#define RP_DISCOVERY 0xe0000128
#define AUTO_RP_PORT 496
#define FRAGMENT_OFFSET 0x1fff
#define VLANS 4096

struct sockets data SEC(".maps");
struct sockets priority SEC(".maps");

// Frames that arrived on a queue without a socket.
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} unserved SEC(".maps");

// What to do on each VLAN. Untagged frames have number zero.
struct role {
	__u8 served;
	__u8 auto_rp;	  // the control plane listens to it
	__u8 no_priority; // the kernel gets what the priority sockets would
	__u8 host_groups; // there are some in the map of that name
	__u8 shared;	  // the kernel gets all its data
	__u8 offload;	  // its flows may be in the maps of offload.h
	__u8 virtual;	  // its senders may leave UDP checksums unfinished
	__u8 input;	  // its number in those maps
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, VLANS);
	__type(key, __u32);
	__type(value, struct role);
} roles SEC(".maps");

// The groups that this machine's programs have joined, and the MAC addresses that
// stacked devices listen to. XDP cannot clone, so their packets go to the kernel,
// and the router reads them from a packet socket.
struct membership {
	__u32 vlan;
	__u8 group[16]; // IPv4 takes the first four, and a MAC address the first six
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 4096);
	__type(key, struct membership);
	__type(value, __u8);
} host_groups SEC(".maps");

struct tagged_ethhdr {
	__u8 addresses[2 * ETH_ALEN];
	__be16 tpid, tci, proto;
};

enum target { KERNEL, DATA, PRIORITY };

static __always_inline int is_auto_rp(struct iphdr *ip, void *end)
{
	struct udphdr *udp = (void *)ip + ip->ihl * 4;
	return ip->protocol == IPPROTO_UDP && !(ip->frag_off & bpf_htons(FRAGMENT_OFFSET)) &&
	       (void *)(udp + 1) <= end && udp->dest == bpf_htons(AUTO_RP_PORT);
}

static __always_inline enum target ipv4(struct iphdr *ip, void *end, struct role *role, struct membership *m)
{
	if ((void *)(ip + 1) > end)
		return KERNEL;

	__u32 group = bpf_ntohl(ip->daddr);
	if (group == ALL_PIM_ROUTERS && ip->protocol == IPPROTO_PIM)
		return PRIORITY;
	if (group >> 28 != 0xe || group >> 8 == 0xe00000)
		return KERNEL;
	if ((group == RP_ANNOUNCE || group == RP_DISCOVERY) && role->auto_rp && is_auto_rp(ip, end))
		return PRIORITY;
	__builtin_memcpy(m->group, &ip->daddr, sizeof(ip->daddr));
	// The host needs IGMP too. The router reads it from a packet socket.
	return ip->protocol == IPPROTO_IGMP ? KERNEL : DATA;
}

static __always_inline enum target ipv6(struct ipv6hdr *ip, void *end, struct membership *m)
{
	if ((void *)(ip + 1) > end || ip->daddr.s6_addr[0] != 0xff)
		return KERNEL;

	__be32 *group = ip->daddr.in6_u.u6_addr32;
	__u8 protocol = ip->nexthdr, *options = (void *)(ip + 1);
	int fragment_of_pim = protocol == IPPROTO_FRAGMENT && (void *)(options + 1) <= end && options[0] == IPPROTO_PIM;
	if ((protocol == IPPROTO_PIM || fragment_of_pim) && group[0] == bpf_htonl(0xff020000) &&
	    !group[1] && !group[2] && group[3] == bpf_htonl(0xd))
		return PRIORITY;
	if ((ip->daddr.s6_addr[1] & 0x0f) <= LINK_LOCAL_SCOPE)
		return KERNEL;
	__builtin_memcpy(m->group, group, sizeof(m->group));

	// MLD may be sent to the group itself: ICMPv6 with a hop limit of one.
	if (protocol == IPPROTO_HOPOPTS && (void *)(options + 1) <= end)
		protocol = options[0];
	return protocol == IPPROTO_ICMPV6 && ip->hop_limit == 1 ? KERNEL : DATA;
}

static __always_inline int redirect(struct sockets *to, __u32 queue)
{
	if (bpf_redirect_map(to, queue, XDP_DROP) == XDP_REDIRECT)
		return XDP_REDIRECT;

	__u32 zero = 0;
	__u64 *count = bpf_map_lookup_elem(&unserved, &zero);
	if (count)
		++*count;
	return XDP_DROP;
}

// A tag that has only a priority puts its frame on no VLAN (802.1Q 9.6).
static __always_inline void remove_tag(struct xdp_md *ctx, struct tagged_ethhdr *eth)
{
	const int tag = sizeof(*eth) - ETH_HLEN;
	__builtin_memmove((void *)eth + tag, eth, sizeof(eth->addresses));
	bpf_xdp_adjust_head(ctx, tag); // cannot fail: an IP header follows
}

static __always_inline int is_shared(struct role *role, struct membership *m, struct tagged_ethhdr *eth)
{
	if (!role->host_groups)
		return role->shared;

	struct membership mac = {.vlan = m->vlan};
	__builtin_memcpy(mac.group, eth->addresses, ETH_ALEN);
	return role->shared || bpf_map_lookup_elem(&host_groups, m) || bpf_map_lookup_elem(&host_groups, &mac);
}

#ifdef OFFLOAD
#include "offload.h"
#endif

SEC("xdp")
int ramify(struct xdp_md *ctx)
{
	struct tagged_ethhdr *eth = (void *)(long)ctx->data;
	void *end = (void *)(long)ctx->data_end;
	if (is_piece(ctx))
		return XDP_DROP;
	if ((void *)(eth + 1) > end)
		return XDP_PASS;

	int tagged = eth->tpid == bpf_htons(ETH_P_8021Q);
	__be16 proto = tagged ? eth->proto : eth->tpid;
	void *ip = (void *)eth + (tagged ? sizeof(*eth) : ETH_HLEN);
	struct membership m = {.vlan = tagged ? bpf_ntohs(eth->tci) % VLANS : 0};
	struct role *role = bpf_map_lookup_elem(&roles, &m.vlan);
	if (!role || !role->served)
		return XDP_PASS;

	enum target target = KERNEL;
	if (proto == bpf_htons(ETH_P_IP))
		target = ipv4(ip, end, role, &m);
	else if (proto == bpf_htons(ETH_P_IPV6))
		target = ipv6(ip, end, &m);
	if (target == KERNEL || (target == PRIORITY && role->no_priority) || (target == DATA && is_shared(role, &m, eth)))
		return XDP_PASS;

#ifdef OFFLOAD
	if (target == DATA && offload(ctx, role, tagged ? sizeof(*eth) : ETH_HLEN, proto == bpf_htons(ETH_P_IP)))
		return XDP_REDIRECT;
	eth = (void *)(long)ctx->data;
	if ((void *)(eth + 1) > (void *)(long)ctx->data_end)
		return XDP_PASS; // never, but the frame may have been trimmed
#endif
	if (tagged && !m.vlan)
		remove_tag(ctx, eth);
	if (target == DATA)
		return redirect(&data, ctx->rx_queue_index);
	return redirect(&priority, ctx->rx_queue_index);
}
