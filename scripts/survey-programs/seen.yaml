# What each trial ran and loaded in Debian 12, written by scripts/survey-programs.js.
accounts:
  loaded: ""
  ran: 10-uname addgroup adduser agetty bash chage chpasswd dash delgroup deluser env getty gpasswd groupadd groupdel groupmod grpck id login logname mesg nologin passwd pwck run-parts script sh timeout uname useradd userdel usermod
acpid:
  loaded: ""
  ran: acpid sh sleep systemctl timeout
anacron:
  loaded: ""
  ran: anacron dash rm sh sleep systemctl timeout
arpwatch:
  loaded: ""
  ran: arpwatch chown sh systemctl timeout touch
at:
  loaded: ""
  ran: atd find sh sleep systemctl timeout
auditd:
  loaded: ""
  ran: auditctl auditd augenrules awk cat cmp grep ls mktemp rm sh sleep systemctl timeout
autofs:
  loaded: fat nls_ascii nls_cp437 sunrpc vfat
  ran: automount cat ls mkdir mkfs.vfat modprobe mount sh sm-notify sysctl systemctl timeout umount
avahi-daemon:
  loaded: ""
  ran: avahi-daemon sh sleep systemctl timeout
babeld:
  loaded: ""
  ran: babeld cat dash killall5 mkdir pidof run-parts sh sleep start-stop-daemon systemctl timeout
batctl:
  loaded: batman_adv bridge cfg80211 libcrc32c llc rfkill stp
  ran: batctl modprobe sh timeout
bcache:
  loaded: bcache crc64
  ran: bcache-register make-bcache nfsrahead sh sleep timeout
bind9:
  loaded: ""
  ran: cat mkdir named sh systemctl timeout
bird:
  loaded: ""
  ran: bird birdc chmod chown getent mkdir prepare-environment sh sleep systemctl timeout
bluez:
  loaded: af_alg algif_hash algif_skcipher bluetooth bnep cmac ecb ecc ecdh_generic hci_vhci rfkill
  ran: bluetoothd btvirt grep lsmod modprobe sh sleep systemctl systemd-hostnamed systemd-rfkill timeout
boot:
  loaded: configfs dm_mod fuse ip_tables loop x_tables
  ran: agetty ata_id bridge-network-interface cdrom_id cp dash dbus-daemon dmi_memory_id hwclock-set ifquery ifup ifupdown-hotplug init ip journalctl kmod modprobe mount nfs-server-generator nfsrahead rmmod rpc-pipefs-generator sed sh stty sulogin survey-agent systemctl systemd systemd-binfmt systemd-bless-boot-generator systemd-cryptsetup-generator systemd-debug-generator systemd-fstab-generator systemd-getty-generator systemd-gpt-auto-generator systemd-hibernate-resume-generator systemd-integritysetup-generator systemd-journald systemd-logind systemd-random-seed systemd-rc-local-generator systemd-remount-fs systemd-run-generator systemd-sulogin-shell systemd-sysctl systemd-system-update-generator systemd-sysusers systemd-sysv-generator systemd-tmpfiles systemd-tty-ask-password-agent systemd-udevd systemd-update-utmp systemd-user-sessions systemd-veritysetup-generator timeout udevadm umount
btrfs:
  loaded: blake2b_generic btrfs libcrc32c raid6_pq xor zstd_compress
  ran: btrfs mkfs.btrfs modprobe sh timeout udevadm
can-utils:
  loaded: can can_dev can_gw can_raw vcan
  ran: candump cangw cansend ifquery ifupdown-hotplug ip modprobe net-interface-handler sh systemd-sysctl timeout
chrony:
  loaded: ""
  ran: cat chronyd mkdir sh systemctl timeout
clients:
  loaded: ""
  ran: busybox cat curl dash gpg gpgconf gpgv logrotate mkdir openssl ping ping6 sh ssh-add ssh-agent ssh-keygen timeout wget
cloud-init:
  loaded: fat nls_ascii nls_cp437 vfat
  ran: blkid cat cloud-init dash kmod mkdir mkfs.fat mkfs.vfat modprobe mount sh systemctl systemd-detect-virt tee timeout umount uname
connman:
  loaded: 8021q garp llc mrp rfkill stp
  ran: connmand modprobe pidof sh sleep systemctl timeout wpa_supplicant
conntrack:
  loaded: libcrc32c nf_conntrack nf_conntrack_netlink nf_defrag_ipv4 nf_defrag_ipv6 nfnetlink
  ran: conntrack modprobe sh timeout
conntrackd:
  loaded: libcrc32c nf_conntrack nf_conntrack_netlink nf_defrag_ipv4 nf_defrag_ipv6 nfnetlink
  ran: conntrackd modprobe sh systemctl timeout
