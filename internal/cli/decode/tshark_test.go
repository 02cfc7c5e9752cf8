package decode_test

import (
	"bytes"
	"encoding/binary"
	"encoding/xml"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/gopacket/pcapgo"

	"ramify/internal/test/testenv"
)

// A node is a packet, a protocol or a field in tshark's PDML output.
type node struct {
	Name     string `xml:"name,attr"`
	Show     string `xml:"show,attr"`
	Pos      int    `xml:"pos,attr"`
	Children []node `xml:",any"`
}

// ignored are the fields of tshark that are not compared. All others are.
var ignored = strings.Fields(`
	pim.res_bytes pim.df_elect.rsvd pim.state_refresh_reserved pim.group_addr.flags.reserved
	pim.source_addr.flags.reserved igmp.reserved icmpv6.reserved icmpv6.code icmpv6.mld.flag.reserved
	igmp.aux_data_len icmpv6.mldr.mar.aux_data_len ` + // reserved
	`pim.unicast pim.addr_address_family pim.addr_encoding_type pim.ip_version pim.optionlength
	pim.group_addr.flags pim.source_addr.flags pim.register_flag icmpv6.mld.flag
	igmp.max_resp.exp igmp.max_resp.mant`) // other views of what is compared

// A view is what tshark makes of one packet.
type view struct {
	frame       int
	protocol    string
	fields      fields
	badChecksum bool
	message     []byte // from the PIM header to the end of the frame, for pcap files
}

func tshark(t *testing.T, capture []byte) []view {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "tshark"), "-n", "-r", "-", "-T", "pdml",
		"-J", "frame ip ipv6 pim igmp icmpv6", "-Y", "pim || igmp || icmpv6.type in {130, 131, 132, 143}")
	cmd.Stdin = bytes.NewReader(capture)
	out, err := cmd.Output()
	var pdml node
	if err == nil {
		err = xml.Unmarshal(out, &pdml)
	}
	if err != nil {
		t.Fatalf("tshark: %v", err)
	}
	frames := pcapFrames(capture)
	var views []view
	for _, packet := range pdml.Children {
		v := view{fields: fields{}}
		for _, layer := range packet.Children {
			protocol := map[string]string{"pim": "pim", "igmp": "igmp", "icmpv6": "mld"}[layer.Name]
			if protocol != "" && v.protocol == "" {
				v.protocol = protocol
				v.addMessage(layer, "")
				if protocol == "pim" && v.frame <= len(frames) {
					v.addBytes(frames[v.frame-1][layer.Pos:])
				}
			} else {
				v.addCarrier(layer)
			}
		}
		slices.Sort(v.fields["pim.optiontype"]) // the JSON does not keep their order
		if v.protocol == "igmp" && v.fields["igmp.type"][0] != "17" {
			delete(v.fields, "igmp.max_resp") // unused outside queries
		} else if v.protocol == "mld" && v.fields["icmpv6.type"][0] != "130" {
			delete(v.fields, "icmpv6.mld.maximum_response_delay")
		}
		views = append(views, v)
	}
	return views
}

// pcapFrames returns the frames of a pcap file, and nothing for pcapng.
func pcapFrames(capture []byte) (frames [][]byte) {
	r, err := pcapgo.NewReader(bytes.NewReader(capture))
	for err == nil {
		r.SetSnaplen(1 << 20)
		var b []byte
		if b, _, err = r.ReadPacketData(); err == nil {
			frames = append(frames, b)
		}
	}
	return frames
}

// addCarrier takes fields from the frame, its IP header and that in a Register.
func (v *view) addCarrier(layer node) {
	for _, n := range layer.Children {
		switch name := strings.Replace(n.Name, "ipv6.", "ip.", 1); name {
		case "frame.number":
			v.frame, _ = strconv.Atoi(n.Show)
		case "frame.time_epoch", "ip.src", "ip.dst":
			v.fields.text(name, n.Show)
		case "ip.ttl", "ip.hlim":
			if v.protocol == "" {
				v.fields.text("ip.ttl", n.Show)
			}
		}
	}
}

