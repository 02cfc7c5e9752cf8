// Forwards the flows that the router has put in the maps below, which all its devices
// share. It makes the checks and changes of a worker's admit, and leaves to the
// workers every packet that fails one, so that they alone drop and explain.

#define ETH_LEAST_PACKET (ETH_ZLEN - ETH_HLEN)
#define MAX_TRAILER 256
#define MAX_PACKET 3400 // with its headroom, a copy must fit a page
#define MORE_FRAGMENTS 0x2000

// How a flow arrives.
struct way {
	__u16 input;
	__u8 ttl, zero;
};

struct flow4 {
	__u8 source[4], group[4];
	struct way way;
};

struct flow6 {
	__u8 source[16], group[16];
	struct way way;
};

// The loader sets the number of entries of these four maps.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1);
	__type(key, struct flow4);
	__type(value, __u32); // into slots
} flows4 SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1);
	__type(key, struct flow6);
	__type(value, __u32);
} flows6 SEC(".maps");

// The router changes a verdict by one store, and reads the counters in place.
struct slot {
	__u64 verdict; // the longest packet, and above those 32 bits the fanout; zero for the workers
	__u64 packets, bytes;
	__u64 trailers, padding; // bytes behind the packets, as they came and as they left
	__u64 checksums;
	__u64 unused[2];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct slot);
} slots SEC(".maps");

struct fanout {
	__uint(type, BPF_MAP_TYPE_DEVMAP);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct bpf_devmap_val));
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, struct fanout);
} fanouts SEC(".maps");

// No flow is forwarded from the earlier of these times on.
struct limits {
	__u64 alive, leased;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct limits);
} limits SEC(".maps");

#define READ_ONCE(x) (*(volatile typeof(x) *)&(x))

static __always_inline __u16 fold(__u64 sum)
{
	sum = (sum >> 32) + (sum & 0xffffffff);
	sum = (sum >> 16) + (sum & 0xffff);
	sum = (sum >> 16) + (sum & 0xffff);
	return (sum >> 16) + sum;
}

// What the headers say of a packet.
struct packet {
	__u32 *slot;
	__u32 length;
	__u32 udp; // where in it a datagram with an unfinished checksum starts, or zero
};

// A sender on this machine may leave just the sum of the pseudo-header in the checksum.
static __always_inline void find_unfinished(struct packet *p, void *ip, __u32 header, void *end, __u64 addresses)
{
	struct udphdr *udp = ip + header;
	if (p->length >= header + sizeof(*udp) && (void *)(udp + 1) <= end &&
	    udp->check == fold(addresses + bpf_htons(IPPROTO_UDP) + bpf_htons(p->length - header)))
		p->udp = header;
}

static __always_inline void inspect4(struct packet *p, struct iphdr *ip, void *end, struct role *role)
{
	if ((void *)(ip + 1) > end || ip->version != 4 || ip->ihl < 5)
		return;

	__u32 *words = (void *)ip, header = ip->ihl * 4;
	__u64 addresses = (__u64)words[3] + words[4], sum = addresses + words[0] + words[1] + words[2];
	for (__u32 i = 5; i < 15 && i < ip->ihl; i++) {
		__u32 *option = words + i;
		barrier_var(option); // or the compiler compares in a way that the verifier refuses
		if ((void *)(option + 1) > end)
			return;
		sum += *option;
	}
	p->length = bpf_ntohs(ip->tot_len);
	if (fold(sum) != 0xffff || p->length < header)
		return;

	if (role->virtual && ip->protocol == IPPROTO_UDP && !(ip->frag_off & bpf_htons(MORE_FRAGMENTS | FRAGMENT_OFFSET)))
		find_unfinished(p, ip, header, end, addresses);
	struct flow4 flow __attribute__((aligned(8))) = {.way = {role->input, ip->ttl}};
	*(__u32 *)flow.source = words[3];
	*(__u32 *)flow.group = words[4];
	p->slot = bpf_map_lookup_elem(&flows4, &flow);
	asm volatile("" ::: "memory"); // or the compiler makes one call for both maps, which the kernel cannot inline
}

static __always_inline void inspect6(struct packet *p, struct ipv6hdr *ip, void *end, struct role *role)
{
	if ((void *)(ip + 1) > end || ip->version != 6)
		return;
	if (role->virtual && (ip->nexthdr == IPPROTO_HOPOPTS || ip->nexthdr == IPPROTO_DSTOPTS))
		return; // an unfinished checksum may lie behind any number of them

	struct flow6 flow __attribute__((aligned(8))) = {.way = {role->input, ip->hop_limit}};
	__u32 *words = (void *)&ip->saddr;
	__u64 addresses = 0;
	for (int i = 0; i < 8; i++)
		addresses += ((__u32 *)&flow)[i] = words[i];
	p->length = sizeof(*ip) + bpf_ntohs(ip->payload_len);
	if (role->virtual && ip->nexthdr == IPPROTO_UDP)
		find_unfinished(p, ip, sizeof(*ip), end, addresses);
	p->slot = bpf_map_lookup_elem(&flows6, &flow);
}