containerd:
  loaded: overlay
  ran: containerd ctr modprobe sh systemctl timeout
coreutils:
  loaded: ""
  ran: "[ arch b2sum base32 base64 basename basenc cat chgrp chmod chown chroot cksum comm cp csplit cut dash date dd df dir dircolors dirname du echo env expand expr factor false fmt fold groups head hostid id install join link ln ls md5sum mkdir mkfifo mknod mktemp mv nice nl nohup nproc numfmt od paste pathchk pinky pr printenv printf pwd readlink realpath rm rmdir seq sh sha1sum sha224sum sha256sum sha384sum sha512sum shred shuf sleep sort split stat stdbuf stty sum sync tac tail tee test timeout touch tr true truncate tsort tty uname unexpand uniq unlink users wc who whoami yes"
corosync:
  loaded: ip6_udp_tunnel libcrc32c sctp udp_tunnel
  ran: corosync modprobe sh systemctl timeout
cpufrequtils:
  loaded: cpufreq_conservative cpufreq_ondemand cpufreq_powersave cpufreq_userspace
  ran: awk basename cat cpufrequtils find grep head loadcpufreq lsmod modprobe run-parts sed sh systemctl timeout uname
cron:
  loaded: ""
  ran: cron sh sleep systemctl timeout
dhclient:
  loaded: ""
  ran: chronyc dhclient dhclient-script ip mkdir mv rm run-parts sh systemctl timeout
dhcpcd:
  loaded: 8021q cfg80211 garp llc mrp rfkill stp
  ran: cat chmod cmp dash dhcpcd dhcpcd-run-hooks kmod mkdir modprobe rm sh systemctl timeout
disks:
  loaded: ""
  ran: addpart badblocks blkdiscard blkid blockdev chattr dash debugfs delpart dosfsck dumpe2fs e2fsck e2label fallocate fatlabel fdisk findfs findmnt fsck fsck.ext2 fsck.ext3 fsck.ext4 fsck.fat fsck.msdos fsck.vfat fsfreeze fstrim lsattr lsblk mkdosfs mke2fs mkfs mkfs.ext2 mkfs.ext3 mkfs.ext4 mkfs.fat mkfs.msdos mkfs.vfat mkswap mount mountpoint partx pivot_root resize2fs resizepart sfdisk sh swaplabel swapoff swapon timeout tune2fs udevadm umount unshare wipefs
dnsmasq:
  loaded: ""
  ran: cat dnsmasq env grep mkdir sed sh systemctl systemd-helper timeout tr
docker:
  loaded: 8021q br_netfilter bridge garp libcrc32c llc mrp nf_conntrack nf_conntrack_netlink nf_defrag_ipv4 nf_defrag_ipv6 nf_nat nf_tables nfnetlink nft_chain_nat nft_compat overlay stp veth x_tables xfrm_algo xfrm_user xt_MASQUERADE xt_addrtype xt_conntrack xt_nat xt_tcpudp
  ran: 6 busybox check containerd containerd-shim-runc-v2 cp docker docker-init docker-proxy dockerd ethtool exe ifquery ifupdown-hotplug iptables mkdir modprobe net-interface-handler runc sed sh systemctl systemd-sysctl tar timeout
drbd:
  loaded: drbd libcrc32c lru_cache
  ran: cat dash drbd-service-shim.sh drbdadm drbdadm-84 drbdmeta drbdsetup drbdsetup-84 kmod mkdir modinfo modprobe nfsrahead sh systemctl timeout
dropbear:
  loaded: ""
  ran: dash dropbear killall5 pidof sh sleep systemctl timeout
earlyoom:
  loaded: ""
  ran: earlyoom sh sleep systemctl timeout
fail2ban:
  loaded: ipt_REJECT libcrc32c nf_reject_ipv4 nf_tables nfnetlink nft_compat x_tables xt_multiport
  ran: cat fail2ban-client fail2ban-server grep iptables mkdir modprobe sed sh sleep systemctl timeout
fail2ban-nftables:
  loaded: libcrc32c nf_reject_ipv4 nf_reject_ipv6 nf_tables nfnetlink nft_reject nft_reject_inet
  ran: cat fail2ban-client fail2ban-server grep mkdir modprobe nft sed sh sleep systemctl timeout
ferm:
  loaded: ip_tables ipt_REJECT iptable_filter iptable_nat libcrc32c nf_conntrack nf_defrag_ipv4 nf_defrag_ipv6 nf_nat nf_reject_ipv4 x_tables xt_MASQUERADE xt_conntrack xt_recent xt_tcpudp
  ran: cat dash ferm iptables-legacy-restore iptables-legacy-save killall5 kmod mkdir modprobe pidof run-parts sh systemctl timeout xtables-legacy-multi
