import type { Catalog } from "../../modules/catalog.ts";
import { drivesNoHardware } from "../../modules/hardware.ts";
import type { Entry } from "../table/entry.ts";
import type { Code } from "./code.ts";

/** A way of talking to the kernel. A common word such as `bridge` counts only in a program that has the way to ask for it. */
export type Means = "modprobe" | "netlink" | "mount" | "device-mapper" | "qdisc" | "crypto" | "socket";

/** A string by which a program can ask the kernel for something. */
export interface Sign {
  text: string;
  /** What it asks for. */
  entry: Entry;
  /** What the program must also have. */
  means?: Means;
  /** Set where it counts wherever it stands, and not only as a whole string. */
  isFragment?: boolean;
}

/** How each means shows: in the functions that are called, in the libraries, or in the strings. */
const MEANS: Record<Means, { symbols?: RegExp; libraries?: RegExp; text: RegExp }> = {
  modprobe: {
    symbols: /\0f?init_module[\0@]|unix\.F?[iI]nitModule/,
    libraries: /^libkmod/,
    text: /modprobe|insmod|\/sys\/module\/|\/proc\/modules/,
  },
  netlink: {
    symbols: /\0(rtnl|nl|genl|mnl|sd_netlink)_|\/(rt|ge)?netlink[./]/,
    libraries: /^lib(nl|mnl|netlink)/,
    text: /netlink|nlctrl|IFLA_|RTM_NEWLINK|pyroute2|bin\/ip\b|\bip link\b|["'\0]ip["'\0]/i,
  },
  mount: {
    symbols: /\0(mount|fsopen)[\0@]|(unix|syscall)\.[mM]ount\0/,
    libraries: /^libmount/,
    text: /bin\/mount\b|["'\0]mount["'\0 (]|mount -|mount::mount|[.:]mount ?\(|SYS_mount|\0\/(mnt|media)[/\0]/,
  },
  "device-mapper": { libraries: /^lib(devmapper|cryptsetup)/, text: /mapper\/control|dmsetup/ },
  qdisc: { symbols: /[qQ]disc/, text: /qdisc|TCA_KIND/i },
  crypto: { libraries: /^libkcapi/, text: /AF_ALG|skcipher|algif_/ },
  socket: { text: /getprotobyname|IO::Socket|\bsocket\b.{0,2}\(|require.{1,2}socket/ },
};

/** Aliases whose last part is what a program sends to the kernel. */
const ALIASES: [alias: RegExp, means: Means][] = [
  [/^rtnl_link_(\w+)$/, "netlink"],
  [/^net_pf_16_proto_16_family_(\w+)$/, "netlink"],
  [/^dm_(\w+)$/, "device-mapper"],
  [/^crypto_([a-z\d]+(?:_\d+)?)$/, "crypto"],
  [/^fs_(\w+)$/, "mount"],
];
const ALIAS_GLOBS = ["rtnl-link-*", "net-pf-16-proto-16-family-*", "dm-*", "crypto-*", "fs-*"];

/** Kinds that the kernel asks for by a module's name. */
const NAMES: [name: RegExp, means: Means][] = [
  [/^dm_(\w+)$/, "device-mapper"],
  [/^(?:sch|cls|act)_(\w+)$/, "qdisc"],
];

/** Protocols as a script names them to its socket library. */
const PROTOCOLS = Object.entries({
  sctp: "sctp",
  dccp: "dccp_ipv[46]",
  tipc: "tipc",
  rds: "rds*",
  l2tp: "l2tp_ip*",
}).map(([text, module]): Sign => ({ text, entry: { keep: [module] }, means: "socket" }));

export function meansOf({ text, symbols, libraries }: Code): Means[] {
  return (Object.keys(MEANS) as Means[]).filter((means) => {
    const marks = MEANS[means];
    return (
      marks.symbols?.test(symbols) || libraries.some((name) => marks.libraries?.test(name)) || marks.text.test(text)
    );
  });
}

/** The signs that this kernel answers to, from its own aliases and names, and then those of the table. */
export function signsOf(catalog: Catalog, entries: readonly Entry[]): Sign[] {
  return [...aliasSigns(catalog), ...nameSigns(catalog), ...PROTOCOLS, ...tabledSigns(entries)];
}

export function tabledSigns(entries: readonly Entry[]): Sign[] {
  return entries.flatMap((entry) => (entry.strings ?? []).map((text) => ({ text, entry, isFragment: true })));
}

const spellings = (name: string): string[] => [...new Set([name, name.replaceAll("_", "-")])];

function aliasSigns({ aliases }: Catalog): Sign[] {
  return ALIAS_GLOBS.flatMap((glob) => aliases.matching(glob)).flatMap(({ pattern }) =>
    ALIASES.flatMap(([alias, means]) => {
      const [, word] = alias.exec(pattern) ?? [];
      if (word === undefined) return [];
      const entry = means === "mount" ? { mounts: [word] } : { keep: [pattern] };
      return spellings(word).map((text) => ({ text, entry, means }));
    }),
  );
}

/** A pruned module has its sign too, for `check`. */
function nameSigns(catalog: Catalog): Sign[] {
  return [...new Set([...catalog.modules.keys(), ...catalog.shipped.keys()])].flatMap((name): Sign[] => {
    const entry = { keep: [name] };
    const isSoftware = drivesNoHardware(catalog, name);
    const isTelling = name.length > 4 && /[_\d]/.test(name);
    // `video` and `fixed` are drivers too. Such a word counts only in a command.
    if (!isSoftware && !isTelling) return [];
    const means = isSoftware && name.includes("_") ? undefined : ("modprobe" as const);
    const kinds = NAMES.flatMap(([pattern, own]) =>
      spellings(pattern.exec(name)?.[1] ?? "").map((text) => ({ text, entry, means: own })),
    );
    return [...spellings(name).map((text) => ({ text, entry, means })), ...kinds];
  });
}

/** Whether a sign that stands at `at` is a string of the code's, and no part of a longer word. */
export function standsAlone({ text, layout }: Code, sign: Sign, at: number): boolean {
  if (sign.isFragment) return layout === "joined" || sign.text.startsWith("/") || !/[a-z]/.test(text[at - 1] ?? "");
  const { length } = sign.text;
  // Three letters are found by chance in any large program, and a driver's name in any list of devices.
  if (layout === "joined") return length > 3 || (sign.means !== "modprobe" && sign.means !== "crypto");
  const [before = "\0", after = "\0"] = [text[at - 1], text[at + length]];
  if (/[\w-]/.test(after)) return false;
  if (sign.means === "socket" && layout !== "script") return false;
  // An algorithm may be made of others, as in `xts(aes)`.
  if (sign.means === "crypto" && (/[(,]/.test(before) || after === "(") && /[(),]/.test(after))
    return !/\w/.test(before);
  if (layout === "script") return isQuoted(text, at, length);
  if (layout === "settings" || !sign.means) return !/[\w-]/.test(before);
  if (layout === "separated") return (before === "\0" || before === "/") && after !== " ";
  // A linker lets a string share the end of a longer one: `vlan` may be stored only within `macvlan`.
  return after === "\0" ? length > 3 || !/[A-Za-z]/.test(before) : before === "/" && sign.means === "modprobe";
}

/** In a string of its own, or in a list of words such as Perl's `qw(a b)` or Python's `"a b".split()`. */
function isQuoted(text: string, at: number, length: number): boolean {
  if (/["'`/]/.test(text[at - 1] ?? "") && /["'`/]/.test(text[at + length] ?? "")) return true;
  if (/[\w-]/.test(text[at - 1] ?? "")) return false;
  const [before, after] = [text.slice(Math.max(at - 256, 0), at), text.slice(at + length, at + length + 256)];
  return /(\bqw|%w) ?[({[/][\w\s-]*$/.test(before) || /^[\w\s,-]*["']+\.split\(/.test(after);
}

const HEAD = 3;
const HASH_MASK = 0xffff;

/** Finds thousands of words in megabytes of text in one pass, which a regular expression of them all can't do quickly. */
export class WordFinder<Word extends { text: string }> {
  private readonly byHead: (Word[] | undefined)[] = new Array(HASH_MASK + 1).fill(undefined);

  /** A word of fewer than three characters is never found. */
  constructor(words: readonly Word[]) {
    for (const word of words) {
      if (word.text.length < HEAD) continue;
      const hash = hashAt(word.text, 0);
      this.byHead[hash] = [...(this.byHead[hash] ?? []), word];
    }
  }

  /** The words that stand in `text` at a place that `counts` accepts, each with the first such offset. */
  find(text: string, counts: (word: Word, at: number) => boolean): Map<Word, number> {
    const found = new Map<Word, number>();
    for (let at = 0; at + HEAD <= text.length; at++) {
      const candidates = this.byHead[hashAt(text, at)];
      if (!candidates) continue;
      for (const word of candidates)
        if (text.startsWith(word.text, at) && !found.has(word) && counts(word, at)) found.set(word, at);
    }
    return found;
  }
}

function hashAt(text: string, at: number): number {
  return (text.charCodeAt(at) * 1369 + text.charCodeAt(at + 1) * 37 + text.charCodeAt(at + 2)) & HASH_MASK;
}
