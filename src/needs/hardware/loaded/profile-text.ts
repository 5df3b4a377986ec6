import { isModuleName, moduleName } from "../../../modules/names.ts";
import { Refusal } from "../../../support/errors.ts";
import { type Line, quoted, sortedSet } from "../../../support/text.ts";
import { pastedLines } from "../../../syntax/pasted.ts";

const VERSION = 1;
const HEADER = /^kmodtrim[-_ ]profile(?:\s+(\S+))?$/i;
const KEYWORD = /^(modalias|module|missed|driver|mount)\s+\S/i;
/** A modalias by itself, or as uevent files, udevadm and `grep -r` show it. */
const BARE_MODALIAS = /^(?:\S*\/(?:modalias|uevent):\s*)?(?:(?:E:\s*)?MODALIAS\s*=\s*)?"?([a-z][\w.-]*:\S.*?)"?$/i;
/** A row of debugfs's modules/stats, or of unloaded_tainted, that names a module. */
const STATS_ROW = /^([\w-]+)\s+(?:\d+\s+(?:becoming|load)\b|\(\w+\)\s+\d+$)/i;
/** Matching is by letter case, so one of these that an editor changed, or a terminal cut, would find no driver. */
const SHAPES: Record<string, RegExp> = {
  pci: /^pci:v[\dA-F]{8}d[\dA-F]{8}sv[\dA-F]{8}sd[\dA-F]{8}bc[\dA-F]{2}sc[\dA-F]{2}i[\dA-Fa-f]{2}$/,
  usb: /^usb:v[\dA-F]{4}p[\dA-F]{4}d[\dA-F]{4}(?:[a-z]{2,3}[\dA-F]{2})+$/,
  virtio: /^virtio:d[\dA-F]{8}v[\dA-F]{8}$/,
  of: /^of:N.*T/,
  acpi: /^acpi:(?!(?:pnp|lnx|acpi)[\da-z]+:)/,
};

/**
 * The facts of a profile, or of a bare list of modaliases, as an image stores them: `module NAME`, `seen NAME`,
 * `missed NAME`, `modalias TEXT`, `driver BUS MODULE NAME` and `mount TYPE [OPTIONS]`.
 */
export function parseProfile(text: string, source: string): string[] {
  const lines = pastedLines(text, isProfileLine);
  const start = lines.findIndex((line) => HEADER.test(line.text));
  const facts = start < 0 ? bareFacts(lines, source) : versionedFacts(lines.slice(start), source);
  if (!facts.some((fact) => /^(modalias|module|driver) /.test(fact))) {
    throw new Refusal(
      "bad-input",
      `${source} names no devices`,
      "give the output of kmodtrim capture, or a list of modaliases (lsmod's goes to --lsmod)",
    );
  }
  return sortedSet(facts);
}

/** What `uname -m` said on each device that the profile is of. */
export function profileMachines(text: string): string[] {
  return pastedLines(text, isProfileLine).flatMap((line) => /^kernel\s+\S+\s+(\S+)$/i.exec(line.text)?.[1] ?? []);
}

function isProfileLine(text: string): boolean {
  return (
    HEADER.test(text) ||
    KEYWORD.test(text) ||
    /^(end$|(kernel|stats)\s)/i.test(text) ||
    (BARE_MODALIAS.test(text) && !/^\S+:\s*[~/]/.test(text))
  );
}

/** Profiles may follow one another in a file, with anything in between. */
function versionedFacts(lines: readonly Line[], source: string): string[] {
  const facts: string[] = [];
  const cutShort = ({ number }: Line): Refusal =>
    new Refusal(
      "bad-input",
      `${source}:${number}: this profile has no "end" line, so it was cut short`,
      "capture it again",
    );
  let open: Line | undefined;
  for (const line of lines) {
    const header = HEADER.exec(line.text);
    if (header) {
      if (open) throw cutShort(open);
      checkVersion(header[1] ?? "", `${source}:${line.number}`);
      open = line;
    } else if (/^end$/i.test(line.text)) open = undefined;
    else if (open || KEYWORD.test(line.text)) facts.push(...factsOf(line, source));
  }
  if (open) throw cutShort(open);
  return facts;
}

function checkVersion(version: string, place: string): void {
  if (Number(version) === VERSION) return;
  throw Number(version) > VERSION
    ? new Refusal(
        "later-format",
        `${place}: this profile has format ${version}, from a later kmodtrim`,
        "upgrade this one",
      )
    : new Refusal(
        "bad-input",
        `${place}: ${quoted(version)} is no format of a profile`,
        `the line must be "kmodtrim-profile ${VERSION}"`,
      );
}

function factsOf({ number, text }: Line, source: string): string[] {
  const [written = "", ...words] = text.split(/\s+/);
  const keyword = written.toLowerCase();
  const rest = text.slice(written.length).trim();
  if (keyword === "kernel") return [];
  if (keyword === "stats") return (STATS_ROW.exec(rest)?.slice(1) ?? []).map((name) => `seen ${moduleName(name)}`);
  if (keyword === "modalias" && rest) return [modaliasFact(rest, `${source}:${number}`)];
  if (/^(module|missed)$/.test(keyword) && isModuleName(rest)) return [`${keyword} ${moduleName(rest)}`];
  if (keyword === "driver" && words.length >= 3) return [`driver ${words.join(" ")}`];
  if (keyword === "mount" && rest && words.length <= 2) return [`mount ${words.join(" ").toLowerCase()}`];
  throw new Refusal(
    "bad-input",
    `${source}:${number}: ${quoted(text)} is no line of a profile`,
    "join it to the line above if a terminal wrapped that, or remove it",
  );
}

function bareFacts(lines: readonly Line[], source: string): string[] {
  const facts: string[] = [];
  for (const { number, text } of lines) {
    const place = `${source}:${number}`;
    const modalias = BARE_MODALIAS.exec(text)?.[1];
    if (modalias) facts.push(modaliasFact(modalias, place));
    else if (/^modalias\s+\w+:/i.test(text)) {
      throw new Refusal(
        "bad-input",
        `${place}: this profile has lost its first line, "kmodtrim-profile ${VERSION}"`,
        "capture it again",
      );
    } else if (facts.length > 0) {
      // Above the list may stand a title or a login banner, but nothing within it.
      throw new Refusal("bad-input", `${place}: ${quoted(text)} is no modalias`, "remove or mend the line");
    }
  }
  return facts;
}

function modaliasFact(modalias: string, place: string): string {
  const bus = modalias.slice(0, Math.max(modalias.indexOf(":"), 0)).toLowerCase();
  if (modalias.startsWith(bus) && (!Object.hasOwn(SHAPES, bus) || SHAPES[bus]?.test(modalias)))
    return `modalias ${modalias}`;
  throw new Refusal(
    "bad-input",
    `${place}: ${quoted(modalias)} is not as the kernel writes it: its letter case was changed, or it was cut or joined to other text`,
    "copy it again",
  );
}