firewalld:
  loaded: ip_set libcrc32c nf_conntrack nf_conntrack_ftp nf_defrag_ipv4 nf_defrag_ipv6 nf_nat nf_nat_ftp nf_reject_ipv4 nf_reject_ipv6 nf_tables nfnetlink nft_chain_nat nft_ct nft_fib nft_fib_inet nft_fib_ipv4 nft_fib_ipv6 nft_masq nft_objref nft_reject nft_reject_inet
  ran: ebtables ebtables-restore firewall-cmd firewalld ip6tables ip6tables-restore ipset iptables iptables-restore modprobe polkitd sh systemctl timeout
frr:
  loaded: ip_tunnel mpls_iptunnel mpls_router
  ran: bfdd bgpd bridge-network-interface cat dash dirname frrinit.sh grep ifquery ifup ifupdown-hotplug ip isisd killall5 kmod ldpd logger mkdir modprobe ospfd pidof pimd ripd rm run-parts sh sleep staticd systemctl systemd-modules-load systemd-sysctl timeout vrrpd vtysh watchfrr watchfrr.sh zebra
gocryptfs:
  loaded: fuse
  ran: echo fusermount3 gocryptfs logger modprobe sh timeout
gpsd:
  loaded: pps_ldisc
  ran: cat dash gpsd gpsdctl killall5 kmod mkdir modprobe pidof sh sleep systemctl timeout
haproxy:
  loaded: ""
  ran: haproxy sh systemctl timeout
haveged:
  loaded: ""
  ran: haveged sh sleep systemctl timeout
hciattach:
  loaded: bluetooth btbcm btintel btqca btrtl ecc ecdh_generic hci_uart rfkill
  ran: hciattach modprobe sh timeout
hostapd:
  loaded: bridge ccm cfg80211 cmac ctr libarc4 llc mac80211 mac80211_hwsim rfkill stp
  ran: bridge-network-interface cat dash grep hostapd ifquery ifup ifupdown-hotplug iw kmod mkdir modprobe rfkill sh sleep systemctl systemd-rfkill systemd-sysctl timeout wpa_supplicant
i2c-tools:
  loaded: ""
  ran: i2cdetect sh timeout
igmpproxy:
  loaded: ""
  ran: cat dash grep igmpproxy ip killall5 mkdir pidof run-parts sh start-stop-daemon systemctl timeout
iodine:
  loaded: tun
  ran: cat dash ifconfig iodined ip kmod mkdir modprobe nfs-server-generator rpc-pipefs-generator sh systemctl systemd-bless-boot-generator systemd-cryptsetup-generator systemd-debug-generator systemd-fstab-generator systemd-getty-generator systemd-gpt-auto-generator systemd-hibernate-resume-generator systemd-integritysetup-generator systemd-rc-local-generator systemd-run-generator systemd-system-update-generator systemd-sysv-generator systemd-veritysetup-generator timeout
iperf3:
  loaded: ip6_udp_tunnel libcrc32c sctp tcp_bbr udp_tunnel
  ran: dash iperf3 kmod modprobe sh sleep systemctl timeout
irqbalance:
  loaded: ""
  ran: cat dash irqbalance mkdir nfs-server-generator rpc-pipefs-generator sh sleep systemctl systemd-bless-boot-generator systemd-cryptsetup-generator systemd-debug-generator systemd-fstab-generator systemd-getty-generator systemd-gpt-auto-generator systemd-hibernate-resume-generator systemd-integritysetup-generator systemd-rc-local-generator systemd-run-generator systemd-system-update-generator systemd-sysv-generator systemd-veritysetup-generator timeout
isc-dhcp-server:
  loaded: ""
  ran: cat dhcpd head isc-dhcp-server mkdir ps run-parts sed sh sleep start-stop-daemon systemctl timeout touch
iscsi:
  loaded: configfs crc64 crc64_rocksoft crc64_rocksoft_generic crc_t10dif crct10dif_common crct10dif_generic iscsi_target_mod iscsi_tcp libiscsi libiscsi_tcp scsi_transport_iscsi sd_mod t10_pi target_core_file target_core_iblock target_core_mod target_core_pscsi target_core_user uio
  ran: grep iscsiadm iscsid modprobe mount nfsrahead sh sleep startup-checks.sh systemctl targetcli timeout
iwd:
  loaded: af_alg algif_aead algif_hash algif_skcipher ccm cfg80211 cmac cryptd ctr des_generic ecb gcm gf128mul ghash_generic libarc4 libdes mac80211 mac80211_hwsim md4 rfkill sha512_generic
  ran: ethtool grep ifquery ifupdown-hotplug iwctl iwd modprobe net-interface-handler sed sh systemctl systemd-rfkill systemd-sysctl timeout
