package xdp

import (
	"errors"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A device reaches the settings of one network device from any thread, whatever
// namespace that is in, and whatever the device is called by then.
type device struct {
	index   int
	netlink *netlink.Handle
	ethtool *ethtool.Ethtool
	restore map[string]bool // the features that close turns back on
}

var errNoDevice = errors.New("no such device")

func openDevice(index int) (*device, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	d := &device{index: index, netlink: handle, restore: map[string]bool{}}
	if _, err = d.attrs(); err == nil {
		d.ethtool, err = ethtool.NewEthtool()
	}
	if err != nil {
		handle.Close()
		return nil, err
	}
	return d, nil
}

func (d *device) link() (netlink.Link, error) {
	link, err := d.netlink.LinkByIndex(d.index)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		return nil, errNoDevice
	}
	return link, err
}

func (d *device) attrs() (*netlink.LinkAttrs, error) {
	link, err := d.link()
	if err != nil {
		return nil, err
	}
	return link.Attrs(), nil
}

func (d *device) driver() (Driver, error) {
	link, err := d.link()
	if err != nil {
		return Driver{}, err
	}
	return ReadDriver(link, d.ethtool)
}

// A Layout is what a device's sockets have to suit.
type Layout struct {
	RX, TX int  // queues
	Exact  bool // otherwise those are the queues allocated, not those in use
	Ring   int  // entries of the NIC's own RX ring
	MTU    int
}

// ReadLayout asks about a device.
func ReadLayout(attrs *netlink.LinkAttrs, tool *ethtool.Ethtool) Layout {
	const usualRing = 1024 // for a driver that does not say
	l := Layout{RX: max(attrs.NumRxQueues, 1), TX: max(attrs.NumTxQueues, 1), Ring: usualRing, MTU: attrs.MTU}
	if c, err := tool.GetChannels(attrs.Name); err == nil && c.RxCount+c.CombinedCount > 0 {
		l.RX, l.TX, l.Exact = int(c.RxCount+c.CombinedCount), int(c.TxCount+c.CombinedCount), true
	}
	if r, err := tool.GetRing(attrs.Name); err == nil && r.RxPending > 0 {
		l.Ring = int(r.RxPending)
	}
	return l
}

func (d *device) layout() (Layout, error) {
	attrs, err := d.attrs()
	if err != nil {
		return Layout{}, err
	}
	return ReadLayout(attrs, d.ethtool), nil
}

// Up reports whether the device is up and has a carrier. Any goroutine may call it.
func (a *Attachment) Up() bool {
	const working = unix.IFF_UP | unix.IFF_LOWER_UP
	attrs, err := a.device.attrs()
	return err == nil && attrs.RawFlags&working == working
}

// Unsent returns how many frames the device has dropped on their way out, whoever sent them.
func (a *Attachment) Unsent() (uint64, error) {
	attrs, err := a.device.attrs()
	if err != nil || attrs.Statistics == nil {
		return 0, err
	}
	return attrs.Statistics.TxDropped, nil
}

// keepVLANTags stops the device from stripping tags before XDP sees them, which
// would pass the multicast of every VLAN off as untagged.
//
// It cannot help a veth whose peer hands the tag over beside the frame. There
// the peer needs tx-vlan-hw-insert off.
func (d *device) keepVLANTags() error {
	attrs, err := d.attrs()
	if err != nil {
		return err
	}
	features, _ := d.ethtool.FeaturesWithState(attrs.Name) // without features it does not strip
	off := map[string]bool{}
	for _, stripping := range []string{"rx-vlan-hw-parse", "rx-vlan-stag-hw-parse"} {
		if f := features[stripping]; f.Active && f.Available {
			off[stripping], d.restore[stripping] = false, true
		}
	}
	if len(off) == 0 {
		return nil
	}
	return d.ethtool.Change(attrs.Name, off)
}

// close undoes keepVLANTags, unless the device is gone.
func (d *device) close() error {
	defer d.netlink.Close()
	defer d.ethtool.Close()
	attrs, err := d.attrs()
	if err == nil && len(d.restore) > 0 {
		err = d.ethtool.Change(attrs.Name, d.restore)
	}
	if errors.Is(err, errNoDevice) || errors.Is(err, unix.ENODEV) {
		return nil
	}
	return err
}
