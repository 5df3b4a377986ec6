import { expect, test } from "vitest";
import { onBothKernels } from "./kernels.ts";

const PROGRAM = "\x7fELF";
/** `a b c; d e` stands for a section of type `a` and name `b`, or an option, on each line. */
const uci = (text) =>
  text
    .split("; ")
    .map((line) => (line.startsWith("[") ? `config ${line.slice(1, -1)}` : `\toption ${line}`))
    .join("\n");
const file =
  (name, others = {}) =>
  (text) => ({ [`/etc/config/${name}`]: uci(text), ...others });
const firstBoot = (others) => (lines) => ({ "/etc/uci-defaults/99-own": lines, ...others });

onBothKernels(({ cases, unclearCases, expectKept, survey }) => {
  cases("network", file("network"), [
    ["[device]; name br-lan; type bridge; ports 'eth0 eth1.5'", "bridge 8021q -bonding"],
    ["[device]; type 8021ad; [device]; type macvlan; [device]; type bonding", "8021q macvlan bonding -bridge"],
    ["[device]; type veth; enabled 0; [interface a]; proto wireguard; disabled 1", "-veth -wireguard"],
    ["[interface a]; proto wireguard; auto 0; [wireguard_a]; public_key x", "wireguard"],
    ["[interface a]; proto pppoe; device eth0.7", "pppoe ppp_generic 8021q"],
    ["[interface a]; proto 6in4; [interface b]; proto dslite; [interface c]; proto grev6", "sit ip6_tunnel ip6_gre"],
    ["[interface a]; proto l2tp; [interface b]; proto vpnc", "l2tp_ppp tun"],
    ["[interface a]; proto static; [route]; type blackhole; proto 4", "-bridge -8021q"],
    ["[bridge-vlan]; device br-lan; vlan 3", "bridge 8021q"],
  ]);

  unclearCases("network", file("network"), [
    ["[interface a]; proto acme", "vxlan pppoe", '/etc/config/network:2: the protocol "acme" is not known'],
    ["[device]; type acme", "vxlan", 'the type "acme" is not known'],
    ["[interfce a]; proto gre", "ip_gre", 'the kind of section "interfce"'],
    ["[interface a]; proto 'gre", "vxlan", "a quotation never ends"],
  ]);

  cases("fstab", file("fstab"), [
    ["[mount]; uuid 1; fstype vfat; options iocharset=koi8-r", "vfat nls_koi8_r -xfs"],
    ["[mount]; label a; target /overlay", "xfs f2fs overlay -nfs"],
    ["[global]; anon_mount 0; [mount]; uuid 1; enabled 0", "-xfs -vfat"],
    ["[mount]; uuid 1; enabled false", "xfs"],
    ["[global]; anon_mount 1", "vfat exfat"],
  ]);
  unclearCases("fstab", file("fstab"), [["[mount]; fstype acmefs", "xfs", 'the filesystem "acmefs"']]);

  cases("fw4", file("firewall", { "/sbin/fw4": "#!/bin/sh\nutpl | nft -f -" }), [
    ["[defaults]; syn_flood 0", "nft_ct nft_reject_inet nft_chain_nat -nft_limit -nft_masq -iptable_filter"],
    ["[defaults]; synflood_protect 1; flow_offloading 1", "nft_limit nft_flow_offload nf_flow_table_inet"],
    ["[zone]; masq 1; log 1; helper ftp", "nft_masq nft_log nf_log_syslog nf_conntrack_ftp nf_nat_ftp -nft_redir"],
    ["[redirect]; target dnat", "nft_nat nft_redir"],
    ["[defaults]; [redirect]; enabled off; [rule]; extra '-m recent'", "-nft_nat -xt_recent"],
  ]);

  cases("fw3", file("firewall", { "/sbin/fw3": PROGRAM }), [
    ["[zone]; masq 1; mtu_fix 1", "iptable_nat ip6table_filter xt_MASQUERADE xt_TCPMSS ipt_REJECT -nf_tables"],
    ["[rule]; target MARK; weekdays Mon; src_mac a; extra '-m recent'", "xt_mark xt_time xt_mac xt_recent -xt_nat"],
    ["[ipset]; name a; [redirect]; proto sctp", "xt_set ip_set_hash_net xt_nat xt_REDIRECT xt_sctp"],
  ]);

  const included = {
    "/etc/a.nft": "quota 1 mbytes drop",
    "/etc/a.sh": "iptables -A x -m recent",
    "/etc/nftables.d/b.nft": "chain b { fib saddr oif 0 drop; }",
    "/usr/share/nftables.d/ruleset-post/c.nft": "table bridge c { chain d { reject; }\n}",
  };
  cases("an include", file("firewall", included), [
    ["[include]; type nftables; path /etc/a.nft", "nft_quota nft_fib_inet nft_reject_bridge -xt_recent"],
    ["[include]; path /etc/a.sh; [include]; path /etc/firewall.user", "xt_recent -nft_quota"],
  ]);
  unclearCases("firewall", file("firewall"), [
    ["[rule]; target TPROXY", "nft_tproxy xt_TPROXY", 'the target "TPROXY"'],
    ["[include]; path /var/etc/a.include", "nft_quota", "is made at run time"],
  ]);

  cases("wireless", file("wireless"), [
    ["[wifi-device r]; type mac80211; [wifi-iface]; device r; dynamic_vlan 1", "cfg80211 mac80211 8021q bridge"],
    ["[wifi-device r]; type acme; disabled 1; [wifi-iface]; device r; dynamic_vlan 1", "-cfg80211 -8021q"],
  ]);
  unclearCases("wireless", file("wireless"), [["[wifi-device r]; type acme", "cfg80211", 'the type "acme"']]);

  const off = file("network")("[interface a]; proto gre; disabled 1; [interface b]; proto vxlan; disabled 1");
  cases("the first boot", firstBoot(off), [
    ["uci set network.wg.proto='wireguard'; uci add firewall redirect", "wireguard nft_nat -ip_gre"],
    ["uci -q batch <<-E\n\tset network.@device[-1].type='veth'\n\tset firewall.@zone[1].masq=1\nE", "veth nft_masq"],
    ["uci import network <<E\nconfig interface x\n option proto 6rd\nE", "sit"],
    ["uci delete network.a.disabled; uci set network.b.disabled=1", "ip_gre -vxlan"],
    ["uci set network.@interface[1].disabled=0", "vxlan"],
    ["uci set wireless.radio0.disabled=0", "mac80211"],
    ["uci set fstab.@mount[0].enabled=1", "xfs"],
    ['uci set network.wan.proto="$(cat /a)"', "pppoe wireguard"],
    ["cat >>/etc/config/network <<E\nconfig device\n option type vrf\nE", "vrf"],
    ["uci get network.wg.proto; uci set system.a.type=acme", "-wireguard"],
  ]);

  test("an image that has not booted gets its board's network", () => {
    const board = { "/sbin/netifd": PROGRAM, "/etc/board.d/02_network": 'ucidef_set_interface_wan dsl0 "pppoe"' };
    expectKept(board, "bridge 8021q pppoe");
    expectKept({ ...board, ...file("network")("[interface a]; proto dhcp") }, "-bridge -pppoe");
  });

  test("the reason is the option's line", () =>
    expect(survey(file("network")("[interface a]; mtu 1; proto vxlan")).from("vxlan")).toEqual([
      "/etc/config/network:3",
    ]));
});