kea:
  loaded: ""
  ran: kea-dhcp4 pidof sh sleep systemctl timeout
keepalived:
  loaded: ""
  ran: cat grep ip keepalived mkdir sh systemctl timeout
keepalived-balancer:
  loaded: ip_vs ip_vs_wlc libcrc32c macvlan nf_conntrack nf_defrag_ipv4 nf_defrag_ipv6 nf_dup_ipv4 nf_tables nfnetlink nft_dup_ipv4
  ran: cat grep ifquery ifupdown-hotplug ip keepalived mkdir modprobe net-interface-handler sh sleep systemctl systemd-sysctl timeout
kmod:
  loaded: dummy
  ran: bridge-network-interface dash depmod ifquery ifup ifupdown-hotplug insmod kmod lsmod modinfo modprobe rmmod sh systemd-sysctl timeout uname
knockd:
  loaded: ""
  ran: knockd pidof sh sleep systemctl timeout
kpartx:
  loaded: dm_mod loop
  ran: kpartx modprobe nfsrahead probe-bcache sh timeout truncate
libvirt:
  loaded: bridge ipt_REJECT libcrc32c llc nf_conntrack nf_defrag_ipv4 nf_defrag_ipv6 nf_nat nf_reject_ipv4 nf_tables nfnetlink nft_chain_nat nft_compat stp x_tables xt_CHECKSUM xt_MASQUERADE xt_conntrack xt_tcpudp
  ran: dmidecode dnsmasq ifquery ifupdown-hotplug ip6tables iptables libvirt_leaseshelper libvirtd modprobe net-interface-handler pkttyagent polkitd sh systemctl systemd-machined systemd-sysctl timeout virsh
lighttpd:
  loaded: ""
  ran: create-mime.conf.pl lighttpd sh sleep systemctl timeout use-ipv6.pl
links:
  loaded: bridge chacha_x86_64 curve25519_x86_64 inet_diag ip6_udp_tunnel ip_set ip_set_hash_ip libchacha libchacha20poly1305 libcrc32c libcurve25519_generic llc nf_tables nfnetlink poly1305_x86_64 sch_tbf stp tcp_diag udp_diag udp_tunnel unix_diag wireguard
  ran: brctl bridge bridge-network-interface cat dash ifdown ifquery ifup ifupdown-hotplug ip ipset kmod mkdir modprobe nft resolved run-parts sh ss systemctl systemd-sysctl tc timeout wg
linuxptp:
  loaded: ""
  ran: cat dash killall5 mkdir pidof ptp4l sh sleep systemctl timeout
lldpd:
  loaded: ""
  ran: lldpd sh systemctl timeout
lm-sensors:
  loaded: ""
  ran: sensors sh sleep systemctl timeout
lvm:
  loaded: async_memcpy async_pq async_raid6_recov async_tx async_xor dm_bio_prison dm_bufio dm_mod dm_persistent_data dm_raid dm_snapshot dm_thin_pool libcrc32c md_mod raid1 raid456 raid6_pq xor
  ran: dmeventd dmsetup lvcreate modprobe nfsrahead probe-bcache sh thin_check timeout vgcreate
lvm-upkeep:
  loaded: async_memcpy async_pq async_raid6_recov async_tx async_xor dm_mod dm_raid libcrc32c md_mod raid1 raid456 raid6_pq xor
  ran: dash dmeventd dmsetup kmod lvchange lvconvert lvcreate lvdisplay lvextend lvm lvmpolld lvremove lvresize lvs lvscan modprobe nfsrahead pvcreate pvdisplay pvresize pvs pvscan sh systemctl timeout vgchange vgcreate vgdisplay vgextend vgs vgscan
lxc:
  loaded: bridge libcrc32c llc nf_conntrack nf_defrag_ipv4 nf_defrag_ipv6 nf_nat nf_tables nfnetlink nft_chain_nat nft_masq stp veth
  ran: cat dnsmasq getent grep ifquery ifupdown-hotplug ip lxc-apparmor-load lxc-autostart lxc-containers lxc-net lxc-start mkdir modprobe net-interface-handler nft rm sed seq sh systemctl systemd-sysctl timeout touch true
lxcfs:
  loaded: fuse
  ran: lxcfs modprobe nfsrahead sh sleep systemctl timeout
mapped-disks:
  loaded: async_tx async_xor cryptd crypto_simd dm_bufio dm_crypt dm_integrity dm_mod dm_verity dm_zero ecb loop reed_solomon xor xts zram zsmalloc
  ran: cat cryptsetup dash dmsetup head integritysetup kmod losetup modprobe nfsrahead sh systemd-cryptsetup systemd-integritysetup systemd-veritysetup timeout truncate veritysetup zramctl
