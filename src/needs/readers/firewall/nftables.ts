import { parentOf } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { table } from "../../../support/look-up.ts";
import { isBinary, quoted } from "../../../support/text.ts";
import { UNKNOWN } from "../../../syntax/shell/variables.ts";
import { may, must, type Need } from "../../core/need.ts";
import { linesOf, type Reason } from "../../core/reason.ts";
import {
  ALL_IPTABLES,
  ALL_NFTABLES,
  FAMILIES,
  type Family,
  helperNeeds,
  loggerNeeds,
  NF_TABLES,
  QUEUE,
} from "../../kinds/netfilter.ts";
import { type Call, loadedTexts, optionValue, type Text } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";

/** The words up to a `;`, a brace or the end of a line. */
interface Statement {
  words: string[];
  line: number;
  /** How many braces are open around it. */
  depth: number;
  /** Set where it follows a `}`: a rule goes on after a set in braces. */
  isContinued: boolean;
  /** Set within the braces of a set or a map, where words are only values. */
  isValue: boolean;
}

const TOKEN = /#.*|"[^"]*"|\\\n|[\n;{}"]|[^\s;{}"#,()\\]+/g;
const COMMAND =
  /^(add|create|insert|replace|delete|destroy|flush|list|get|reset|rename|describe|monitor|include|define|redefine|undefine|table|chain|rule|set|map|element|flowtable|counter|quota|limit|ct|secmark|synproxy)$/;
/** After these, a word is a name or a value: `chain log`, `icmp type redirect`, `ct status dnat`. */
const BEFORE_NAME = /^(chain|jump|goto|table|define|status|type)$/;
/** What a script fills in after these is an address, a port or a name, and can't be a further expression. */
const BEFORE_VALUE =
  /(addr|port|if|name|id|mark|type|proto|protocol|=)$|^(to|set|rate|size|device|handle|position|priority|policy|jump|goto|chain|inet|ip6?)$/;

const expression = (name: string) => (): Need[] => must(`nft-expr-${name}`);
const ofFamily =
  (name: string) =>
  (family: Family): Need[] =>
    must(`nft-expr-${FAMILIES[family]}-${name}`);

/** The keywords that aren't simply the name of their expression, or that can't do without its module. */
const keywordNeeds = table<(family: Family, words: ReadonlySet<string>) => Need[]>({
  ct: (family, words) => [
    ...must("nft-expr-ct"),
    ...may(`nf_conntrack-${FAMILIES[family]}`),
    ...(words.has("count") ? must("nft-expr-connlimit") : []),
  ],
  log: (family, words) => [...must("nft-expr-log"), ...loggerNeeds(family, words.has("group"))],
  queue: () => [...must("nft-expr-queue"), ...QUEUE],
  osf: () => must("nft-expr-osf"),
  masquerade: expression("masq"),
  redirect: expression("redir"),
  "snat dnat": expression("nat"),
  "jhash symhash": expression("hash"),
  ipsec: expression("xfrm"),
  notrack: expression("notrack"),
  limit: expression("limit"),
  quota: expression("quota"),
  numgen: expression("numgen"),
  socket: expression("socket"),
  synproxy: expression("synproxy"),
  tproxy: expression("tproxy"),
  reject: ofFamily("reject"),
  fib: ofFamily("fib"),
  dup: ofFamily("dup"),
  fwd: ofFamily("fwd"),
  flowtable: (family) => must(`nf-flowtable-${FAMILIES[family]}`),
  flow: () => may("nft-expr-flow_offload"),
  "name helper timeout expectation secmark": () => may("nft-expr-objref"),
  // How nft prints a rule that iptables made.
  xt: () => ALL_IPTABLES.needs,
});

