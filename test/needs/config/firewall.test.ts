import { expect, test } from "vitest";
import { enabled, onBothKernels, rcLocal, service } from "./kernels.ts";

const ruleset = (text) => ({ ...enabled("nftables.service", "sysinit"), "/etc/nftables.conf": text });
const rule = ([family, text]) => ruleset(`table ${family} t {\n chain c {\n  ${text}\n }\n}\n`);
const saved = ([tool, text]) => ({ ...service(`ExecStart=/usr/sbin/${tool}-restore /etc/rules`), "/etc/rules": text });

const RULES = [
  [["inet", "ct state { established, related } accept"], "nf_tables nft_ct -nft_log -nft_nat -nft_connlimit"],
  [["ip", "ct count over 2 drop"], "nft_connlimit"],
  [["ip", "notrack"], "nft_ct"],
  [["bridge", "ct state new accept"], "nf_conntrack_bridge"],
  [["bridge", "iifname a accept"], "nft_meta_bridge"],
  [
    ["inet", 'limit rate 1/second log prefix "reject # quota"'],
    "nft_limit nft_log nf_log_syslog -nft_reject -nft_quota",
  ],
  [["netdev", "log group 1"], "nfnetlink_log -nf_log_syslog"],
  [["inet", "reject"], "nft_reject_inet -nft_reject_ipv4"],
  [["ip", "reject with tcp reset; fib saddr type local dup to 10.0.0.1"], "nft_reject_ipv4 nft_fib_ipv4 nft_dup_ipv4"],
  [["ip6", "reject; fib saddr oif 0 dup to ::1"], "nft_reject_ipv6 nft_fib_ipv6 nft_dup_ipv6"],
  [["bridge", "reject"], "nft_reject_bridge"],
  [["inet", "fib saddr . iif oif missing drop"], "nft_fib_inet"],
  [["netdev", "fib daddr type local dup to a; fwd to b"], "nft_fib_netdev nft_dup_netdev nft_fwd_netdev"],
  [["ip", "type nat hook postrouting priority 0; masquerade"], "nft_chain_nat nft_masq -nft_nat"],
  [["inet", "dnat ip to numgen inc mod 2 map { 0 : 10.0.0.1 }"], "nft_nat nft_numgen"],
  [["ip", "tcp dport { 1, 2 } redirect to :3"], "nft_redir"],
  [["ip", "icmp type redirect ct status dnat jump log"], "-nft_redir -nft_nat -nft_log"],
  [["ip", "meta mark set jhash ip saddr mod 2 queue num 1"], "nft_hash nft_queue nfnetlink_queue"],
  [["ip", 'quota 1 mbytes counter name "a"'], "nft_quota nft_objref?"],
  [["ip", 'osf name "Linux" socket transparent 1 tproxy to :1'], "nft_osf nft_socket nft_tproxy"],
  [["ip", "synproxy mss 1460; ipsec in reqid 1"], "nft_synproxy nft_xfrm"],
  [["netdev", 'tunnel name "a"'], "nft_tunnel"],
  [
    ["inet", "}\nflowtable f { hook ingress priority 0; }\nchain d { flow add @f"],
    "nf_flow_table_inet nft_flow_offload",
  ],
  [["inet", '}\nct helper a { type "ftp" protocol tcp; }\nchain d {'], "nf_conntrack_ftp nf_nat_ftp -nf_conntrack_sip"],
  [["ip", 'xt match "recent"'], "nft_compat xt_recent"],
];

