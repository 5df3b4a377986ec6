import { hasProgram } from "../../../image/programs.ts";
import { table } from "../../../support/look-up.ts";
import { quoted, shellWord } from "../../../support/text.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { uciValue } from "../../../syntax/uci.ts";
import type { WholeFamily } from "../../core/need.ts";
import { linesOf, type Reason } from "../../core/reason.ts";
import { ALL_IPSETS, ALL_IPTABLES, ALL_NFTABLES, helperNeeds } from "../../kinds/netfilter.ts";
import type { Call } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";
import { addSavedRules, toolNamed } from "../firewall/iptables.ts";
import { addRuleset } from "../firewall/nftables.ts";
import { addUnknown, type UciConfig, wordsAt } from "./config.ts";

/** What fw4 writes for nftables, and what fw3 gives iptables with the table that it goes in. */
type Rule = [nft: string, iptables: string, table?: string];

/** Both make all their chains, whatever the file says. */
const ALWAYS: Rule[] = [
  ["type filter hook input; ct state; counter; reject", "-p tcp -p udp -m conntrack -m comment -j REJECT"],
  ["type nat hook prerouting", "", "nat"],
  ["type route hook output", "", "mangle"],
  ["ct helper set", "-j CT", "raw"],
];
const MASQUERADE: Rule = ["masquerade", "-j MASQUERADE", "nat"];
const NAT: Rule = ["dnat; redirect", "-j DNAT -j SNAT -j REDIRECT", "nat"];

const rulesOfType = table<Rule[]>({ redirect: [NAT], nat: [NAT, MASQUERADE], ipset: [["", "-m set"]] });

const ruleOfOption = table<Rule>({
  "masq masq6": MASQUERADE,
  "syn_flood synflood_protect limit log_limit": ["limit rate", "-m limit"],
  log: ["log; limit rate", "-m limit -j LOG"],
  mtu_fix: ["tcp option maxseg size set rt mtu", "-j TCPMSS", "mangle"],
  flow_offloading: ["flowtable; flow", "-j FLOWOFFLOAD"],
  "fullcone fullcone6": ["fullcone", "-j FULLCONENAT", "nat"],
  connlimit_ports: ["", "-m connlimit"],
  src_mac: ["", "-m mac"],
  mark: ["", "-m mark"],
  dscp: ["", "-m dscp"],
  ipset: ["", "-m set"],
  helper: ["", "-m helper"],
  "start_date stop_date start_time stop_time weekdays monthdays": ["", "-m time"],
  "src_ip dest_ip src_dip": ["", "-m iprange"],
});

const ruleOfTarget = table<Rule>({
  "ACCEPT DROP REJECT HELPER": ["", ""],
  "DNAT SNAT NPT": NAT,
  MASQUERADE,
  MARK: ["", "-j MARK", "mangle"],
  DSCP: ["", "-j DSCP", "mangle"],
  NOTRACK: ["notrack", "-j CT", "raw"],
});

const OFF = /^(0|off|false|no)$/;
/** fw4 includes these unasked. */
const DROP_INS = ["/etc/nftables.d/*.nft", "/usr/share/nftables.d/*/*.nft", "/usr/share/nftables.d/*/*/*.nft"];

/** An image with neither may get either. */
function backends({ image }: Survey): { fw3: boolean; fw4: boolean } {
  // firewall4 installs itself under both names.
  const fw4 = hasProgram(image, "fw4");
  return { fw3: !fw4, fw4: fw4 || !hasProgram(image, "fw3") };
}

function allOf(survey: Survey): WholeFamily {
  const { fw3, fw4 } = backends(survey);
  const families = [...(fw4 ? [ALL_NFTABLES] : []), ...(fw3 ? [ALL_IPTABLES, ALL_IPSETS] : [])];
  return { name: "every module of the firewall", needs: families.flatMap(({ needs }) => needs) };
}

