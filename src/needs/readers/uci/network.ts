import { table } from "../../../support/look-up.ts";
import { uciValue } from "../../../syntax/uci.ts";
import { guessed, may, type Need } from "../../core/need.ts";
import { at, type Reason } from "../../core/reason.ts";
import { ALL_LINKS, linkNeeds, SOCKETS, TUN } from "../../kinds/links.ts";
import { addEntry } from "../../programs/entry-needs.ts";
import type { Survey } from "../../survey/survey.ts";
import { addLinks, addUnknown, type UciConfig, wordsAt } from "./config.ts";

const links = (...kinds: string[]): Need[] => kinds.flatMap(linkNeeds);
const PPP = links("ppp");
const MODEMS = /^(3g|qmi|mbim|ncm|directip|wwan|modemmanager)$/;

/** The protocols of netifd, and of the handlers that OpenWrt's packages add to it. */
const PROTOCOLS: Record<string, Need[]> = {
  "none static dhcp dhcpv6 relay qmi mbim ncm directip": [],
  "ppp pppoe pppossh sstp 3g wwan modemmanager": PPP,
  pppoa: [...PPP, ...may("pppoatm")],
  pptp: [...PPP, ...may("pptp", "ip_gre")],
  l2tp: [...PPP, ...may("l2tp_ppp", "l2tp_netlink")],
  "6in4 6to4 6rd": links("sit"),
  "dslite ipip6": links("ip6tnl"),
  map: [...links("ip6tnl"), ...may("nat46")],
  "464xlat": may("nat46"),
  grev6: links("ip6gre"),
  grev6tap: links("ip6gretap"),
  "vxlan vxlan6": links("vxlan"),
  "batadv batadv_hardif batadv_vlan": links("batadv"),
  bonding: links("bond"),
  unet: links("wireguard", "vxlan"),
  "openconnect openfortivpn openvpn vpnc yggdrasil nebula": TUN,
  ...Object.fromEntries("gre gretap ipip vti vti6 xfrm wireguard".split(" ").map((kind) => [kind, links(kind)])),
};
const protocolNeeds = table(PROTOCOLS);

const typeNeeds = table<Need[]>({
  bridge: links("bridge"),
  "8021q 8021ad": links("vlan"),
  bonding: links("bond"),
  macvlan: links("macvlan"),
  veth: links("veth"),
  vrf: links("vrf"),
  tunnel: guessed(links("sit", "ipip", "ip6tnl", "gre", "gretap", "ip6gre", "ip6gretap", "vti", "vti6", "vxlan")),
  // A script may as well be setting the type of a route.
  "ethernet unicast local broadcast multicast unreachable prohibit blackhole anycast throw": [],
});

const sectionNeeds = table<Need[]>({
  "bridge-vlan": links("bridge", "vlan"),
  "switch switch_vlan": may("swconfig"),
  "atm-bridge": may("br2684"),
});

const ALL = { name: ALL_LINKS.name, needs: [...ALL_LINKS.needs, ...guessed(Object.values(PROTOCOLS).flat())] };

export const network: UciConfig = {
  all: () => ALL,
  // A protocol names the sections of its peers after the interface, as in `wireguard_wg0`.
  types:
    /^(interface|alias|device|bridge-vlan|globals|(route|rule|neighbor)6?|switch|atm-bridge|[av]?dsl(-device)?)$|_/,
  isOff: (section) =>
    section.type === "device"
      ? /^(0|false)$/.test(uciValue(section, "enabled") ?? "")
      : /^(1|true)$/.test(uciValue(section, "disabled") ?? ""),
  read(survey, section, locate) {
    addLinks(survey, locate(section.line), sectionNeeds(section.type) ?? []);
    if (!/^(interface|alias|device|)$/.test(section.type)) return;
    for (const [name, reason] of wordsAt(section, locate, "proto")) addProtocol(survey, reason, name);
    for (const [type, reason] of wordsAt(section, locate, "type")) {
      const needs = typeNeeds(type.toLowerCase());
      if (needs) addLinks(survey, reason, needs);
      else addUnknown(survey, reason, "type", type, ALL);
    }
    for (const [name, reason] of wordsAt(section, locate, "device", "ifname", "name", "ports", "slaves"))
      if (/^[^/]+\.[^.]+$/.test(name)) addLinks(survey, reason, links("vlan"));
  },
};

function addProtocol(survey: Survey, reason: Reason, name: string): void {
  const needs = protocolNeeds(name);
  if (needs) addLinks(survey, reason, [...SOCKETS, ...needs]);
  else addUnknown(survey, reason, "protocol", name, ALL);
  if (MODEMS.test(name)) addEntry(survey, { uses: ["modems"] }, reason);
  // Its handler may load more by name.
  if (!survey.seen.isFirst(`protocol ${name}`)) return;
  for (const path of survey.files.expand("/lib/netifd/proto/*.sh")) {
    if (survey.files.scriptText(path)?.includes(`proto_${name}_setup`))
      survey.queue.script(path, { ...reason, optional: true, isGuess: true }, { language: "shell", isGuess: true });
  }
}

/** With no file, the first boot writes one for the board. That has a bridge, often VLANs, and at times a modem. */
export function readFirstNetwork(survey: Survey): void {
  const [from] = survey.files.expand("/bin/config_generate", "/sbin/netifd");
  if (!from || survey.image.stat("/etc/config/network")?.size) return;
  const reason = { kind: "uci", from, detail: "the network of the first boot", optional: true };
  survey.add(reason, guessed([...SOCKETS, ...links("bridge", "vlan")]));
  for (const { path, text } of survey.files.unread("board", "/etc/board.d/*", "/etc/board.json")) {
    for (const [index, line] of text.split("\n").entries()) {
      const own = { ...at("uci", path, index + 1), optional: true };
      for (const name of line.match(/\b(pppo[ae]|qmi|mbim|ncm)\b/g) ?? []) addProtocol(survey, own, name);
      if (/atm_?bridge/.test(line)) survey.add(own, sectionNeeds("atm-bridge") ?? []);
    }
  }
}
