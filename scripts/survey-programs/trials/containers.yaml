docker:
  packages: docker.io containerd
  services: { docker: dockerd }
  start: systemctl start docker
  use: |
    tar -ch -C / bin/busybox lib64/ld-linux-x86-64.so.2 lib/x86_64-linux-gnu/libc.so.6 lib/x86_64-linux-gnu/libresolv.so.2 | docker import - box
    docker run --rm -p 8080:80 box busybox true
    docker network create -d macvlan -o parent=eth1.5 lan
containerd:
  services: { containerd: containerd }
  start: systemctl start containerd
  use: ctr version
podman:
  packages: podman crun netavark
  tools: podman
  prepare: |
    tar -ch -C / bin/busybox lib64/ld-linux-x86-64.so.2 lib/x86_64-linux-gnu/libc.so.6 lib/x86_64-linux-gnu/libresolv.so.2 >box.tar
  start: |
    podman import box.tar box
    podman run --rm -p 8080:80 box busybox true
lxc:
  tools: lxc-start
  files:
    /var/lib/lxc/box/config: |
      lxc.net.0.type = veth
      lxc.net.0.link = lxcbr0
      lxc.net.0.flags = up
      lxc.apparmor.profile = unconfined
      lxc.init.cmd = /bin/true
      lxc.console.path = none
      lxc.autodev = 0
  services: { lxc-net: lxc-net start }
  start: |
    systemctl start lxc-net lxc
    lxc-start -F -n box
lxcfs:
  services: { lxcfs: lxcfs }
  start: systemctl start lxcfs
  use: await test -e /var/lib/lxcfs/proc/meminfo
nspawn:
  packages: systemd-container
  tools: systemd-nspawn
  prepare: mkdir -p box/usr && ln -s usr/lib usr/lib64 usr/bin box/
  start: systemd-nspawn -D box --bind-ro=/usr --network-zone=lab -p 8080 --console=pipe /bin/true
libvirt:
  packages: libvirt-daemon-system libvirt-daemon-config-network qemu-system-x86 dnsmasq-base
  services: { libvirtd: libvirtd }
  start: systemctl start libvirtd
  use: virsh net-start default
qemu:
  packages: qemu-system-x86
  start: qemu-system-x86_64 -S -m 32 -display none -daemonize -nic tap,script=no,vhost=on,model=virtio-net-pci -device vhost-vsock-pci,guest-cid=5
qemu-nbd:
  packages: qemu-utils
  prepare: qemu-img create -f qcow2 disk.qcow2 8M
  start: modprobe nbd && qemu-nbd -c /dev/nbd0 disk.qcow2
