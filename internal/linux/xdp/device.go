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

// Queues are the numbers of a device's queues.
type Queues struct {
	RX, TX int
	exact  bool // otherwise these are the queues allocated, not those in use
}

func (d *device) countQueues() (Queues, error) {
	attrs, err := d.attrs()
	if err != nil {
		return Queues{}, err
	}
	if c, err := d.ethtool.GetChannels(attrs.Name); err == nil && c.RxCount+c.CombinedCount > 0 {
		return Queues{int(c.RxCount + c.CombinedCount), int(c.TxCount + c.CombinedCount), true}, nil
	}
	return Queues{RX: max(attrs.NumRxQueues, 1), TX: max(attrs.NumTxQueues, 1)}, nil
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
