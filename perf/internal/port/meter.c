//go:build ignore

// The receiving ends of the test tools. Both programs take the time of arrival
// here, so that no figure includes the wait for a process to wake.

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "../../../internal/linux/xdp/sockets.h"

// As in package packet.
#define STAMP_MAGIC 0x526d
struct stamp {
	__be16 magic, run;
	__be32 flow, sequence;
	__be16 sent_high;
	__be32 sent_low;
} __attribute__((packed));

// As in package hist.
#define SUB_BITS 5
#define BUCKETS 1024
#define LONGEST ((1ULL << ((BUCKETS >> SUB_BITS) + SUB_BITS - 1)) - 1)

enum depth { COUNT, ORDER, TIME };

struct settings {
	__u64 epoch; // Unix time less the monotonic clock, in nanoseconds
	__u32 run, depth; // for meter
} settings;

struct tally {
	__u64 packets, bytes, ttl;
	__u64 stale, flows;
	__u64 first, last;
	__u64 timed, least, most, sum;
	__u64 latency[BUCKETS];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct tally);
} tallies SEC(".maps");

// The newest packet of each flow. One of another run counts as none.
struct newest {
	__u32 run, sequence;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1); // the loader sets it
	__type(key, __u32);
	__type(value, struct newest);
} flows SEC(".maps");

// What steer takes. IPv4 is mapped into IPv6.
struct group {
	__u32 bits;
	__be32 address[4];
};

struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1 << 20);
	__type(key, struct group);
	__type(value, __u8);
} groups SEC(".maps");

struct sockets sockets SEC(".maps");

// count takes the length of the IP packet, since a jumbo frame may be in pieces.
static __always_inline struct tally *count(struct xdp_md *ctx, __u32 packet)
{
	__u32 zero = 0, first = ctx->data_end - ctx->data, whole = ETH_HLEN + packet;
	struct tally *t = bpf_map_lookup_elem(&tallies, &zero);
	if (t) {
		t->packets++;
		t->bytes += (first > whole ? first : whole) + ETH_FCS_LEN;
	}
	return t;
}

static __always_inline __u32 ip_length(struct iphdr *ip)
{
	return ip->version == 4 ? bpf_ntohs(ip->tot_len) : sizeof(struct ipv6hdr) + bpf_ntohs(((struct ipv6hdr *)ip)->payload_len);
}

static __always_inline __u64 arrive(struct tally *t)
{
	t->last = bpf_ktime_get_ns() + settings.epoch;
	if (!t->first)
		t->first = t->last;
	return t->last;
}

static __always_inline void check_order(struct tally *t, struct stamp *s)
{
	__u32 flow = bpf_ntohl(s->flow), sequence = bpf_ntohl(s->sequence);
	struct newest *newest = bpf_map_lookup_elem(&flows, &flow);

	if (newest && newest->run != settings.run) {
		*newest = (struct newest){ settings.run, sequence };
		t->flows++;
	} else if (newest && (__s32)(sequence - newest->sequence) > 0) {
		newest->sequence = sequence;
	} else {
		t->stale++;
	}
}

static __always_inline __u32 bucket(__u64 age)
{
	__u32 shift = 0;
	for (__u32 step = 16; step; step /= 2)
		if (age >> (shift + step) >> SUB_BITS)
			shift += step;
	return (shift << SUB_BITS) + (age >> shift);
}

static __always_inline void time(struct tally *t, struct stamp *s)
{
	__u64 sent = (__u64)bpf_ntohs(s->sent_high) << 32 | bpf_ntohl(s->sent_low);
	__u64 age = (arrive(t) - sent) << 16 >> 16;
	if (age > LONGEST)
		return; // the clock was stepped

	if (!t->timed++ || age < t->least)
		t->least = age;
	if (age > t->most)
		t->most = age;
	t->sum += age;
	t->latency[bucket(age) & (BUCKETS - 1)]++;
}

// meter drops every stamped packet, and measures those of one run.
SEC("xdp")
int meter(struct xdp_md *ctx)
{
	struct ethhdr *eth = (void *)(long)ctx->data;
	void *end = (void *)(long)ctx->data_end;
	struct iphdr *ip = (void *)(eth + 1);
	struct ipv6hdr *ip6 = (void *)(eth + 1);
	struct udphdr *udp;
	__u8 ttl;

	if (is_piece(ctx))
		return XDP_DROP;
	if ((void *)(ip + 1) > end)
		return XDP_PASS;
	if (eth->h_proto == bpf_htons(ETH_P_IP) && ip->ihl == 5 && ip->protocol == IPPROTO_UDP)
		udp = (void *)(ip + 1), ttl = ip->ttl;
	else if (eth->h_proto == bpf_htons(ETH_P_IPV6) && ip6->nexthdr == IPPROTO_UDP)
		udp = (void *)(ip6 + 1), ttl = ip6->hop_limit;
	else
		return XDP_PASS;

	struct stamp *s = (void *)(udp + 1);
	if ((void *)(s + 1) > end || s->magic != bpf_htons(STAMP_MAGIC))
		return XDP_PASS;
	struct tally *t = bpf_ntohs(s->run) == settings.run ? count(ctx, ip_length(ip)) : NULL;
	if (!t)
		return XDP_DROP;

	t->ttl = ttl;
	if (settings.depth >= ORDER)
		check_order(t, s);
	if (settings.depth >= TIME)
		time(t, s);
	return XDP_DROP;
}

static __always_inline int wanted4(struct iphdr *ip)
{
	struct group group = { 128, { 0, 0, bpf_htonl(0xffff), ip->daddr } };
	return ip->protocol != IPPROTO_IGMP && bpf_map_lookup_elem(&groups, &group);
}

static __always_inline int wanted6(struct ipv6hdr *ip, void *end)
{
	__u8 *options = (void *)(ip + 1);
	struct group group = { 128 };

	// MLD may be sent to the group itself.
	if ((void *)(options + 1) > end || (ip->nexthdr == IPPROTO_HOPOPTS && options[0] == IPPROTO_ICMPV6))
		return 0;
	__builtin_memcpy(group.address, &ip->daddr, sizeof(group.address));
	return bpf_map_lookup_elem(&groups, &group) != NULL;
}

// steer counts the data of some groups, and hands it to the socket of its queue
// if there is one, with the time of arrival in place of its first eight bytes.
SEC("xdp")
int steer(struct xdp_md *ctx)
{
	struct ethhdr *eth = (void *)(long)ctx->data;
	void *end = (void *)(long)ctx->data_end;
	struct iphdr *ip = (void *)(eth + 1);

	if (is_piece(ctx))
		return XDP_DROP;
	if ((void *)(ip + 1) > end)
		return XDP_PASS;
	if (eth->h_proto == bpf_htons(ETH_P_IP) ? !wanted4(ip) : eth->h_proto != bpf_htons(ETH_P_IPV6) || !wanted6((void *)(eth + 1), end))
		return XDP_PASS;

	struct tally *t = count(ctx, ip_length(ip));
	if (!t)
		return XDP_DROP;
	__u64 now = arrive(t);
	__builtin_memcpy(eth, &now, sizeof(now));
	return bpf_redirect_map(&sockets, ctx->rx_queue_index, XDP_DROP);
}
