nfs-server:
  packages: nfs-kernel-server rpcbind
  files:
    /etc/exports: /srv 127.0.0.1(rw,no_subtree_check,fsid=0)
  services: { nfs-server: rpc.nfsd }
  start: |
    systemctl start nfs-server
    mount -t nfs4 127.0.0.1:/ /mnt
nfs-helpers:
  packages: nfs-kernel-server rpcbind
  files:
    # The units of the two daemons for Kerberos start only if this is there.
    /etc/krb5.keytab: ""
  services: { nfs-blkmap: blkmapd, rpc-gssd: rpc.gssd, rpc-svcgssd: rpc.svcgssd }
  start: |
    systemctl start rpcbind nfs-blkmap rpc-gssd
    # It finds no key, and ends.
    systemctl start rpc-svcgssd || true
  use: systemctl daemon-reload; rpcinfo -p 127.0.0.1; nfsconf --dump
samba:
  packages: samba cifs-utils
  files:
    /etc/samba/smb.conf: "[global]\nmap to guest = bad user\n[srv]\npath = /srv\nguest ok = yes\n"
  start: |
    systemctl start smbd nmbd
    mount -t cifs -o guest //127.0.0.1/srv /mnt
lvm:
  packages: lvm2 thin-provisioning-tools dmeventd
  start: |
    vgcreate data /dev/vdb /dev/vdc
    lvcreate -L 64M -T data/pool -V 64M -n thin
    lvcreate -L 8M -n plain data
    lvcreate -L 8M -s data/plain
    lvcreate -L 8M -m 1 -n mirrored data
lvm-upkeep:
  packages: lvm2
  tools: lvm
  services: { lvm2-lvmpolld: lvmpolld }
  start: |
    systemctl start lvm2-lvmpolld
    pvcreate /dev/vdb /dev/vdc; vgcreate data /dev/vdb; vgextend data /dev/vdc; pvresize /dev/vdc
    lvcreate -L 8M -n plain data; lvextend -L +4M data/plain; lvresize -L +4M data/plain
    lvchange -an data/plain; vgchange -ay; pvscan --cache; lvm fullreport; lvconvert -y -m 1 data/plain
  use: for tool in lvs vgs pvs lvscan vgscan lvdisplay vgdisplay pvdisplay; do $tool; done; lvremove -y data/plain
mdadm:
  tools: mdadm
  start: mdadm --create /dev/md0 --run --level=5 --assume-clean --raid-devices=2 /dev/vdb /dev/vdc
multipath:
  packages: multipath-tools
  services: { multipathd: multipathd }
  start: systemctl start multipathd
kpartx:
  prepare: truncate -s 8M disk.img
  start: kpartx -a disk.img
iscsi:
  packages: open-iscsi targetcli-fb
  tools: iscsiadm
  services: { iscsid: iscsid }
  start: |
    targetcli /backstores/block create disk /dev/vdb
    targetcli /iscsi create iqn.2020-01.org.example:lab
    targetcli /iscsi/iqn.2020-01.org.example:lab/tpg1/luns create /backstores/block/disk
    targetcli /iscsi/iqn.2020-01.org.example:lab/tpg1 set attribute generate_node_acls=1
    systemctl start iscsid
    iscsiadm -m discovery -t st -p 127.0.0.1 --login
  use: await test -b /dev/sda
nbd:
  packages: nbd-client nbd-server
  files:
    /etc/nbd-server/config: "[generic]\n[disk]\nexportname = /dev/vdb\n"
    /etc/nbdtab: nbd0 127.0.0.1 disk
  services: { nbd@: nbd-client }
  start: |
    systemctl start nbd-server
    modprobe nbd
    systemctl start nbd@nbd0
drbd:
  packages: drbd-utils
  files:
    /etc/drbd.d/global_common.conf: "global { usage-count no; }"
    /etc/drbd.d/r0.res: |
      resource r0 {
        device /dev/drbd0; disk /dev/vdb; meta-disk internal;
        floating 192.0.2.1:7789;
        floating 192.0.2.2:7789;
      }
  prepare: drbdadm create-md r0
  services: { drbd@: drbdadm adjust }
  start: systemctl start drbd@r0
bcache:
  packages: bcache-tools
  start: make-bcache -B /dev/vdb -C /dev/vdc
  use: await test -b /dev/bcache0
autofs:
  files:
    /etc/auto.master: /auto /etc/auto.lab
    /etc/auto.lab: disk -fstype=vfat :/dev/vdb
  prepare: mkfs.vfat /dev/vdb
  services: { autofs: automount }
  start: systemctl start autofs
  use: ls /auto/disk/
udisks:
  packages: udisks2 exfatprogs
  prepare: mkfs.vfat --mbr=n /dev/vdb && mkfs.exfat /dev/vdc && truncate -s 8M disk.img && udevadm trigger --settle /dev/vdb /dev/vdc
  services: { udisks2: udisksd }
  start: systemctl start udisks2
  use: |
    await udisksctl mount -b /dev/vdb
    await udisksctl mount -b /dev/vdc
    udisksctl loop-setup -f disk.img
smartd:
  packages: smartmontools
  files:
    /etc/default/smartmontools: smartd_opts="-q never"
    /etc/systemd/system/smartmontools.service.d/lab.conf: "[Unit]\nConditionVirtualization=\n"
  prepare: systemctl daemon-reload
  start: systemctl start smartmontools
zram-tools:
  services: { zramswap: zramswap start }
  start: systemctl start zramswap
  use: grep zram /proc/swaps
mergerfs:
  packages: mergerfs fuse3
  start: mergerfs /srv:/opt /mnt
gocryptfs:
  packages: gocryptfs fuse3
  prepare: gocryptfs -init -scryptn 10 -extpass 'echo secret' .
  start: gocryptfs -extpass 'echo secret' . /mnt
quota:
  prepare: mkfs.ext4 /dev/vdb && mount -o usrquota /dev/vdb /mnt
  start: quotacheck -c /mnt && quotaon /mnt
btrfs:
  packages: btrfs-progs
  start: mkfs.btrfs /dev/vdb && btrfs device scan
usbip:
  start: modprobe usbip-host && usbipd -D
vsftpd:
  start: systemctl start vsftpd
rsync:
  tools: rsync
  start: rsync -a /etc/systemd .
tftpd:
  packages: tftpd-hpa
  start: systemctl start tftpd-hpa