mdadm:
  loaded: async_memcpy async_pq async_raid6_recov async_tx async_xor libcrc32c md_mod raid456 raid6_pq xor
  ran: mdadm modprobe nfsrahead probe-bcache sed sh timeout
memcached:
  loaded: ""
  ran: memcached sh sleep systemctl systemd-memcached-wrapper timeout
mergerfs:
  loaded: fuse
  ran: mergerfs modprobe sh timeout
miniupnpd:
  loaded: libcrc32c nf_tables nfnetlink
  ran: cat ip miniupnpd miniupnpd-startstop-helper.sh mkdir modprobe pidof sh sleep systemctl timeout
modemmanager:
  loaded: qrtr
  ran: ModemManager mmcli modprobe polkitd sh systemctl timeout
monit:
  loaded: ""
  ran: monit run-parts sh sleep start-stop-daemon systemctl timeout
mosquitto:
  loaded: ""
  ran: chown mkdir mosquitto sh sleep systemctl timeout
multipath:
  loaded: dm_mod dm_multipath
  ran: modprobe multipathd sh systemctl timeout
nbd:
  loaded: nbd
  ran: cat dash kmod mkdir modprobe nbd-client nbd-server nfsrahead sh start-stop-daemon systemctl timeout
ndppd:
  loaded: ""
  ran: cat dash killall5 mkdir ndppd pidof run-parts sh sleep start-stop-daemon systemctl timeout
nebula:
  loaded: tun
  ran: bridge-network-interface cat dash ip kmod mkdir modprobe nebula nebula-cert nebula-systemd-launcher sh sleep systemctl timeout
network-manager:
  loaded: rfkill
  ran: 01-ifupdown 20-chrony-dhcp 20-chrony-onoffline NetworkManager cloud-init-hook-network-manager mkdir modprobe nm-dispatcher nm-online sh systemctl systemd-hostnamed timeout
network-tools:
  loaded: ""
  ran: ethtool sh tcpdump timeout
nfs-helpers:
  loaded: sunrpc
  ran: blkmapd cat dash kmod mkdir modprobe mount nfs-server-generator nfsconf rpc-pipefs-generator rpc.gssd rpc.svcgssd rpcbind rpcinfo sh sysctl systemctl systemd-bless-boot-generator systemd-cryptsetup-generator systemd-debug-generator systemd-fstab-generator systemd-getty-generator systemd-gpt-auto-generator systemd-hibernate-resume-generator systemd-integritysetup-generator systemd-rc-local-generator systemd-run-generator systemd-system-update-generator systemd-sysv-generator systemd-veritysetup-generator timeout
nfs-server:
  loaded: auth_rpcgss dns_resolver fscache grace lockd netfs nfs nfs_acl nfsd nfsv4 rpcsec_gss_krb5 sunrpc
  ran: cat exportfs mkdir modprobe mount mount.nfs4 nfsdcld nfsrahead rpc.idmapd rpc.mountd rpc.nfsd rpc.statd rpcbind sh sm-notify sysctl systemctl timeout
nftlb:
  loaded: libcrc32c nf_conntrack nf_defrag_ipv4 nf_defrag_ipv6 nf_tables nfnetlink nft_ct
  ran: cat dash kmod mkdir modprobe nfs-server-generator nft nftlb rpc-pipefs-generator sh sleep systemctl systemd-bless-boot-generator systemd-cryptsetup-generator systemd-debug-generator systemd-fstab-generator systemd-getty-generator systemd-gpt-auto-generator systemd-hibernate-resume-generator systemd-integritysetup-generator systemd-rc-local-generator systemd-run-generator systemd-system-update-generator systemd-sysv-generator systemd-veritysetup-generator timeout
nginx:
  loaded: ""
  ran: nginx sh sleep systemctl timeout
nspawn:
  loaded: bridge libcrc32c llc nf_conntrack nf_defrag_ipv4 nf_defrag_ipv6 nf_nat nf_tables nfnetlink nft_chain_nat nft_fib nft_fib_ipv4 nft_fib_ipv6 nft_masq nft_nat stp veth
  ran: ifquery ifupdown-hotplug ln mkdir modprobe net-interface-handler sh systemd-machined systemd-nspawn systemd-sysctl timeout true
ocserv:
  loaded: ""
  ran: ocserv openssl sh sleep systemctl timeout
ofono:
  loaded: bluetooth ecc ecdh_generic rfkill
  ran: modprobe ofonod sh sleep systemctl timeout
openssh-server:
  loaded: ""
  ran: sh sleep sshd systemctl timeout
