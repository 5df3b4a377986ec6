import { table } from "../../support/look-up.ts";
import { crypto, family, matching, may, must, type Need, named } from "../core/need.ts";

export const TUN = must("devname:net/tun");
const PPP = [...must("devname:ppp"), ...may("tty-ldisc-3"), ...family("ppp-compress-*")];
const PPPOE = may("net-pf-24-proto-0");
export const FOU = [...must("fou"), ...may("fou6")];
/** DHCP clients use a packet socket. */
export const SOCKETS = may("net-pf-17", "net-pf-10");
/** What carries IP over a mobile modem is the modem's driver, or PPP. */
export const MODEM = PPP.map((need) => ({ ...need, optional: true }));

export const ALL_LINKS = {
  name: "every kind of network link",
  needs: [...family("rtnl-link-*", "team-mode-*", "net-l2tp-type-*"), ...may("devname:net/tun", "fou", "fou6")],
};
export const ALL_QDISCS = { name: "every traffic-control module", needs: matching("{sch,cls,act,em}_*") };

/** Kinds that aren't made through `rtnl-link-KIND`. */
const ownNeeds = table({
  "tun tap": TUN,
  fou: FOU,
  l2tp: [
    ...must("net-pf-16-proto-16-family-l2tp", "net-l2tp-type-5"),
    ...may("net-pf-2-proto-115", "net-pf-10-proto-115"),
  ],
  wlan: must("net-pf-16-proto-16-family-nl80211"),
  "ppp pppoe": [...PPP, ...PPPOE],
  openvswitch: [...must("openvswitch"), ...matching("vport_*")],
});

/** What a link of a kind asks for once it is used. */
const extrasOf = table({
  macsec: crypto("gcm", "ctr", "ghash", "aes"),
  team: family("team-mode-*"),
  "can vcan vxcan": may("can-proto-1", "can-proto-2"),
  "vti vti6 xfrm": may("net-pf-16-proto-6"),
});

/** The names that tools have for the modes of a tunnel. */
const kindOfMode = table({ "ip6ip6 ipip6 any": "ip6tnl", "isatap 6rd": "sit" });

export function linkNeeds(written: string): Need[] {
  const kind = kindOfMode(written.toLowerCase()) ?? written.toLowerCase();
  return ownNeeds(kind) ?? [...named(`rtnl-link-${kind}`), ...(extrasOf(kind) ?? [])];
}

/** Linux 6.9 gave these aliases, and their modules have the same names before and since. */
export function qdiscNeeds(name: string): Need[] {
  if (/^(-|[pb]fifo.*|noqueue|mq|noop|blackhole)$/.test(name)) return [];
  return must(`sch_${name.replace(/^clsact$/, "ingress").replace(/^teql\d+$/, "teql")}`);
}

export function congestionNeeds(name: string): Need[] {
  return (/^(-|reno|cubic)$/.test(name) ? may : must)(`tcp_${name}`);
}

/** The kernel loads a module for a link that is used before it is there, by its name. Some modules make a first one. */
export function namedLinkNeeds(name = ""): Need[] {
  const kind = /^(dummy|bond|ifb)0$/.exec(name)?.[1];
  return kind ? may(`rtnl-link-${kind}`) : /^[a-z]\w{1,14}$/.test(name) ? may(`netdev-${name}`) : [];
}
