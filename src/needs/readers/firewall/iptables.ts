import { programPaths } from "../../../image/programs.ts";
import { baseName } from "../../../support/file-names.ts";
import { table } from "../../../support/look-up.ts";
import { isBinary, meaningfulLines, quoted } from "../../../support/text.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { family as aliases, guessed, matching, may, must, type Need, type WholeFamily } from "../../core/need.ts";
import type { Reason } from "../../core/reason.ts";
import {
  ALL_IPTABLES,
  FAMILIES,
  type Family,
  helperNeeds,
  loggerNeeds,
  NF_TABLES,
  QUEUE,
} from "../../kinds/netfilter.ts";
import { type Call, loadedTexts, optionValue, type Text } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";

/** One of iptables, ip6tables, ebtables and arptables. */
interface Tool {
  family: Family;
  /** What the kernel puts before the name of a match or a target, to ask for its module. */
  prefix: string;
  /** Undefined where the image doesn't tell. */
  backend?: "legacy" | "nft";
  /** Set where the command names its backend, so that no change of alternatives can switch it. */
  isFixed: boolean;
}

const TOOLS = { ip: "ip", ip6: "ip6", eb: "bridge", arp: "arp" } as const;
/** Those that have a match of their own. */
const PROTOCOLS = ["tcp", "udp", "udplite", "sctp", "dccp", "icmp", "icmp6", "esp", "ah"];
const CHANGES = /^(-[AIRPN]|--(append|insert|replace|policy|new-chain))$/;
const ADDS_RULE = /^(-[AIR]|--(append|insert|replace))$/;

/** What a match or a target needs besides its own module. */
const extrasOf = table<(tool: Tool, args: readonly string[]) => Need[]>({
  "LOG TRACE log": ({ family }) => loggerNeeds(family, false),
  "NFLOG nflog": ({ family }) => [...loggerNeeds(family, true), ...may("nft-expr-log")],
  NFQUEUE: () => QUEUE,
  // iptables sends these as another match or target, or as nftables' own expression.
  state: ({ prefix }) => may(`${prefix}_conntrack`),
  limit: () => may("nft-expr-limit"),
  physdev: () => must("br_netfilter"),
  osf: () => may("nfnetlink-subsys-5"),
  string: (_, args) => matching(`ts_${optionValue(args, "--algo", "--string-algo")?.replace(/\$.*/, "*")}`),
});

export function toolNamed({ image }: Survey, name: string): Tool {
  const short = (/^(ip6?|eb|arp)/.exec(name)?.[1] ?? "ip") as keyof typeof TOOLS;
  const [installed] = programPaths(image, name);
  const backendOf = (program: string) => /legacy|nft/.exec(program)?.[0] as Tool["backend"];
  const backend = backendOf(name) ?? backendOf(baseName(image.realPath(installed ?? "/")));
  return { family: TOOLS[short], prefix: `${short}t`, backend, isFixed: backendOf(name) !== undefined };
}

export function runIptables(survey: Survey, call: Call): void {
  const { name, args, reason } = call;
  const tool = toolNamed(survey, name);
  if (name.endsWith("-restore")) {
    const file = args.find(
      (arg, index) => !arg.startsWith("-") && !/^(-[wWTM]|--(wait|table))/.test(args[index - 1] ?? ""),
    );
    const texts = loadedTexts(survey, call, "iptables", name, file ?? args.find((arg) => arg.startsWith("/")));
    if (!texts) survey.unclear(reason, "the rules are made at run time", allOf(tool));
    for (const text of texts ?? []) addSavedRules(survey, tool, text);
  } else if (args.some((arg) => CHANGES.test(arg)) || args.some((_, index) => isHidden(args, index))) {
    addRule(survey, reason, tool, optionValue(args, "-t", "--table") ?? "filter", args);
  } else survey.add({ ...reason, optional: true }, tableNeeds(tool, optionValue(args, "-t", "--table") ?? "filter"));
}

/** Reads what iptables-save writes. */
export function addSavedRules(survey: Survey, tool: Tool, { text, locate }: Text): void {
  let current = "filter";
  for (const line of meaningfulLines(text)) {
    const reason = locate(line.number);
    const args = line.text.replace(/^\[\d+:\d+\]/, "").match(/"[^"]*"|\S+/g) ?? [];
    if (/^\*\s*\w+$/.test(line.text)) {
      current = line.text.slice(1).trim().toLowerCase();
      survey.add(reason, tableNeeds(tool, current));
    } else if (args[0]?.startsWith("-") && !isBinary(line.text)) addRule(survey, reason, tool, current, args);
    else if (!/^(:|COMMIT$)/i.test(line.text)) {
      survey.unclear(reason, `${quoted(line.text)} is not a line that iptables-save writes`, allOf(tool));
      return;
    }
  }
}

