import { expect, test } from "vitest";
import { enabled, networkd, onBothKernels, rcLocal, service } from "./kernels.ts";

const NETWORKD = enabled("systemd-networkd.service");

onBothKernels(({ cases, unclearCases, expectKept, aliases }) => {
  cases("a .netdev", networkd("a.netdev"), [
    ["[NetDev]\nName=a\nKind=vlan", "8021q -bridge -nf_tables"],
    ["[NetDev]\nKind = bridge", "bridge"],
    ["[NetDev]\nKind=tap", "tun"],
    ["[NetDev]\nKind=wireguard", "wireguard"],
    ["[NetDev]\nKind=macsec", "macsec gcm ghash_generic"],
    ["[NetDev]\nKind=l2tp", "l2tp_netlink l2tp_eth l2tp_ip"],
    ["[NetDev]\nKind=ipip\n[Tunnel]\nFooOverUDP=yes", "ipip fou"],
    ["# nothing", "-bridge"],
  ]);
  cases("a .network", networkd("a.network"), [
    ["[Network]\nIPMasquerade=ipv4", "nf_tables nft_masq nft_chain_nat nft_nat"],
    ["[Network]\nIPMasquerade=no", "-nf_tables"],
    ["[CAKE]\n[QDisc]\nParent=clsact\n[Route]\nTCPCongestionControlAlgorithm=bbr", "sch_cake sch_ingress tcp_bbr"],
    ["[CAN]\nBitRate=500K", "can_dev can_raw"],
  ]);
  unclearCases("a .netdev", networkd("a.netdev"), [
    ["[NetDev]\nName=a", "bridge 8021q tun", "/etc/systemd/network/a.netdev:1: [NetDev] has no Kind="],
    ["Kind=vlan", "bridge sch_cake", "it has no [section]"],
  ]);

  test("networkd's files count with their drop-ins, and only where it is enabled", () => {
    const files = {
      "/lib/systemd/network/a.netdev": "[NetDev]\nKind=vlan",
      "/etc/systemd/network/a.netdev.d/b.conf": "[NetDev]\n\nKind=vxlan",
    };
    expectKept(files, "-vxlan");
    expect(expectKept({ ...files, ...NETWORKD }, "-8021q").from("vxlan")).toEqual([
      "/etc/systemd/network/a.netdev.d/b.conf:3",
    ]);
    expectKept({ ...files, ...NETWORKD, "/etc/systemd/network/a.netdev": { link: "/dev/null" } }, "-vxlan");
  });

  test("systemd's files for containers masquerade only where their kind of link stays", () => {
    expectKept(NETWORKD, "-nft_masq");
    expectKept({ ...NETWORKD, "/etc/modules": "veth" }, "nft_masq");
  });

  const interfaces = (text) => ({
    ...service("ExecStart=/sbin/ifup -a"),
    "/etc/network/interfaces": "source interfaces.d/*\nauto lo\niface lo inet loopback",
    "/etc/network/interfaces.d/a": text,
  });
  cases("ifupdown", interfaces, [
    ["allow-hotplug eth0\niface eth0 inet dhcp", "-8021q -bridge"],
    ["iface eth0.10 inet manual", "8021q"],
    ["iface br0 inet dhcp\n  bridge_ports eth0.7 \\\n eth1", "bridge 8021q"],
    ["iface a inet manual\n bond-slaves eth0\n vlan-raw-device eth0", "bonding 8021q"],
    [
      "iface a inet tunnel\n mode gre\niface b inet6 v4tunnel\niface c inet ppp\niface can0 can static",
      "ip_gre sit ppp_async can_raw",
    ],
    [
      "iface wg0 inet static\n pre-up ip link add $IFACE type wireguard\n up iptables -A INPUT -j LOG",
      "wireguard xt_LOG",
    ],
    ["iface a\n use vxlan\n use dhcp\niface b\n link-type dummy", "vxlan dummy"],
  ]);
  unclearCases("ifupdown", interfaces, [
    ["bridge_ports eth0", "bridge vxlan", 'interfaces.d/a:1: "bridge_ports eth0" is in no iface stanza'],
  ]);

  const profile = (text) => ({
    ...service("ExecStart=/usr/sbin/NetworkManager --no-daemon"),
    "/etc/NetworkManager/system-connections/a.nmconnection": `[connection]\n${text}`,
  });
  cases("NetworkManager", profile, [
    ["type=ethernet", "-bridge -nf_tables"],
    ["type=vlan\n[tc]\nqdisc.root=sfq", "8021q sch_sfq"],
    ["type=team", "team team_mode_loadbalance"],
    ["type=wifi\n[ipv4]\nmethod=shared", "nft_masq nft_ct nft_reject_ipv4"],
    ["type=ip-tunnel\n[ip-tunnel]\nmode=8", "ip6_gre -ipip"],
    ["type=macvlan\n[macvlan]\ntap=true", "macvtap"],
    ["type=pppoe", "pppoe"],
    ["type=vpn", "tun esp4 l2tp_ppp"],
  ]);
  unclearCases("NetworkManager", profile, [["id=a", "bridge", "[connection] has no type="]]);

  const netplan = (text) => ({ "/etc/netplan/a.yaml": text });
  cases("netplan", netplan, [
    ["network:\n  ethernets:\n    eth0: {dhcp4: true}\n  # bonds:", "-bonding"],
    ["network:\n  vlans:\n    a: {id: 1}\n  bonds:\n    b:\n      parameters:\n        mode: 802.3ad", "8021q bonding"],
    ['{"network": {"bridges": {"a": {}}, "tunnels": {"b": {"mode": "wireguard"}}}}', "bridge wireguard -vxlan"],
  ]);
  unclearCases("netplan", netplan, [
    ["network:\n  tunnels:\n    a:\n      mode: *b", "vxlan ip_gre", "/etc/netplan/a.yaml:2: a tunnel's mode"],
    ["vlans", "8021q", 'it has no "network:"'],
  ]);

  const wgQuick = (text) => ({ ...enabled("wg-quick@wg0.service"), "/etc/wireguard/wg0.conf": text });
  cases("wg-quick", wgQuick, [
    ["[Peer]\nAllowedIPs = 10.0.0.0/8", "wireguard -nf_tables"],
    ["[Peer]\nAllowedIPs = 0.0.0.0/0, ::/0", "nft_fib_ipv4 nft_fib_ipv6 nft_ct"],
    ["[Interface]\nTable = off\n[Peer]\nAllowedIPs = 0.0.0.0/0", "wireguard -nf_tables"],
    [
      "[Interface]\nPostUp = iptables -A FORWARD -i %i -j ACCEPT; iptables -t nat -A POSTROUTING -j MASQUERADE",
      "xt_MASQUERADE",
    ],
  ]);
  test("wg-quick guards a default route with iptables where there is no nft", () => {
    expectKept(
      { ...wgQuick("AllowedIPs = ::/0"), "/usr/sbin/nft": null },
      "xt_addrtype xt_connmark xt_mark xt_comment",
    );
  });

  cases("iproute2", rcLocal, [
    ["ip -n a l a link eth0 name b type macvlan; ip link show type bridge; ip addr add $A dev b", "macvlan -bridge"],
    ["ip tuntap add mode tap; ip -6 tunnel add a mode ip6gre; brctl addbr b", "tun ip6_gre bridge"],
    ["ip link set can0 up type can bitrate 500000", "can_raw"],
    ["ip netns exec a iptables -A INPUT -j LOG", "xt_LOG"],
    [
      "tc qdisc add dev $D root handle 1: htb\ntc filter add dev a u32 match u32 0 0 action mirred egress",
      "sch_htb cls_u32 act_mirred -sch_cake",
    ],
    ["ip -batch - <<E\nlink add a type veth\nE", "veth"],
  ]);
  unclearCases("iproute2", rcLocal, [
    ["ip link add a type $1", "vxlan", "the kind of link is chosen at run time"],
    ["tc qdisc add dev a root $1", "sch_cake", "chosen at run time"],
  ]);

  test("every kind of link that the kernel has", () => {
    const kinds = aliases(/^rtnl_link_(.*)/);
    expect(kinds.length).toBeGreaterThan(30);
    expectKept(
      rcLocal(kinds.map(([, kind]) => `ip link add a type ${kind}`).join("\n")),
      kinds.map(([module]) => module).join(" "),
    );
  });
});