export const firewall: UciConfig = {
  all: allOf,
  types: /^(defaults|zone|forwarding|rule|redirect|nat|ipset|include|(ct)?helper)$/,
  isOff: (section) => OFF.test(uciValue(section, "enabled") ?? ""),
  read(survey, section, locate) {
    const reason = locate(section.line);
    runFirewall(survey, { reason });
    for (const rule of rulesOfType(section.type) ?? []) addRule(survey, reason, rule);
    if (section.type === "ipset" && backends(survey).fw3) survey.add(reason, ALL_IPSETS.needs);
    for (const [key, { values, line }] of section.options) {
      const rule = ruleOfOption(key);
      // A mark may be 0.
      if (rule && (/^(mark|dscp)$/.test(key) || !values.every((value) => OFF.test(value))))
        addRule(survey, locate(line), rule);
      if (/^extra(_src|_dest)?$/.test(key)) addRule(survey, locate(line), ["", values.join(" ").replace(/\s/g, " ")]);
    }
    for (const [name, own] of wordsAt(section, locate, "proto")) addRule(survey, own, ["", `-p ${name}`]);
    for (const [name, own] of wordsAt(section, locate, "helper", "set_helper"))
      survey.add(own, helperNeeds(name.replace("!", ""), survey.catalog));
    for (const [target, own] of wordsAt(section, locate, "target")) {
      const rule = ruleOfTarget(target.toUpperCase());
      if (rule) addRule(survey, own, rule);
      else addUnknown(survey, own, "target", target, allOf(survey));
    }
    const path = uciValue(section, "path");
    if (path)
      include(survey, reason, path, uciValue(section, "type") ?? (path.endsWith(".nft") ? "nftables" : "script"));
  },
};

/** What fw3 or fw4 needs whatever its file says. */
export function runFirewall(survey: Survey, { reason }: Pick<Call, "reason">): void {
  if (!survey.seen.isFirst("fw4")) return;
  for (const rule of ALWAYS) addRule(survey, reason, rule);
  if (backends(survey).fw4) includeRulesets(survey, ...DROP_INS);
}

function addRule(survey: Survey, reason: Reason, [nft, iptables, table = "filter"]: Rule): void {
  if (!survey.seen.isFirst(`rule ${reason.from} ${nft} ${iptables} ${table}`)) return;
  const { fw3, fw4 } = backends(survey);
  const locate = (): Reason => reason;
  if (fw4) addRuleset(survey, { text: nft, locate }, [], "inet");
  // fw3 has the old library of iptables built in, and does no NAT for IPv6.
  for (const name of fw3 ? ["iptables-legacy", ...(table === "nat" ? [] : ["ip6tables-legacy"])] : [])
    addSavedRules(survey, toolNamed(survey, name), { text: `*${table}\n-A x ${iptables}`, locate });
}

function include(survey: Survey, reason: Reason, path: string, type: string): void {
  // Both pass over a file that is absent, but a service may write one.
  const isMadeLater = !isKnown(path) || /^\/(var|tmp|run)\//.test(path);
  if (survey.files.expand(path).length === 0) {
    if (isMadeLater) survey.unclear(reason, `the included ${quoted(path)} is made at run time`, allOf(survey));
  } else if (type === "nftables") includeRulesets(survey, path);
  else if (type === "script") survey.queue.script(path, reason, { language: "shell" });
  else if (type === "restore")
    for (const name of ["iptables", "ip6tables"]) survey.queue.command(`${name}-restore ${shellWord(path)}`, reason);
  else addUnknown(survey, reason, "type", type, allOf(survey));
}

function includeRulesets(survey: Survey, ...globs: string[]): void {
  for (const { path, text } of survey.files.understand("fw4", ...globs)) {
    // One that goes before or after fw4's own table has tables of its own.
    const family = /^[ \t]*((add|create)[ \t]+)?table\s/m.test(text) ? undefined : "inet";
    addRuleset(survey, { text, locate: linesOf("nftables", path) }, ["/etc"], family);
  }
}
