import { onBothKernels, service } from "../config/kernels.ts";

/** An image that starts a compiled program with this command line, and has these files. */
const starting = ([command, files = {}]) => ({
  ...service(`ExecStart=/usr/sbin/${command}`),
  [`/usr/sbin/${command.split(" ")[0]}`]: "\x7fELF",
  ...files,
});

onBothKernels(({ cases }) => {
  cases("containers", starting, [
    [["dockerd"], "overlay veth bridge br_netfilter xt_addrtype xt_nat nft_chain_nat vxlan ip_vs_rr esp4 gcm -btrfs"],
    [["dockerd", { "/etc/docker/daemon.json": '{\n  "storage-driver": "btrfs"\n}' }], "btrfs"],
    [["dockerd --storage-driver=devicemapper"], "dm_thin_pool xfs"],
    [["containerd"], "overlay -veth"],
    [["containerd", { "/etc/cni/net.d/10-lab.conflist": "{}" }], "veth xt_MASQUERADE"],
    [["k3s server"], "vxlan veth xt_statistic ip_set_hash_ip -wireguard"],
    [["k3s server --flannel-backend=wireguard-native"], "wireguard"],
    [["k3s server", { "/etc/rancher/k3s/config.yaml": "flannel-backend: wireguard-native" }], "wireguard"],
    [["k3s server", { "/etc/rancher/k3s/config.yaml": "# flannel-backend: wireguard-native" }], "vxlan -wireguard"],
    [["podman-compose up"], "overlay tun bridge veth"],
    [["systemd-nspawn -D /srv/box"], "overlay -veth"],
    [["systemd-nspawn -bn -D /srv/box"], "veth nft_masq"],
    [["libvirtd"], "bridge tun xt_MASQUERADE xt_CHECKSUM nft_chain_nat -ebtable_nat"],
    [["libvirtd", { "/etc/libvirt/qemu/a.xml": "<filterref filter='clean-traffic'/>" }], "ebtable_nat ebt_arp"],
  ]);

  cases("VPNs", starting, [
    [["charon-systemd"], "xfrm_user esp4 esp6 ipcomp gcm camellia_generic -xt_policy"],
    [["charon", { "/etc/ipsec.conf": "conn a\n\tleftfirewall = yes" }], "xt_policy nft_compat"],
    [["charon", { "/etc/ipsec.conf": "conn a\n\tleftfirewall=no" }], "esp4 -xt_policy"],
    [["charon-systemd", { "/etc/swanctl/conf.d/a.conf": "updown = /usr/lib/ipsec/_updown iptables" }], "xt_policy"],
    [["tailscaled"], "tun xt_mark xt_MASQUERADE nft_chain_nat"],
    [["xl2tpd"], "l2tp_ppp ppp_async ppp_mppe"],
    [["pppd call a", { "/etc/ppp/peers/a": 'pty "pptp 192.0.2.2 --nolaunchpppd"' }], "nf_conntrack_pptp -l2tp_ppp"],
    [["sshd -D", { "/etc/ssh/sshd_config": "#PermitTunnel yes\nPermitTunnel no" }], "-tun"],
    [["sshd -D", { "/etc/ssh/sshd_config.d/a.conf": "permittunnel point-to-point" }], "tun"],
    [["ssh -w 0:0 gateway"], "tun"],
  ]);

  const keepalived = (text) => ["keepalived", { "/etc/keepalived/keepalived.conf": text }];
  cases("firewalls and routing", starting, [
    [["fail2ban-server"], "xt_multiport ipt_REJECT ip6t_REJECT nft_compat nft_reject_inet -ip_set"],
    [["fail2ban-server", { "/etc/fail2ban/jail.d/a.conf": "banaction = iptables-ipset" }], "xt_set ip_set_hash_ip"],
    [keepalived("vrrp_instance a {\n}"), "-ip_vs -macvlan -nf_tables"],
    [keepalived("vrrp_instance a {\n  use_vmac\n}"), "macvlan nf_tables -ip_vs"],
    [keepalived("virtual_server 192.0.2.9 80 {\n}"), "ip_vs_wlc ip_vs_sh"],
    [["zebra", { "/etc/frr/frr.conf": "router ospf" }], "-mpls_router"],
    [["zebra", { "/etc/frr/frr.conf": "mpls ldp" }], "mpls_router mpls_iptunnel"],
    [["iperf3 -c 192.0.2.2 -C bbr"], "tcp_bbr -tcp_vegas -sctp"],
    [["iperf3 -c host -RCvegas"], "tcp_vegas -tcp_bbr"],
    [["iperf3 --congestion=htcp --client host --sctp"], "tcp_htcp sctp"],
    [["dnsmasq", { "/etc/dnsmasq.conf": "#ipset=/a.example/vpn" }], "-ip_set"],
    [["dnsmasq", { "/etc/dnsmasq.d/a": "ipset=/a.example/vpn" }], "ip_set"],
    [["shorewall start", { "/etc/shorewall/tcdevices": "#INTERFACE" }], "xt_hashlimit -sch_htb"],
    [["shorewall start", { "/etc/shorewall/tcdevices": "eth0 - 1mbit" }], "sch_htb cls_fw ifb"],
  ]);

  cases("storage and updates", starting, [
    [["rpc.nfsd", { "/etc/exports": "/srv *(rw)" }], "nfsd -cts"],
    [["rpc.nfsd", { "/etc/exports.d/a.exports": "/srv *(rw,sec=krb5p)" }], "rpcsec_gss_krb5 cts"],
    [["lvm vgchange --monitor y"], "dm_thin_pool dm_snapshot dm_raid raid1 dm_cache_smq"],
    [["udisksd"], "vfat exfat nls_cp437 isofs dm_crypt -nfs"],
    [["rauc service", { "/etc/rauc/system.conf": "[slot.a.0]\ntype=raw" }], "dm_verity squashfs nbd -vfat"],
    [["rauc service", { "/etc/rauc/system.conf": "[slot.boot.0]\ntype=vfat" }], "vfat nls_cp437"],
    [["cloud-init init"], "isofs udf vfat nls_ascii"],
    [["casync extract a.caidx /a"], "-nbd"],
    [["casync mkdev a.caibx"], "nbd"],
  ]);

  cases("the scripts of Debian's packages", (files) => files, [
    [
      {
        ...service("ExecStart=/usr/sbin/shorewall start"),
        "/usr/sbin/shorewall": "#!/bin/sh\n. /usr/share/shorewall/lib.cli\niptables -A x $(rule)\n",
        "/usr/share/shorewall/lib.cli": "ipset create a $(type_of a)\n",
      },
      "xt_hashlimit ip_set_hash_net",
    ],
    [
      {
        "/etc/runit/runsvdir/default/a/run": "#!/usr/bin/env /lib/runit/invoke-run\nexec i2cdetect 0\n",
        "/usr/sbin/i2cdetect": "\x7fELF",
      },
      "i2c_dev",
    ],
  ]);

  const hostapd = (text) => ["hostapd", { "/etc/hostapd/hostapd.conf": text }];
  cases("wireless and buses", starting, [
    [hostapd("ssid=a\n#bridge=br0\ndynamic_vlan=0"), "-bridge -8021q"],
    [hostapd("bridge=br0"), "bridge -8021q"],
    [hostapd("dynamic_vlan=1"), "bridge 8021q"],
    [["iwd"], "algif_hash algif_skcipher cmac des_generic md4"],
    [["i2cset -y 0 0x20 0 1"], "i2c_dev"],
  ]);

  cases("printers and phones", starting, [
    [["p910nd"], "usblp lp"],
    [["cupsd -l"], "usblp -lp"],
    [["cupsd -l", { "/etc/cups/printers.conf": "DeviceURI parallel:/dev/lp0" }], "lp parport_pc"],
    [["usbmuxd --systemd"], "ipheth"],
  ]);
});