onBothKernels(({ survey, cases, unclearCases, expectKept, aliases, modules }) => {
  cases("an nftables rule", rule, RULES);

  test("those rules reach every nftables module that the kernel has", () => {
    const kept = new Set(RULES.flatMap(([input]) => survey(rule(input)).kept));
    const all = aliases(/^(nft_(expr|chain|obj)|nf_flowtable|nf_logger)_/).map(([module]) => module);
    expect(all.length).toBeGreaterThan(40);
    expect(all.filter((module) => !kept.has(module))).toEqual([]);
  });

  test("a ruleset counts only where something loads it", () => {
    expectKept({ "/etc/nftables.conf": "add rule ip t c log" }, "-nf_tables");
  });

  test("includes are followed, with the family of the table around them, and each reason names its line", () => {
    const files = {
      ...ruleset('define a = {\n 1,\n 2 }\ninclude "/etc/nft/*.nft"\ntable ip6 t {\n include "inner"\n}'),
      "/etc/nft/a.nft":
        '# a\nadd rule inet t c tcp dport { 1 } \\\n reject\ninclude "/etc/nftables.conf"\nrule t c log',
      "/etc/inner": "chain c {\n\n reject\n}",
    };
    const { from, warnings } = expectKept(files, "-nft_reject_ipv4");
    expect(warnings).toEqual([]);
    expect(["nft_reject_inet", "nft_log", "nft_reject_ipv6"].flatMap(from)).toEqual([
      "/etc/nft/a.nft:3",
      "/etc/nft/a.nft:5",
      "/etc/inner:3",
    ]);
  });

  const everything = "nf_tables nft_tproxy nft_reject_bridge nf_log_syslog nf_conntrack_sip";
  unclearCases("a ruleset", ruleset, [
    [
      "table ip t {\n chain c {\n}",
      everything,
      "/etc/nftables.conf:1: a { is never closed; keeping every nftables module",
    ],
    ["\n}", everything, ":2: a } closes nothing"],
    ['add rule t c log prefix "a', everything, "a quotation never ends"],
    ['{"nftables": []}', everything, "JSON"],
    ["add rule ip t c \x1b[32mreject", everything, "this is not text"],
    ["*filter", everything, '"*filter" is no nftables command'],
    ['include "/run/made.nft"', everything, 'the included "/run/made.nft" is not in the image'],
  ]);

  cases("a script", rcLocal, [
    ["nft add rule inet t c limit rate 1/second reject\nnft list ruleset", "nft_limit nft_reject_inet -nft_log"],
    ["nft 'add chain ip t c { type nat hook output priority 0 ; }'", "nft_chain_nat"],
    ["F=ip6\nnft -f - <<E\ntable $F t {\n chain c { ip6 saddr $A reject; }\n}\nE", "nft_reject_ipv6 -nft_log"],
    ['echo "add rule ip t c log" | nft -f -', "nft_log -nft_limit"],
    [
      'I="/sbin/iptables -w"\n$I -t nat -A POSTROUTING -s $NET -o "$IF" -j MASQUERADE',
      "xt_MASQUERADE nft_chain_nat -xt_LOG",
    ],
    ["ip6tables-legacy -A INPUT -m rt -j REJECT", "ip6table_filter ip6t_rt ip6t_REJECT -nf_tables -ipt_REJECT"],
    ["iptables-nft -A INPUT -p tcp --dport 1 -j LOG", "nft_compat xt_tcpudp xt_LOG nf_log_syslog -iptable_filter"],
    [
      "ebtables -t nat -A PREROUTING -p IPv4 --ip-src 10.0.0.1 --mark 1 --log -j dnat",
      "ebt_ip ebt_mark_m ebt_log ebt_dnat ebtable_nat",
    ],
    ["arptables -A OUTPUT -j mangle --mangle-ip-s 10.0.0.1", "arpt_mangle arptable_filter"],
    ["ipset -exist create a hash:net,port; ipset add a 1", "ip_set_hash_netport -ip_set_hash_ip"],
    ["iptables-restore </etc/iptables/absent", "-xt_LOG"],
  ]);
  unclearCases("a script", rcLocal, [
    ['rule() { iptables "$@"; }', "xt_recent iptable_nat nft_compat", "/etc/rc.local:2: the rule is made at run time"],
    ["make-rules | ip6tables-restore", "xt_recent ip6t_rt", "keeping every iptables module"],
    ["nft -f /run/rules", everything, "the ruleset is made at run time"],
    ['rule() { nft "$@"; }', everything, "at run time"],
    ["nft add rule inet t c $1", everything, "at run time"],
    ["ipset create a $1", "ip_set_list_set ip_set_hash_mac", "keeping every ipset type"],
  ]);

  cases("saved rules", saved, [
    [
      ["iptables", "*nat\n:OWN - [0:0]\n[1:2] -A OWN -j DNAT --to 10.0.0.1\n-A OUTPUT -j OWN\nCOMMIT"],
      "xt_nat nft_chain_nat iptable_nat",
    ],
    [
      ["iptables", '*filter\n-A INPUT -m state --state NEW -m comment --comment "-j LOG" -j REJECT'],
      "xt_conntrack xt_comment ipt_REJECT -xt_LOG",
    ],
    [
      ["iptables", "*raw\n-A OUTPUT -p tcp -m string --algo bm --string a -j CT --helper ftp"],
      "iptable_raw ts_bm xt_CT nf_conntrack_ftp nf_nat_ftp",
    ],
    [
      ["ip6tables", "*mangle\n-A INPUT -p ipv6-icmp -m icmp6 -m hl -m physdev -j NFQUEUE"],
      "ip6table_mangle xt_hl br_netfilter nfnetlink_queue",
    ],
  ]);
  unclearCases("saved rules", saved, [[["iptables", "Chain INPUT (policy ACCEPT)"], "xt_recent", "/etc/rules:1: "]]);

  test.each([
    ["iptables", /^(xt|ipt)_/],
    ["ip6tables", /^ip6t_/],
  ])("every match and target of %s", (tool, pattern) => {
    const all = modules(pattern);
    const own = { xt_tcpudp: "tcp", xt_nat: "DNAT", xt_HL: "TTL", xt_hl: "ttl", ip6t_NPT: "DNPT" };
    const names = all.map((module) => own[module] ?? module.replace(pattern, ""));
    expect(all.length).toBeGreaterThan(10);
    const text = names.map((name) => `-A INPUT ${/^[A-Z]/.test(name) ? "-j" : "-m"} ${name}\n`).join("");
    expect(expectKept(saved([tool, text]), all.join(" ")).missing).toEqual([]);
  });

  test("every type of ipset", () => {
    const types = aliases(/^ip_set_(\w+:.*)/);
    expect(types.length).toBeGreaterThan(10);
    const files = {
      ...rcLocal("cat /etc/sets | ipset restore"),
      "/etc/sets": types.map(([, type]) => `create a ${type}\n`).join(""),
    };
    expectKept(files, types.map(([module]) => module).join(" "));
  });

  test("the backend in use is needed, and the other is a guess", () => {
    const firm = (files) =>
      survey({ ...saved(["iptables", "*filter"]), ...files }).needs.flatMap(({ what, optional }) =>
        optional || what === "fs-ext4" ? [] : what,
      );
    expect(firm({})).toEqual(["nfnetlink-subsys-10"]);
    expect(firm({ "/etc/alternatives/iptables-restore": { link: "/usr/sbin/iptables-legacy-restore" } })).toEqual([
      "iptable_filter",
    ]);
  });

  test("ufw, where it is switched on", () => {
    const files = (state) => ({
      ...service("ExecStart=/lib/ufw/ufw-init start"),
      "/etc/ufw/ufw.conf": `ENABLED=${state}`,
      "/etc/ufw/before6.rules": "*filter\n-A ufw6-before-input -m rt --rt-type 0 -j ufw6-skip",
      "/etc/default/ufw": 'IPT_MODULES="nf_nat_ftp"',
    });
    expect(expectKept(files("yes"), "ip6t_rt xt_recent xt_LOG ipt_REJECT nf_nat_ftp").missing).toEqual([]);
    expectKept(files("no"), "-nf_tables");
  });

  cases(
    "firewalld",
    (text) => ({ ...service("ExecStart=/usr/sbin/firewalld"), "/etc/firewalld/firewalld.conf": text }),
    [
      ["", "nft_fib_inet nft_reject_inet nft_chain_nat -xt_recent"],
      ["FirewallBackend=iptables", "xt_conntrack ip6t_rpfilter iptable_security ip_set_hash_ip"],
    ],
  );
});