/** Whether an unknown word stands for a part of the rule, and not just for an address, a port or a chain. */
function isHidden(args: readonly string[], index: number): boolean {
  if (isKnown(args[index] as string)) return false;
  const previous = args[index - 1] ?? "";
  return (
    /^(-[mj]|--(match|jump))$/.test(previous) || (args[index] === "$?" && /^[^-!]|^$|^(-w|--wait)$/.test(previous))
  );
}

function addRule(survey: Survey, reason: Reason, tool: Tool, tableName: string, args: readonly string[]): void {
  const addsRule = args.some((arg) => ADDS_RULE.test(arg));
  const isOpen = addsRule || !args.some((arg) => /^-[A-Z]$/.test(arg));
  if (isOpen && args.some((_, index) => isHidden(args, index)))
    survey.unclear(reason, "the rule is made at run time", allOf(tool));
  survey.add(reason, isKnown(tableName) || !addsRule ? tableNeeds(tool, tableName) : allTables(tool));
  const extension = (name: string, isSure: boolean): void => {
    const own = [...(isSure ? must : may)(`${tool.prefix}_${name}`), ...(extrasOf(name)?.(tool, args) ?? [])];
    survey.add(reason, [...own, ...ofBackend(tool, "nft", must("nft-expr-match"))]);
  };
  for (const [index, arg] of args.entries()) {
    const [, option, joined] = /^(-[mjp]|--[\w-]+)=?(.*)/.exec(arg) ?? [];
    const value = joined || (args[index + 1] === "!" ? args[index + 2] : args[index + 1]) || "";
    if (option === undefined) continue;
    if (!isKnown(value)) {
      if (option === "-p" || option === "--protocol") for (const name of PROTOCOLS) extension(name, false);
      else if (option === "--helper") survey.add(reason, aliases("nfct-helper-*"));
    } else if (option === "-m" || option === "--match") extension(matchName(value), true);
    // A protocol brings in its match; most have none.
    else if (option === "-p" || option === "--protocol") extension(matchName(value), false);
    else if (option === "-j" || option === "--jump") {
      if (!/^(ACCEPT|DROP|RETURN|CONTINUE)$/.test(value)) extension(value, isTarget(survey, tool, value));
    } else if (option === "--helper" && args.includes("CT")) survey.add(reason, helperNeeds(value, survey.catalog));
    // ebtables has no -m: an option such as --ip-src or --log brings in the match that it starts with.
    else if (tool.family === "bridge")
      extension(
        option
          .slice(2)
          .replace(/-.*/, "")
          .replace(/^mark$/, "mark_m"),
        false,
      );
  }
}

function matchName(written: string): string {
  const numbered: Record<string, string> = { 1: "icmp", 6: "tcp", 17: "udp", 58: "icmp6", 132: "sctp" };
  const name = written
    .toLowerCase()
    .replace(/^(icmpv6|ipv6-icmp)$/, "icmp6")
    .replace(/^ipv6-(?=mh)/, "");
  return /^\d+$/.test(name) ? (numbered[name] ?? name) : name;
}

/** What follows -j may as well be a chain of the user's. */
function isTarget({ catalog }: Survey, { prefix }: Tool, name: string): boolean {
  return (
    /^[SD]NAT$/.test(name) ||
    catalog.shipped.has(`${prefix}_${name}`) ||
    (/^[A-Z]+$/.test(name) && catalog.shipped.has(`xt_${name}`))
  );
}

function tableNeeds(tool: Tool, name: string): Need[] {
  if (!isKnown(name)) return [];
  const { family, prefix } = tool;
  const chain = name === "nat" && prefix.startsWith("ip") ? must(`nft-chain-${FAMILIES[family]}-nat`) : [];
  const usual = may("nft-expr-counter", `nft-expr-${FAMILIES[family]}-meta`);
  return [
    ...ofBackend(tool, "legacy", must(`${prefix}able_${name}`)),
    ...ofBackend(tool, "nft", [...NF_TABLES, ...chain, ...usual]),
  ];
}

function allTables(tool: Tool): Need[] {
  return guessed(["filter", "nat", "mangle", "raw", "security", "broute"].flatMap((name) => tableNeeds(tool, name)));
}

/** The backend that isn't chosen stays too, as a guess: update-alternatives switches with one command. */
function ofBackend({ backend, isFixed }: Tool, wanted: Tool["backend"], needs: Need[]): Need[] {
  return backend === wanted ? needs : isFixed ? [] : guessed(needs);
}

function allOf(tool: Tool): WholeFamily {
  return { ...ALL_IPTABLES, needs: [...ALL_IPTABLES.needs, ...allTables(tool), ...matching(`${tool.prefix}_*`)] };
}