openvpn:
  loaded: tun
  ran: cat ip mkdir modprobe net-interface-handler openvpn sh systemctl timeout
openvswitch:
  loaded: act_police cls_matchall geneve gre ip6_udp_tunnel ip_gre ip_tunnel libcrc32c nf_conncount nf_conntrack nf_defrag_ipv4 nf_defrag_ipv6 nf_nat nfnetlink nfnetlink_cttimeout nsh openvswitch sch_ingress udp_tunnel vxlan
  ran: awk cat dirname expr ifquery ifupdown-hotplug modprobe net-interface-handler nice ovs-appctl ovs-ctl ovs-kmod-ctl ovs-vsctl ovs-vswitchd ovsdb-server ovsdb-tool readlink run-parts sed sh systemctl systemd-sysctl timeout touch tr true uuidgen
package-tools:
  loaded: ""
  ran: apt apt-cache apt-config apt-get apt-helper apt-mark cat dash deb-systemd-helper debconf-set-selections debconf-show dpkg dpkg-deb dpkg-divert dpkg-preconfigure dpkg-query dpkg-split dpkg-statoverride dpkg-trigger linux-version mkdir rm sh tar timeout update-alternatives
pcscd:
  loaded: ""
  ran: pcscd sh sleep systemctl timeout
podman:
  loaded: bridge libcrc32c llc nf_conntrack nf_defrag_ipv4 nf_defrag_ipv6 nf_nat nf_tables nfnetlink nft_chain_nat nft_compat overlay stp veth x_tables xt_MASQUERADE xt_addrtype xt_comment xt_conntrack xt_mark xt_nat xt_tcpudp
  ran: 3 busybox conmon crun exe ifquery ifupdown-hotplug ip6tables iptables modprobe net-interface-handler netavark podman sh systemd-sysctl tar timeout
pppd:
  loaded: bsd_comp ppp_async ppp_deflate ppp_generic slhc
  ran: ifupdown-hotplug ipv6-up modprobe net-interface-handler pppd sh systemd-sysctl timeout
pppoe-server:
  loaded: ppp_generic pppoe pppox slhc
  ran: cat mkdir modprobe pidof pppd pppoe-server sh sleep timeout
processes:
  loaded: ""
  ran: bash capsh choom chrt cp ctrlaltdel dash dmesg false flock free fstab-decode fuser getcap getopt hardlink hostname hwclock ionice ipcmk ipcrm ipcs kill killall killall5 kmod last logger logsave lscpu lslocks lsmem lsns mcookie mesg mkdir modprobe namei nsenter pgrep pidof pkill prlimit ps renice rtcwake runuser script setarch setcap setpriv setsid sh sleep start-stop-daemon su sudo sysctl taskset timeout top true unshare uptime uuidgen wall whereis
prometheus-node-exporter:
  loaded: ""
  ran: prometheus-node-exporter sh sleep systemctl timeout
qemu:
  loaded: tap tun vhost vhost_iotlb vhost_net vhost_vsock vmw_vsock_virtio_transport_common vsock
  ran: ifquery ifupdown-hotplug modprobe net-interface-handler qemu-system-x86_64 sh systemd-sysctl timeout
qemu-nbd:
  loaded: nbd
  ran: modprobe nfsrahead probe-bcache qemu-img qemu-nbd sh timeout
quota:
  loaded: quota_tree quota_v2
  ran: mkfs.ext4 modprobe mount quotacheck quotaon sh timeout
radvd:
  loaded: ""
  ran: cat mkdir radvd sh systemctl timeout
rauc:
  loaded: dm_bufio dm_mod dm_verity loop reed_solomon squashfs
  ran: cat head mkdir mksquashfs modprobe nfsrahead openssl probe-bcache rauc sh systemctl timeout
redis-server:
  loaded: ""
  ran: redis-server sh sleep systemctl timeout
redsocks:
  loaded: ""
  ran: redsocks sh systemctl timeout
rsync:
  loaded: ""
  ran: rsync sh timeout
rsyslog:
  loaded: ""
  ran: rsyslogd sh sleep systemctl timeout
runit:
  loaded: ""
  ran: cat chmod chpst dash ln mkdir run runsv runsvdir sh sleep sv svlogd timeout true
samba:
  loaded: cifs cifs_arc4 cifs_md4 cmac cryptd ctr dns_resolver fscache gcm gf128mul ghash_generic netfs nls_utf8 sha512_generic
  ran: avahi-daemon cat is-configured mkdir modprobe mount mount.cifs nfsrahead nmbd sh smbd systemctl testparm timeout update-apparmor-samba-profile
ser2net:
  loaded: ""
  ran: avahi-daemon ser2net sh sleep systemctl timeout
