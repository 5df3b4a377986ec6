import { table } from "../../../support/look-up.ts";
import { isBinary } from "../../../support/text.ts";
import { isOff, lastOf, parseIni, type Setting, wordsOf } from "../../../syntax/ini.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { family, guessed, may, must, type Need } from "../../core/need.ts";
import { at } from "../../core/reason.ts";
import { driversNamed } from "../../kinds/devices.ts";
import { ALL_LINKS, linkNeeds, MODEM, qdiscNeeds, SOCKETS, TUN } from "../../kinds/links.ts";
import { MASQUERADE } from "../../kinds/netfilter.ts";
import type { Call } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";

const PROFILES = ["/etc", "/usr/lib", "/lib"].map((root) => `${root}/NetworkManager/system-connections/*`);
const SETTINGS = ["/etc/NetworkManager/NetworkManager.conf", "/etc/NetworkManager/conf.d/*.conf"];
/** By their numbers in a profile. */
const TUNNEL_MODES = [
  "",
  "ipip",
  "gre",
  "sit",
  "isatap",
  "vti",
  "ip6ip6",
  "ipip6",
  "ip6gre",
  "vti6",
  "gretap",
  "ip6gretap",
];

/** A shared connection also filters what it forwards. */
export const SHARING = [
  ...MASQUERADE,
  ...may("nft-expr-2-reject", "iptable_filter", "ipt_REJECT", "ipt_state", "ipt_conntrack", "ipt_tcp", "ipt_comment"),
  ...may("ftp", "irc", "sip", "tftp", "pptp", "h323").map((need) => ({ ...need, what: `ip_nat_${need.what}` })),
];

/** Connection types that aren't named as their kind of link is. Those of real hardware need only its driver. */
const needsOfType = table<Need[]>({
  "ethernet 802-3-ethernet wifi wireless 802-11-wireless wifi-p2p 802-11-olpc-mesh olpc-mesh wimax wpan loopback generic":
    [],
  "gsm cdma": MODEM,
  adsl: [...linkNeeds("pppoe"), ...may("pppoatm", "br2684")],
  bluetooth: [...may("bt-proto-3", "bt-proto-4"), ...MODEM],
  infiniband: linkNeeds("ipoib"),
  "6lowpan": linkNeeds("lowpan"),
  "ovs-bridge ovs-port ovs-interface ovsbridge ovsport ovsintport": linkNeeds("openvswitch"),
  "ip-tunnel": [],
  // The plug-ins use a TUN device, IPsec, or PPP over L2TP or PPTP.
  vpn: [
    ...TUN,
    ...MODEM,
    ...may("net-pf-16-proto-6", "net-pf-24-proto-1", "net-pf-24-proto-2"),
    ...family("xfrm-type-*"),
  ],
});

const VIRTUAL_TYPE = /^(bond|bridge|dummy|hsr|ipvlan|macsec|macvlan|pppoe|team|tun|veth|vlan|vrf|vxlan|wireguard)$/;

export function connectionNeeds(type: string): Need[] {
  return needsOfType(type.toLowerCase()) ?? linkNeeds(type);
}

export function readNetworkManager(survey: Survey, { reason }: Call): void {
  if (!survey.seen.isFirst("NetworkManager")) return;
  survey.add(reason, SOCKETS);
  const own = survey.files.unread("NetworkManager", ...SETTINGS).flatMap(parseIni);
  const moved = own.flatMap(({ section, key, value }) => (section === "keyfile" && key === "path" ? `${value}/*` : []));
  for (const file of survey.files.unread(
    "NetworkManager",
    ...PROFILES,
    ...moved,
    "/etc/sysconfig/network-scripts/ifcfg-*",
  )) {
    const settings = parseIni(file);
    const isKeyFile = !file.path.includes("/ifcfg-");
    const type = lastOf(settings, "type", isKeyFile ? "connection" : "");
    const [name] = wordsOf(type?.value);
    // With no type, NetworkManager goes by the sections that the profile has.
    const told = settings.filter(
      ({ section, key }) => key === "" && (needsOfType(section) || VIRTUAL_TYPE.test(section)),
    );
    if (type && name && !isBinary(file.text))
      survey.add({ kind: "network-manager", ...type.place }, connectionNeeds(name));
    else if (told.length > 0 && !isBinary(file.text))
      for (const { section, place } of told)
        survey.add({ kind: "network-manager", ...place }, connectionNeeds(section));
    else if (isKeyFile && file.text.trim() !== "") {
      const all = { ...ALL_LINKS, needs: [...ALL_LINKS.needs, ...guessed(SHARING)] };
      survey.unclear(at("network-manager", file.path, 1), "[connection] has no type= that can be read", all);
    }
    for (const setting of settings) survey.add({ kind: "network-manager", ...setting.place }, settingNeeds(setting));
  }
}

/** `nmcli connection add` takes the settings of a profile as pairs of words. */
export function runNmcli(survey: Survey, { args, reason }: Call): void {
  if (args.includes("hotspot")) survey.add(reason, SHARING);
  if (!args.some((arg) => /^(a|ad|add|m|mod|modify|import)$/.test(arg))) return;
  for (const [index, arg] of args.entries()) {
    const value = args[index + 1] ?? "";
    if (/^(connection\.)?type$/.test(arg)) {
      if (!isKnown(value)) survey.unclear(reason, "the type of the connection is known only at run time", ALL_LINKS);
      else
        survey.add(
          reason,
          connectionNeeds(value.replace(/-slave$/, "").replace(/.*(vpn|connect|swan|l2tp|pptp).*/, "vpn")),
        );
    } else {
      const [key = "", section = args.includes("ip-tunnel") ? "ip-tunnel" : "none"] = arg.split(".").reverse();
      survey.add(reason, isKnown(value) ? settingNeeds({ section, key, value }) : []);
    }
  }
}

function settingNeeds({ section, key, value }: Omit<Setting, "place">): Need[] {
  if (section === "match" && key === "driver") return driversNamed(value.split(/[\s;,]+/));
  const [word = ""] = wordsOf(value.toLowerCase());
  if (isOff(value)) return [];
  if (/^(method|bootproto)$/.test(key)) return word === "shared" ? SHARING : [];
  if (section === "ip-tunnel" && key === "mode") return linkNeeds(TUNNEL_MODES[Number(word)] ?? word);
  if (section === "macvlan" && key === "tap") return linkNeeds("macvtap");
  if (section === "tc" && key.startsWith("qdisc.")) return qdiscNeeds(word);
  if (section === "tc" && key.startsWith("tfilter."))
    return [...must(`cls_${word}`), ...may("act_mirred", "act_simple")];
  if (section === "" && /^(vlan|bonding_opts|bridge|team_config)$/.test(key))
    return linkNeeds(key.replace(/ing_opts|_config/, ""));
  return [];
}