func (v *view) addMessage(n node, parent string) {
	name := strings.NewReplacer("join_ip6", "join_ip", "prune_ip6", "prune_ip", "_ip6", "", "_ipv6", "").Replace(n.Name)
	repeat := name == parent || name == "pim.source" && strings.HasSuffix(parent, "_ip")
	switch {
	case strings.HasSuffix(name, "sum.status"):
		v.badChecksum = n.Show != "1"
	case name == "" || name[0] == '_' || n.Show == "" || repeat || slices.Contains(ignored, name):
	case name == "pim.optionvalue":
		v.fields.text(name, strings.ReplaceAll(n.Show, ":", ""))
	default:
		if number, err := strconv.ParseInt(n.Show, 0, 64); err == nil {
			v.fields.number(name, number)
		} else {
			v.fields.text(name, n.Show)
		}
	}
	for _, child := range n.Children {
		if child.Name == "pim.optionlength" && child.Show == "0" {
			break // for an empty option 19, tshark reads a DR priority from what follows
		}
		v.addMessage(child, name)
	}
}

// addBytes reads the fields that tshark 4.0 does not show from their offsets in
// the RFCs' diagrams. They replace whatever another version shows instead.
func (v *view) addBytes(b []byte) {
	v.message = b
	maps.DeleteFunc(v.fields, func(name string, _ []string) bool { return strings.HasPrefix(name, "pim.bidir_") })
	switch subtype := b[1] >> 4; {
	case b[0] == 0x21:
		v.fields.count("bytes.packet_len", len(b)-8)
	case b[0] == 0x24:
		v.fields.flag("bytes.no_forward", b[1]&0x80 != 0)
	case b[0] == 0x2a && subtype >= 3:
		size := map[byte]int{1: 4, 2: 16}[b[4]]
		b = b[4+2+size+8+2:]
		target, _ := netip.AddrFromSlice(b[:size])
		v.fields.text("bytes.target", target.String())
		v.fields.number("bytes.target_preference", int64(binary.BigEndian.Uint32(b[size:])))
		v.fields.number("bytes.target_cost", int64(binary.BigEndian.Uint32(b[size+4:])))
		if subtype == 3 {
			v.fields.number("bytes.interval", int64(binary.BigEndian.Uint16(b[size+8:])))
		}
	}
}

// A dispute is a packet that tshark and decode do not both find valid.
type dispute string

const (
	// RFC 7761 4.9.3: a checksum over the whole Register "should also be accepted".
	wholeRegister dispute = "tshark accepts a Register's checksum only over its first 8 bytes"
	wrongChecksum dispute = "the checksum is wrong in every form that the RFC allows"
	// RFC 3973 4.7.8: a Graft has the fields of a Join/Prune.
	emptyGraft dispute = "tshark overlooks that the Graft ends after its header"
)

var disputes = map[string]map[int]dispute{
	"pim-packet-assortment.pcap": {
		110: emptyGraft, 228: emptyGraft,
		151: wrongChecksum, 196: wrongChecksum, 206: wrongChecksum,
		178: wholeRegister, 179: wholeRegister, 180: wholeRegister, 181: wholeRegister,
		182: wholeRegister, 183: wholeRegister, 184: wholeRegister, 185: wholeRegister,
		186: wholeRegister, 187: wholeRegister, 188: wholeRegister, 189: wholeRegister,
	},
}

// sumsUp reports whether b, sent in an IPv6 packet like o, has a right checksum.
func sumsUp(o object, b []byte) bool {
	src, dst := netip.MustParseAddr(o.Source), netip.MustParseAddr(o.Destination)
	sum := len(b) + 103
	for i, v := range slices.Concat(src.AsSlice(), dst.AsSlice(), b) {
		sum += int(v) << (8 * (1 - i%2))
	}
	return sum%0xffff == 0
}