shadowsocks:
  loaded: ""
  ran: pidof sh sleep ss-server systemctl timeout
shorewall:
  loaded: bridge ipt_REJECT libcrc32c llc nf_conntrack nf_conntrack_amanda nf_conntrack_broadcast nf_conntrack_ftp nf_conntrack_h323 nf_conntrack_irc nf_conntrack_netbios_ns nf_conntrack_netlink nf_conntrack_pptp nf_conntrack_sane nf_conntrack_sip nf_conntrack_snmp nf_conntrack_tftp nf_defrag_ipv4 nf_defrag_ipv6 nf_log_syslog nf_nat nf_nat_amanda nf_nat_ftp nf_nat_h323 nf_nat_irc nf_nat_pptp nf_nat_sip nf_nat_snmp_basic nf_nat_tftp nf_reject_ipv4 nf_tables nfnetlink nfnetlink_log nft_chain_nat nft_compat stp ts_kmp x_tables xt_CT xt_LOG xt_MASQUERADE xt_NFLOG xt_addrtype xt_conntrack xt_hashlimit xt_mark xt_multiport xt_recent xt_tcpudp
  ran: arptables basename brctl cat chmod cp dash date dirname grep hostname id ip iptables iptables-restore kmod logger ls lsmod mkdir modprobe perl rm sh shorewall systemctl tail tc timeout touch uname xtables-nft-multi
smartd:
  loaded: ""
  ran: cat dash mkdir nfs-server-generator rpc-pipefs-generator sh smartd systemctl systemd-bless-boot-generator systemd-cryptsetup-generator systemd-debug-generator systemd-fstab-generator systemd-getty-generator systemd-gpt-auto-generator systemd-hibernate-resume-generator systemd-integritysetup-generator systemd-rc-local-generator systemd-run-generator systemd-system-update-generator systemd-sysv-generator systemd-veritysetup-generator timeout
smcroute:
  loaded: ""
  ran: sh smcrouted systemctl timeout
snmpd:
  loaded: ""
  ran: sh sleep snmpd systemctl timeout
sshguard:
  loaded: libcrc32c nf_tables nfnetlink
  ran: journalctl modprobe nft sh sshg-blocker sshg-fw-nft-sets sshg-parser sshguard systemctl timeout
strongswan-starter:
  loaded: ansi_cprng cryptd ctr drbg esp4 gcm gf128mul ghash_generic jitterentropy_rng libcrc32c nf_tables nfnetlink nft_compat seqiv sha512_generic x_tables xfrm_algo xfrm_user xt_policy
  ran: _updown cat charon grep ip ipsec iptables logger mkdir modprobe sh sleep starter stroke systemctl timeout touch uname
strongswan-swanctl:
  loaded: ansi_cprng authenc chacha20poly1305 chacha_generic chacha_x86_64 drbg echainiv esp4 esp6 ipcomp jitterentropy_rng libchacha libpoly1305 poly1305_generic poly1305_x86_64 seqiv sha512_generic tunnel4 xfrm4_tunnel xfrm_algo xfrm_ipcomp xfrm_user
  ran: cat charon-systemd ip mkdir modprobe sh swanctl systemctl timeout
stunnel:
  loaded: ""
  ran: cat dash killall5 mkdir pidof sh sleep stunnel4 systemctl timeout
swupdate:
  loaded: ""
  ran: cat dash killall5 ls mkdir openssl pidof sh sleep sort swupdate swupdate.sh systemctl timeout
systemd-helpers:
  loaded: dummy loop
  ran: ata_id cat cdrom_id dash dmi_memory_id e2fsck fido_id fsck fsck.ext4 head kmod ls mkdir mke2fs mkfs.ext4 modprobe mount mtd_probe networkctl nfsrahead scsi_id sh systemctl systemd-ac-power systemd-backlight systemd-binfmt systemd-boot-check-no-failures systemd-fsck systemd-growfs systemd-hibernate-resume systemd-initctl systemd-makefs systemd-modules-load systemd-mount systemd-network-generator systemd-networkd systemd-networkd-wait-online systemd-pcrphase systemd-pstore systemd-quotacheck systemd-repart systemd-sysext systemd-sysusers systemd-timesyncd systemd-umount systemd-user-runtime-dir timeout umount v4l_id