/** Splits a ruleset into statements, or gives the first fault that makes it no ruleset. */
function parseNftables(text: string): { statements: Statement[]; fault?: { line: number; cause: string } } {
  const statements: Statement[] = [];
  const opened: { line: number; holdsValues: boolean }[] = [];
  let current: Statement | undefined;
  let line = 1;
  let isContinued = false;
  const failure = (cause: string, where = line) => ({ statements, fault: { line: where, cause } });
  if (isBinary(text)) return failure("this is not text");
  if (text.trimStart().startsWith("{")) return failure("a ruleset in JSON isn't read");
  for (const [token] of text.matchAll(TOKEN)) {
    if (token === '"') return failure("a quotation never ends");
    if (token === "{")
      opened.push({ line, holdsValues: !current?.words.slice(0, 2).some((word) => /^(table|chain)$/.test(word)) });
    if (token === "}" && opened.pop() === undefined) return failure("a } closes nothing");
    if (/^[\n;{}]$/.test(token)) [current, isContinued] = [undefined, token === "}"];
    else if (!/^[#\\]/.test(token)) {
      if (!current) {
        current = { words: [], line, depth: opened.length, isContinued, isValue: opened.at(-1)?.holdsValues ?? false };
        statements.push(current);
      }
      current.words.push(token);
    }
    if (token.includes("\n")) line += token.split("\n").length - 1;
  }
  return opened.length > 0 ? failure("a { is never closed", opened.at(-1)?.line) : { statements };
}

export function runNft(survey: Survey, call: Call): void {
  const { args, reason } = call;
  const flag = args.findIndex((arg) => /^-[a-zA-Z]*f$/.test(arg));
  const file = flag >= 0 ? args[flag + 1] : optionValue(args, "--file", "-f");
  const folders = [optionValue(args, "-I", "--includepath") ?? [], "/etc", ""].flat();
  const inline = args.filter((arg) => !/^--?[a-zA-Z]/.test(arg)).join(" ");
  const texts =
    file === undefined
      ? [{ text: inline, locate: () => reason }]
      : loadedTexts(survey, call, "nftables", "nftables", file);
  if (file === undefined && /^(list|flush|delete|monitor|$)/.test(inline) && !inline.includes(";")) return;
  if (!texts) survey.unclear(reason, "the ruleset is made at run time", ALL_NFTABLES);
  for (const text of texts ?? []) addRuleset(survey, text, folders);
}

/** `outer` is the family of the table that includes this text. */
export function addRuleset(
  survey: Survey,
  { text, locate }: Text,
  folders: string[] = [],
  outer?: Family,
  depth = 0,
): void {
  const { statements, fault } = parseNftables(text);
  if (fault) survey.unclear(locate(fault.line), fault.cause, ALL_NFTABLES);
  const tried = new Set<string>();
  let family = outer ?? "ip";
  for (const { words, line, depth: braces, isContinued, isValue } of statements) {
    const reason = locate(line);
    const [first = "", second = ""] = words;
    const startsCommand = braces === 0 && !outer && !isContinued;
    if (first === "include") {
      include(survey, second.replaceAll('"', ""), reason, folders, braces > 0 ? family : outer, depth);
      continue;
    }
    if (!isValue && words.some((word, index) => word === UNKNOWN && !BEFORE_VALUE.test(words[index - 1] ?? ""))) {
      survey.unclear(reason, "the rule is made at run time", ALL_NFTABLES);
    } else if (startsCommand && COMMAND.test(first)) {
      family = words.slice(1, 4).find((word): word is Family => Object.hasOwn(FAMILIES, word)) ?? "ip";
    } else if (startsCommand && Object.hasOwn(FAMILIES, first)) family = first as Family;
    else if (startsCommand && !fault)
      survey.unclear(reason, `${quoted(words.join(" "))} is no nftables command`, ALL_NFTABLES);
    // Any `meta` in a bridge table, even one that nft adds itself, loads the bridge's own.
    survey.add(reason, [...NF_TABLES, ...(family === "bridge" ? may("nft-expr-7-meta") : [])]);
    survey.add(reason, statementNeeds(survey, words, family, tried));
  }
}

function statementNeeds(survey: Survey, words: readonly string[], family: Family, tried: Set<string>): Need[] {
  const number = FAMILIES[family];
  const all = new Set(words);
  return words.flatMap((word, index) => {
    const previous = words[index - 1] ?? "";
    if (previous === "type" && words[index + 1] === "hook")
      return (word === "nat" ? must : may)(`nft-chain-${number}-${word}`);
    if (previous === "type" && words[index + 1] === "protocol")
      return helperNeeds(word.replaceAll('"', ""), survey.catalog);
    if (BEFORE_NAME.test(previous) || !/^[a-z_]+$/.test(word)) return [];
    const known = keywordNeeds(word)?.(family, all);
    if (known || word === "nat" || tried.size === tried.add(`${number} ${word}`).size) return known ?? [];
    // Any other word may be an expression that this kernel has as a module.
    return may(`nft-expr-${word}`, `nft-expr-${number}-${word}`);
  });
}

function include(
  survey: Survey,
  name: string,
  reason: Reason,
  folders: string[],
  family: Family | undefined,
  depth: number,
): void {
  const beside = parentOf(reason.from);
  const globs = name.startsWith("/") ? [name] : [...folders, beside].map((folder) => `${folder}/${name}`);
  const isMissing = !/[*?[]/.test(name) && globs.every((glob) => survey.files.expand(glob).length === 0);
  if (isMissing || name.includes("$"))
    survey.unclear(reason, `the included ${quoted(name)} is not in the image`, ALL_NFTABLES);
  else if (depth >= LIMITS.includeDepth)
    survey.unclear(reason, `includes nest more than ${LIMITS.includeDepth} deep`, ALL_NFTABLES);
  else {
    for (const { path, text } of survey.files.understand(`nftables ${family}`, ...globs)) {
      addRuleset(survey, { text, locate: linesOf("nftables", path) }, folders, family, depth + 1);
    }
  }
}
