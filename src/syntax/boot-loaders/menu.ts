import { meaningfulLines } from "../../support/text.ts";

/** A line of a boot menu that starts an entry or names files. */
export interface MenuLine {
  keyword: "entry" | "include" | "source" | "tree" | "overlays" | "initramfs";
  names: string[];
  line: number;
}

const KEYWORDS: [MenuLine["keyword"], RegExp][] = [
  ["entry", /^(?:label|menuentry)\b(.*)/i],
  ["include", /^(?:menu\s+)?include\s+(\S+)/i],
  // GRUB tries files that needn't be there, and so does Syslinux with a further menu.
  ["source", /(?:^|\bthen |&& )(?:source|configfile|config)\s+([^\s;]+)/i],
  ["tree", /^(?:fdt|devicetree)\s+(\S+)/i],
  // U-Boot has `fdtoverlays`, a loader entry `devicetree-overlay`, and NVIDIA's loader `overlays`.
  ["overlays", /^[\w-]*overlays?\s+(.*)/i],
  // Those of a FIT image follow the name of its configuration.
  ["overlays", /^(?:kernel|linux|fit)\s+[^#\s]+#[^#\s]+#(\S+)/i],
  ["initramfs", /^initrd(?:16|efi)?\s+(.*)/i],
];

/** extlinux.conf, a loader entry of the Boot Loader Specification and grub.cfg all name their files by these keywords. */
export function parseMenu(text: string): MenuLine[] {
  const lines: MenuLine[] = [];
  let isHelp = false;
  for (const { text: said, number: line } of meaningfulLines(text)) {
    isHelp = isHelp ? !/^endtext\b/i.test(said) : /^text\s+help\b/i.test(said);
    for (const [keyword, pattern] of isHelp ? [] : KEYWORDS) {
      const rest = pattern.exec(said)?.[1];
      if (rest !== undefined)
        lines.push({ keyword, names: namesIn(rest, keyword === "initramfs" || /^overlays/i.test(said)), line });
    }
    for (const [, rest = ""] of !isHelp && /^(append|options)\s/i.test(said) ? said.matchAll(/\sinitrd=(\S+)/gi) : [])
      lines.push({ keyword: "initramfs", names: namesIn(rest, true), line });
  }
  return lines;
}

/** GRUB puts a drive before a path, and UEFI writes one with backslashes. */
function namesIn(text: string, splitsAtCommas: boolean): string[] {
  return text
    .replace(/\s#.*|["']|\([^()]*\)(?=\/)/g, "")
    .replaceAll("\\", "/")
    .split(splitsAtCommas ? /[\s,]+/ : /\s+/)
    .filter(Boolean);
}
