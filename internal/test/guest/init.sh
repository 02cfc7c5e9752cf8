#!/bin/busybox sh
# A guest's first process. When it ends the kernel panics, and QEMU exits.
set -e
export PATH=/usr/bin:/bin HOME=/
/bin/busybox --install -s /bin
mkdir -p /proc /sys /tmp /run /var/tmp /usr/share/yang
chmod 1777 /tmp /var/tmp
ln -s /run /var/run
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev

# As in the other nodes of a lab: an interface has the addresses that it is
# given and no others, and they are usable at once.
cd /proc/sys/net/ipv6/conf/default
echo 0 >accept_dad
echo 1 >addr_gen_mode
echo 0 >router_solicitations
echo 1 >keep_addr_on_down
cd /

modprobe -a virtio_pci virtio_console virtio_net
until [ -e /dev/vport0p1 ]; do usleep 10000; done
agent /dev/vport0p1