systemd-tools:
  loaded: ""
  ran: busctl dash dbus-daemon dbus-monitor dbus-run-session dbus-send dbus-update-activation-environment dbus-uuidgen grep halt hostnamectl journalctl localectl loginctl mkdir nfs-server-generator poweroff reboot rpc-pipefs-generator runlevel sh shutdown systemctl systemd-analyze systemd-ask-password systemd-bless-boot-generator systemd-cat systemd-creds systemd-cryptsetup-generator systemd-debug-generator systemd-detect-virt systemd-escape systemd-firstboot systemd-fstab-generator systemd-getty-generator systemd-gpt-auto-generator systemd-hibernate-resume-generator systemd-hostnamed systemd-hwdb systemd-id128 systemd-inhibit systemd-integritysetup-generator systemd-localed systemd-machine-id-setup systemd-notify systemd-path systemd-rc-local-generator systemd-reply-password systemd-run systemd-run-generator systemd-system-update-generator systemd-sysv-generator systemd-timedated systemd-tty-ask-password-agent systemd-veritysetup-generator telinit timedatectl timeout true
teamd:
  loaded: team team_mode_loadbalance
  ran: ip modprobe net-interface-handler sh teamd timeout
text-tools:
  loaded: ""
  ran: awk bash bc busybox bzip2 cat clear cmp column cp cpio dash diff envsubst file find gawk getconf getent gettext grep gzip head hexdump iconv ischroot jq ld-linux-x86-64.so.2 ld.so ldconfig less locale localedef lz4 mawk mkdir more ngettext reset rev run-parts sed seq setterm sh tar tempfile timeout tput tset unzip which which.debianutils xargs xz zdump zstd
tftpd:
  loaded: ""
  ran: in.tftpd run-parts sh start-stop-daemon systemctl tftpd-hpa timeout wc
tinc:
  loaded: tun
  ran: cat ifquery ifupdown-hotplug ip mkdir modprobe net-interface-handler sh sleep systemctl systemd-sysctl timeout tincd
tinyproxy:
  loaded: ""
  ran: sh sleep systemctl timeout tinyproxy
ucarp:
  loaded: ""
  ran: pidof sh sleep timeout ucarp
udisks:
  loaded: exfat fat loop nls_ascii nls_cp437 vfat
  ran: dmidecode dumpe2fs mkfs.exfat mkfs.vfat modprobe nfsrahead polkitd probe-bcache sh systemctl timeout truncate udevadm udisksctl udisksd
ufw:
  loaded: ip6_tables ip6t_rt ip_tables ipt_REJECT libcrc32c nf_conntrack nf_defrag_ipv4 nf_defrag_ipv6 nf_log_syslog nf_reject_ipv4 nf_tables nfnetlink nft_compat nft_limit x_tables xt_LOG xt_addrtype xt_conntrack xt_hl xt_limit xt_tcpudp
  ran: cat ip6tables ip6tables-restore iptables iptables-restore mkdir modprobe sh sysctl systemctl timeout ufw-init
unbound:
  loaded: ""
  ran: cat dash mkdir sh systemctl timeout unbound unbound-checkconf unbound-helper
usbguard:
  loaded: ""
  ran: sh systemctl timeout usbguard-daemon
usbip:
  loaded: usb_common usbcore usbip_core usbip_host
  ran: modprobe sh timeout usbipd
vnstat:
  loaded: ""
  ran: sh sleep systemctl timeout vnstatd
vsftpd:
  loaded: ""
  ran: mkdir sh systemctl timeout vsftpd
watchdog:
  loaded: ""
  ran: sh systemctl timeout watchdog
wireguard-go:
  loaded: tun
  ran: ip modprobe net-interface-handler sh timeout wireguard-go
wondershaper:
  loaded: act_police cls_u32 sch_ingress
  ran: modprobe sh tc timeout wondershaper
xl2tpd:
  loaded: ip6_udp_tunnel l2tp_core l2tp_netlink l2tp_ppp ppp_generic pppox slhc udp_tunnel
  ran: cat mkdir modprobe pidof pppd run-parts sh sleep start-stop-daemon systemctl timeout xl2tpd
xtables:
  loaded: ip6_tables ip6table_filter ip_tables iptable_filter libcrc32c nf_tables nfnetlink x_tables
  ran: arptables arptables-nft arptables-nft-restore arptables-nft-save arptables-restore arptables-save dash ebtables ebtables-nft ebtables-nft-restore ebtables-nft-save ebtables-restore ebtables-save ip6tables ip6tables-legacy ip6tables-legacy-restore ip6tables-legacy-save ip6tables-nft ip6tables-nft-restore ip6tables-nft-save ip6tables-restore ip6tables-save iptables iptables-legacy iptables-legacy-restore iptables-legacy-save iptables-nft iptables-nft-restore iptables-nft-save iptables-restore iptables-save kmod modprobe sh timeout xtables-legacy-multi xtables-nft-multi
zram-tools:
  loaded: lz4 lz4_compress zram zsmalloc
  ran: grep logger mkswap modprobe nfsrahead probe-bcache sh swapon systemctl timeout zramswap
