import { parentOf } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { table } from "../../../support/look-up.ts";
import { isBinary, quoted } from "../../../support/text.ts";
import { type ConfigFile, continuedLines } from "../../../syntax/lines.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { guessed, may, type Need } from "../../core/need.ts";
import { at } from "../../core/reason.ts";
import { ALL_LINKS, linkNeeds, SOCKETS } from "../../kinds/links.ts";
import { type Call, optionValue } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";

const STANZA = /^(iface|interface|mapping|auto|allow-\S+|no-auto-down|no-scripts|rename|template|vlan)$/;
const HOOK = /^(pre-|post-)?(up|down)$/;

/** The options of ifupdown's add-ons, of ifupdown2 and of ifupdown-ng, each with the kind of link that it makes. */
const OPTIONS: [option: RegExp, kind: string][] = [
  [/^bridge-/, "bridge"],
  [/^(bond-|slaves$)/, "bond"],
  [/^vlan-/, "vlan"],
  [/^vxlan-/, "vxlan"],
  [/^vrf(-|$)/, "vrf"],
  [/^wireguard-/, "wireguard"],
  [/^veth-/, "veth"],
  [/^batman-/, "batadv"],
  [/^address-virtual$/, "macvlan"],
  [/^(tunctl-|vde2?-|openvpn$)/, "tun"],
  [/^ovs-/, "openvswitch"],
  [/^ppp-/, "ppp"],
];

/** What ifup runs for a method. Of the DHCP clients, it takes one that is installed. */
const startedBy = table({ "dhcp auto": "dhclient; udhcpc; dhcpcd", ppp: "pon", wvdial: "wvdial" });

export function readInterfaces(survey: Survey, { args, reason }: Call): void {
  const given = optionValue(args, "-i", "--interfaces");
  const files = survey.files.unread("interfaces", given && isKnown(given) ? given : "/etc/network/interfaces");
  if (files.length === 0) return;
  survey.add(reason, SOCKETS);
  for (const file of files) addFile(survey, file, 0);
  for (const path of survey.files.expand("/etc/network/if-*.d/*")) survey.queue.script(path, reason);
}

function addFile(survey: Survey, { path, text }: ConfigFile, depth: number): void {
  let link: string | undefined;
  for (const line of continuedLines(text, { dropsComments: true })) {
    const reason = at("ifupdown", path, line.number);
    const [written = "", ...values] = line.text.split(/\s+/);
    const option = written.toLowerCase().replaceAll("_", "-");
    const [value = ""] = values;
    if (option === "source" || option === "source-directory" || option === "source-dir") {
      // ifupdown expands these as a shell does.
      const globs = values
        .map((each) => each.replace(/["']/g, "").replace(/\$(\{\w+\}|\w+)/g, "*"))
        .map((each) => `${each.startsWith("/") ? "" : parentOf(path)}/${each}${option === "source" ? "" : "/*"}`);
      if (depth >= LIMITS.includeDepth)
        survey.unclear(reason, `sources nest more than ${LIMITS.includeDepth} deep`, ALL_LINKS);
      else for (const file of survey.files.unread("interfaces", ...globs)) addFile(survey, file, depth + 1);
    } else if (STANZA.test(option)) {
      link = value;
      if (/^(iface|interface)$/.test(option)) survey.add(reason, stanzaNeeds(values));
      const text = /^(iface|interface)$/.test(option) && startedBy(values[2] ?? "");
      if (text) survey.queue.command(text, { ...reason, optional: true });
    } else if (link === undefined || isBinary(line.text)) {
      survey.unclear(reason, `${quoted(line.text)} is in no iface stanza`, ALL_LINKS);
      if (isBinary(line.text)) return;
    } else if (HOOK.test(option)) {
      const variables = new Map([["IFACE", [link]]]);
      survey.queue.command(line.text.slice(written.length), { ...reason, optional: true }, variables);
    } else survey.add(reason, optionNeeds(option, values));
  }
}

function stanzaNeeds([name = "", addressFamily, method = ""]: string[]): Need[] {
  return [
    ...nameNeeds(name),
    ...(addressFamily === "can" ? linkNeeds("can") : []),
    ...(/^(v4tunnel|6to4)$/.test(method) ? linkNeeds("sit") : /^(ppp|wvdial)$/.test(method) ? linkNeeds("ppp") : []),
  ];
}

/** A name such as eth0.10 makes a VLAN. For one such as gre0 or bond0, the kernel asks for a module by that name. */
function nameNeeds(name: string): Need[] {
  if (/\.\d+(:|$)|^vlan\d/.test(name)) return linkNeeds("vlan");
  const kind = /^(bond|dummy)\d/.exec(name)?.[1];
  return [...may(`netdev-${name}`), ...(kind ? guessed(linkNeeds(kind)) : [])];
}

function optionNeeds(option: string, values: string[]): Need[] {
  const [value = ""] = values;
  // `mode` is a tunnel's kind, and also an option of others; `use` names any of ifupdown-ng's executors.
  if (option === "mode" || option === "use") return guessed(linkNeeds(value.replace(/^batman$/, "batadv")));
  if (option === "link-type" || option === "tunnel-mode") return linkNeeds(value);
  const kind = OPTIONS.find(([pattern]) => pattern.test(option))?.[1];
  return [...(kind ? linkNeeds(kind) : []), ...(/(ports|slaves)$/.test(option) ? values.flatMap(nameNeeds) : [])];
}
