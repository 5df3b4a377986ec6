import type { Catalog } from "../../modules/catalog.ts";
import { family, matching, may, must, type Need } from "../core/need.ts";

/** The kernel's numbers for netfilter's protocol families, which its aliases carry. */
export const FAMILIES = { inet: 1, ip: 2, arp: 3, netdev: 5, bridge: 7, ip6: 10 } as const;
export type Family = keyof typeof FAMILIES;

export const NF_TABLES = must("nfnetlink-subsys-10");
export const QUEUE = must("nfnetlink-subsys-3");

export const ALL_NFTABLES = {
  name: "every nftables module",
  needs: [
    ...family("nft-*", "nf-logger-*", "nf-flowtable-*", "nf_conntrack-*", "nfct-helper-*", "ip_nat_*"),
    ...may("nfnetlink-subsys-10", "nfnetlink-subsys-3"),
  ],
};

export const ALL_IPTABLES = {
  name: "every iptables module",
  needs: [
    ...matching("{xt,ipt,ip6t,iptable,ip6table,ts}_*"),
    ...family("nft-chain-*", "nf-logger-*", "nfct-helper-*", "ip_nat_*"),
    ...may(...["match", "counter", "limit", "log"].map((name) => `nft-expr-${name}`), "nfnetlink-subsys-3"),
  ],
};

export const ALL_IPSETS = { name: "every ipset type", needs: family("ip_set_*:*") };

/** A logger writes to the kernel's log, or to a netlink group. An inet table uses those of both IP versions. */
export function loggerNeeds(name: Family, toNetlink: boolean): Need[] {
  const numbers = name === "inet" ? [FAMILIES.ip, FAMILIES.ip6] : [FAMILIES[name]];
  return must(...numbers.map((number) => `nf-logger-${number}-${toNetlink ? 1 : 0}`));
}

/** A connection-tracking helper, and its other half, which the kernel loads where there is NAT. */
export function helperNeeds(name: string, catalog: Catalog): Need[] {
  const alias = `nfct-helper-${name.replace(/-\d+$/, "")}`;
  const halves = catalog.aliases.providers(alias).map((module) => module.replace("nf_conntrack_", "ip_nat_"));
  return [...must(alias), ...may(...halves, ...halves.map((half) => `${half}_basic`))];
}

/** What a daemon needs to masquerade a network, by whichever of nftables and iptables it finds. */
export const MASQUERADE = [
  ...NF_TABLES,
  ...must("nft-chain-2-nat", "nft-expr-masq"),
  ...may("nft-expr-nat", "nft-expr-2-fib", "nft-expr-10-fib", "nft-expr-ct", "nft-expr-counter", "nft-expr-match"),
  ...may("iptable_nat", "ipt_MASQUERADE"),
];