// finish_udp completes the checksum of a datagram in a frame. It is global, so that the
// verifier follows its loop just once.
__noinline int finish_udp(struct xdp_md *ctx, __u32 start, __u32 length)
{
	__be32 piece[32];
	__u32 sum = 0;
	for (__u32 done = 0; done < MAX_PACKET && done < length; done += sizeof(piece)) {
		__u64 size = length - done;
		if (size >= sizeof(piece))
			size = sizeof(piece);
		else
			__builtin_memset(piece, 0, sizeof(piece));
		__u64 last = size - 1; // before Linux 6.8 the verifier learns nothing from size != 0
		barrier_var(last);
		if (last >= sizeof(piece) || bpf_xdp_load_bytes(ctx, start + done, piece, last + 1))
			return -1;
		sum = bpf_csum_diff(NULL, 0, piece, sizeof(piece), sum);
	}
	__u16 check = ~fold(sum);
	if (!check)
		check = 0xffff; // RFC 768: zero means none
	return bpf_xdp_store_bytes(ctx, start + __builtin_offsetof(struct udphdr, check), &check, sizeof(check));
}

// fit leaves behind a packet nothing but the zeros that fill the least frame.
static __always_inline int fit(struct xdp_md *ctx, int trailer, int padding)
{
	return (trailer && bpf_xdp_adjust_tail(ctx, -trailer)) || (padding && bpf_xdp_adjust_tail(ctx, padding));
}

// rewrite makes the changes that all copies share, in a frame without a tag.
static __always_inline int rewrite(struct xdp_md *ctx)
{
	struct ethhdr *eth = (void *)(long)ctx->data;
	struct iphdr *ip = (void *)(eth + 1);
	struct ipv6hdr *ip6 = (void *)(eth + 1);
	if ((void *)(ip6 + 1) > (void *)(long)ctx->data_end)
		return -1; // never: the least frame is longer

	if (eth->h_proto == bpf_htons(ETH_P_IP)) {
		__u32 check = bpf_ntohs(ip->check) + 0x0100; // RFC 1624, for a TTL less by one
		ip->ttl--;
		ip->check = bpf_htons(check + ((check + 1) >> 16));
		*(__be16 *)eth->h_dest = bpf_htons(0x0100);
		*(__be32 *)(eth->h_dest + 2) = bpf_htonl(0x5e000000) | (ip->daddr & bpf_htonl(0x7fffff));
	} else {
		ip6->hop_limit--;
		*(__be16 *)eth->h_dest = bpf_htons(0x3333);
		*(__be32 *)(eth->h_dest + 2) = ip6->daddr.in6_u.u6_addr32[3];
	}
	return 0;
}

static __always_inline int in_force(void)
{
	__u32 zero = 0;
	struct limits *l = bpf_map_lookup_elem(&limits, &zero);
	__u64 now = bpf_ktime_get_coarse_ns();
	if (!l || now >= READ_ONCE(l->alive))
		return 0;

	// That clock stands while a tick is late, so near the end of a lease the exact one decides.
	const __u64 near = 250 * 1000 * 1000;
	__u64 leased = READ_ONCE(l->leased);
	return now + near < leased || bpf_ktime_get_ns() < leased;
}

// offload takes a frame of routable multicast, whose packet starts at an offset. It
// returns whether it has redirected it; if not, the packet is as it came.
static __always_inline int offload(struct xdp_md *ctx, struct role *role, __u32 start, int is_ipv4)
{
	struct tagged_ethhdr *eth = (void *)(long)ctx->data;
	void *end = (void *)(long)ctx->data_end;
	struct packet p = {};
	if (!role->offload || (void *)(eth + 1) > end || !(eth->addresses[0] & 1))
		return 0;
	if (is_ipv4)
		inspect4(&p, (void *)eth + start, end, role);
	else
		inspect6(&p, (void *)eth + start, end, role);

	struct slot *slot = p.slot ? bpf_map_lookup_elem(&slots, p.slot) : NULL;
	if (!slot)
		return 0;
	__u64 verdict = READ_ONCE(slot->verdict);
	__u32 number = verdict >> 32, frame = end - (void *)eth, trailer = frame - start - p.length;
	if (p.length > (__u32)verdict || trailer > MAX_TRAILER || !in_force())
		return 0;
	if (trailer && frame != bpf_xdp_get_buff_len(ctx))
		return 0; // it goes on in another buffer
	void *fanout = bpf_map_lookup_elem(&fanouts, &number);
	__u32 padding = p.length < ETH_LEAST_PACKET ? ETH_LEAST_PACKET - p.length : 0;
	if (!fanout || fit(ctx, trailer, padding) || (p.udp && finish_udp(ctx, start + p.udp, p.length - p.udp)))
		return 0;

	eth = (void *)(long)ctx->data;
	if (start > ETH_HLEN && (void *)(eth + 1) <= (void *)(long)ctx->data_end)
		remove_tag(ctx, eth);
	if (rewrite(ctx))
		return 0;
	__sync_fetch_and_add(&slot->bytes, p.length);
	if (trailer | padding | p.udp) {
		__sync_fetch_and_add(&slot->trailers, trailer);
		__sync_fetch_and_add(&slot->padding, padding);
		__sync_fetch_and_add(&slot->checksums, p.udp != 0);
	}
	__sync_fetch_and_add(&slot->packets, 1);
	bpf_redirect_map(fanout, 0, BPF_F_BROADCAST); // which cannot fail
	return 1;
}

// The device's own address.
struct address {
	__u16 words[ETH_ALEN / 2];
} own_mac;

// egress runs on each copy that leaves the device. The kernel runs one such program
// for all of a device's frames, so it cannot give them different tags.
SEC("xdp/devmap")
int egress(struct xdp_md *ctx)
{
	struct address *addresses = (void *)(long)ctx->data;
	if ((void *)(addresses + 2) <= (void *)(long)ctx->data_end)
		addresses[1] = own_mac;
	return XDP_PASS;
}