// holds checks the verdicts on a packet, and the dispute's reason against its bytes.
func (d dispute) holds(o object, v view) bool {
	switch d {
	case wholeRegister:
		return o.Error == "" && o.Type == "register" && sumsUp(o, v.message) && !sumsUp(o, v.message[:8])
	case wrongChecksum:
		return strings.HasPrefix(o.Error, "bad checksum") && v.badChecksum && !sumsUp(o, v.message) && !sumsUp(o, v.message[:8])
	case emptyGraft:
		return strings.Contains(o.Error, "truncated") && len(v.message) == 4
	}
	return o.Error == "" && !v.badChecksum
}

// A tally counts what was compared.
type tally struct {
	packets, values int
	kinds           map[string]int // of packets compared in full
}

// compare checks that decode and tshark select the same frames of a capture and
// give them the same fields.
func (sum *tally) compare(t *testing.T, capture []byte, disputes map[int]dispute) {
	t.Helper()
	views := tshark(t, capture)
	got, err := objects(t, capture)
	if err != nil || len(got) != len(views) {
		t.Fatalf("decode found %d packets and tshark %d; error %v", len(got), len(views), err)
	}
	for i, o := range got {
		v, d := views[i], disputes[o.Frame]
		if o.Frame != v.frame || o.Protocol != v.protocol {
			t.Fatalf("decode has %s in frame %d where tshark has %s in frame %d", o.Protocol, o.Frame, v.protocol, v.frame)
		}
		if !d.holds(o, v) {
			t.Errorf("frame %d: error %q, bad checksum for tshark: %v; expected dispute: %q", o.Frame, o.Error, v.badChecksum, d)
			continue
		}
		ours := o.headerFields()
		if d == emptyGraft || o.Protocol == "pim" && o.Version == 1 {
			maps.DeleteFunc(v.fields, func(name string, _ []string) bool { return ours[name] == nil })
		} else {
			ours = o.fields()
			sum.kinds[strings.TrimSpace(fmt.Sprintf("%sv%d %s %s", o.Protocol, o.Version, o.Type, o.Subtype))]++
		}
		if diff := cmp.Diff(v.fields, ours); diff != "" {
			t.Errorf("frame %d, %s %s (-tshark +decode):\n%s", o.Frame, o.Protocol, o.Type, diff)
		}
		sum.packets++
		for _, values := range ours {
			sum.values += len(values)
		}
	}
}

func (sum *tally) require(t *testing.T, kinds ...string) {
	t.Helper()
	for _, typ := range pimTypes[:len(pimTypes)-1] {
		kinds = append(kinds, "pimv2 "+typ)
	}
	for _, subtype := range []string{"offer", "winner", "backoff", "pass"} {
		kinds = append(kinds, "pimv2 df-election "+subtype)
	}
	kinds = append(kinds, "igmpv1 query", "igmpv1 report", "igmpv2 query", "igmpv2 report", "igmpv2 leave",
		"igmpv3 query", "igmpv3 report", "mldv2 query", "mldv2 report")
	for _, kind := range kinds {
		if sum.kinds[kind] == 0 {
			t.Errorf("no %s was compared", kind)
		}
	}
	t.Logf("compared %d values in %d packets: %v", sum.values, sum.packets, sum.kinds)
}

func TestAgreesWithTsharkOnPublicCaptures(t *testing.T) {
	testenv.Tool(t, "tshark")
	files, err := filepath.Glob(filepath.Join(testenv.Capture(t, ""), "*", "*.pcap*"))
	if err != nil {
		t.Fatal(err)
	}
	sum := tally{kinds: map[string]int{}}
	for _, file := range files {
		capture, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		name := filepath.Base(file)
		t.Run(name, func(t *testing.T) { sum.compare(t, capture, disputes[name]) })
	}
	sum.require(t)
}

func TestAgreesWithTsharkOnSamples(t *testing.T) {
	sum := tally{kinds: map[string]int{}}
	sum.compare(t, pcapFile(linkRaw, samples()...), nil)
	sum.require(t, "mldv1 query", "mldv1 report", "mldv1 done")
}
