// What every program that feeds AF_XDP sockets has. Package xdp fills the maps.

#define MAX_QUEUES 1024

struct sockets {
	__uint(type, BPF_MAP_TYPE_XSKMAP);
	__uint(max_entries, MAX_QUEUES);
	__type(key, __u32);
	__type(value, __u32);
};

// In zero-copy mode some drivers let the NIC spread a frame that exceeds the MTU
// over several buffers, and then show each to the program as a frame of its own.
// Every piece but the last fills its buffer, which no frame within the MTU does.
struct split {
	__u32 least, most; // the lengths of a full buffer; zero if the queue never splits
	__u64 continued;   // the previous piece was full
	__u64 dropped;	   // frames, not pieces
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_QUEUES);
	__type(key, __u32);
	__type(value, struct split);
} splits SEC(".maps");

static __always_inline int is_piece(struct xdp_md *ctx)
{
	__u32 queue = ctx->rx_queue_index;
	struct split *s = bpf_map_lookup_elem(&splits, &queue);
	if (!s || !s->most)
		return 0;

	__u32 length = ctx->data_end - ctx->data;
	int full = length >= s->least && length <= s->most, continues = s->continued;
	s->continued = full;
	if (full && !continues)
		s->dropped++;
	return full || continues;
}
