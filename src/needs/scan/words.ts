import type { Catalog } from "../../modules/catalog.ts";
import { drivesNoHardware } from "../../modules/hardware.ts";
import { normalAlias } from "../../modules/names.ts";
import type { Entry } from "../table/entry.ts";

// What the words of a file that no reader knows may ask for. A program's strings are searched for thousands of signs,
// which takes a while to prepare; here the few words are looked up instead.

export interface Find {
  text: string;
  entry: Entry;
  at: number;
}

const WORD =
  /(?:usb|pci|of|acpi|platform|i2c|spi|hid|sdio|serio|devname|usbfunc):\w[\w*:,./-]{2,200}|[A-Za-z\d][\w-]{1,63}/g;
const ALIAS =
  /:|^(fs|rtnl|net_pf|(char|block)_major|crypto|tty_ldisc|(can|bt)_proto|nft|ip6?t|xfrm_type|md_level|nfct)_\w/;
/** Names of modules, links and filesystems that mean other things as often. So does any of three letters. */
const COMMON =
  /^(.{2,3}|bridge|loop|overlay|fuse|team|dummy|bond(ing)?|linear|multipath|faulty|slip|rose|coda|failover|configs|binder|ceph|minix|tunnel|virtio|nvme)$/;
const COMPRESSION_OR_CIPHER = /^kernel\/(crypto|lib|arch)\//;
const SAYS_NO = /blacklist|blocklist|denylist|rmmod|modprobe +(-r|--remove)|\/bin\/(false|true)\b/i;

/** The second sign of each kind, which stands on the word's line, in a heading above it, or in the file's name. */
const SECOND_SIGNS = {
  module: /modules?(?![a-z])|modprobe|insmod|kmod|driver|\.ko\b/i,
  link: /link|iface|interface|netdev|network|tunnel|\b(eth|br)\d/i,
  filesystem: /mount|fs_?-?type|file_?-?system|\bfs\b|\/dev\/|mkfs|partition|\bshare\b/i,
  protocol: /proto|socket|transport/i,
  queue: /qdisc|shap(ing|er)|\bsqm\b|\btc\b/i,
  congestion: /congestion/i,
  cipher: /AF_ALG|skcipher|kcapi|-plain64|essiv/i,
};

const SMALL_WORDS =
  / (?:the|an?|is|are|was|to|of|and|for|with|you|your|this|that|we|it|be|not|on|in|if|can|will|from|by)(?= )/g;
const TIME_STAMP = /^\[?(?: *\d+\.\d{3,}\]|\d{4}-\d\d-\d\d[ T]\d\d:|[A-Z][a-z]{2} +\d+ \d\d:\d\d)/;
const isProse = (line: string): boolean => (line.match(SMALL_WORDS)?.length ?? 0) > 1 || TIME_STAMP.test(line);

/** A text with its comments and sentences blanked. Nothing is left of one that is mostly sentences or a log's lines. */
export function withoutProse(text: string): string {
  const lines = text
    // Some writers of JSON escape every slash.
    .replaceAll("\\/", "/")
    .replace(/<!--[\s\S]{0,20000}?-->/g, (comment) => comment.replace(/.+/g, ""))
    .split("\n")
    .map((line) => line.replace(/^\s*(;|\/\/|\/?\* ).*|(^|\s)#.*/, ""));
  const sentences = lines.filter((line) => isProse(line) && !/^\s*["']?[\w.-]+["']?\s*[:=]|^\s*[<{]/.test(line));
  if (sentences.length * 4 > lines.filter((line) => line.trim() !== "").length) return "";
  // One long line may hold a whole file of settings, and there only the strings can be sentences.
  const kept = (line: string): string => line.replace(/"[^"]*"|>[^<]*</g, (part) => (isProse(part) ? '""' : part));
  return lines.map((line) => (isProse(kept(line)) ? "" : kept(line))).join("\n");
}

/** The modules, aliases, kinds of link, filesystems and protocols that a text names. */
export function wordsIn(catalog: Catalog, fileName: string, text: string): Find[] {
  const finds = new Map<string, Find>();
  const headings: { depth: number; text: string }[] = [];
  let start = 0;
  for (const line of text.split("\n")) {
    // A section's name heads the lines after it, and any other line those that are indented further or listed below.
    const depth = /^\s*\[[^\]]*\]\]?\s*$/.test(line) ? -1 : (/^\s*-?/.exec(line)?.[0].length ?? 0);
    if (line.trim() !== "") headings.splice(headings.findLastIndex((each) => each.depth < depth) + 1);
    for (const { 0: word, index } of line.matchAll(WORD)) {
      if (finds.has(word)) continue;
      const near = (): string =>
        [
          fileName,
          ...headings.slice(-2).map((each) => each.text),
          line.slice(Math.max(index - 120, 0), index + 120),
        ].join("\n");
      const entry = meaningOf(catalog, word, (kind) => SECOND_SIGNS[kind].test(near()));
      if (entry && !SAYS_NO.test(near())) finds.set(word, { text: word, entry, at: start + index });
    }
    if (line.trim() !== "") headings.push({ depth, text: line.slice(0, 200) });
    start += line.length + 1;
  }
  return [...finds.values()];
}

function meaningOf(
  catalog: Catalog,
  word: string,
  shows: (kind: keyof typeof SECOND_SIGNS) => boolean,
): Entry | undefined {
  const { aliases, modules, shipped } = catalog;
  const pathOf = (name: string): string | undefined => modules.get(name)?.path ?? shipped.get(name);
  const written = normalAlias(word);
  const name = pathOf(written) ? written : written.toLowerCase();
  const counts = (kind: keyof typeof SECOND_SIGNS): boolean => !COMMON.test(name) || shows(kind);
  const path = pathOf(name);
  const isTelling = (): boolean =>
    !COMPRESSION_OR_CIPHER.test(path ?? "") &&
    ((name.length > 4 && /[_\d]/.test(name)) || (!COMMON.test(name) && drivesNoHardware(catalog, name)));
  const keep = [
    path && (isTelling() || shows("module") || (/^kernel\/net\/[^/]+\/[^/]+$/.test(path) && shows("protocol"))) && name,
    !path && ALIAS.test(written) && word,
    aliases.has(`rtnl-link-${name}`) && counts("link") && `rtnl-link-${name}`,
    /^t(un|ap)$/.test(name) && shows("link") && "devname:net/tun",
    pathOf(`sch_${name}`) && shows("queue") && `sch_${name}`,
    pathOf(`tcp_${name}`) && shows("congestion") && `tcp_${name}`,
    aliases.has(`crypto-${name}`) && shows("cipher") && `crypto-${name}`,
  ].filter((each) => typeof each === "string");
  const isFilesystem = aliases.has(`fs-${name}`) && counts("filesystem");
  return keep.length > 0 || isFilesystem ? { keep, mounts: isFilesystem ? [name] : [] } : undefined;
}
