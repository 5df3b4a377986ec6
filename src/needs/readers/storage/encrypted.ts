import { table } from "../../../support/look-up.ts";
import { isBinary, meaningfulLines, quoted } from "../../../support/text.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { isVendors } from "../../../system/files/ownership.ts";
import { crypto, family, isPresent, type Need } from "../../core/need.ts";
import { at, type Reason } from "../../core/reason.ts";
import { deviceNeeds } from "../../kinds/devices.ts";
import { filesystemNeeds, LOOP, parseOptions } from "../../kinds/filesystems.ts";
import { DM_CRYPT, INTEGRITY, USUAL_CRYPT, VERITY } from "../../kinds/volumes.ts";
import { type Call, optionValue } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";
import { isPlainFile } from "./mounts.ts";

/** The parts that the table of known requests lacks, and the names that the kernel spells otherwise. */
const partsOf = table({
  adiantum: ["nhpoly1305", "poly1305"],
  hctr2: ["xctr", "polyval"],
  poly1305: ["rfc7539"],
  ripemd160: ["rmd160"],
  whirlpool: ["wp512"],
});

/** The parts of a specification such as `aes-cbc-essiv:sha256`, `capi:xts(aes)-plain64` or `hmac-sha256`. */
function algorithmNeeds(specification: string): Need[] {
  const parts = new Set(specification.toLowerCase().match(/(?:blake2[bs]|sha3)-\d+|\w+/g));
  return [...parts].flatMap((part) => crypto(part, ...(partsOf(part) ?? [])));
}

const ALL_CIPHERS = { name: "every cipher", needs: family("crypto-*") };

/** The value of an option that names an algorithm. A package's script takes it from a table that is read anyway. */
function algorithmOption(survey: Survey, { args, reason }: Call, ...options: string[]): string | undefined {
  const value = optionValue(args, ...options);
  if (value === undefined || isKnown(value)) return value;
  if (survey.authors.isHandMade(reason.from))
    survey.unclear(reason, "the algorithm is chosen at run time", ALL_CIPHERS);
  return undefined;
}

function addCrypt(survey: Survey, reason: Reason, options: ReadonlyMap<string, string | undefined>): void {
  const cipher = options.get("cipher");
  // A header names its own cipher, whatever the options say. A bare `aes` means CBC.
  const isStated = cipher?.includes("-") && !["luks", "tcrypt", "bitlk"].some((format) => options.has(format));
  const parts = algorithmNeeds(cipher ?? "");
  survey.add(reason, [...(isStated ? DM_CRYPT : USUAL_CRYPT), ...parts, ...algorithmNeeds(options.get("hash") ?? "")]);
  if ([...options.keys()].some((key) => /^(tcrypt|veracrypt)/.test(key))) {
    survey.add(reason, crypto("serpent", "twofish", "camellia", "lrw", "rmd160", "wp512", "streebog512"));
  }
  const [first] = parts.filter(({ what }) => what !== "crypto-capi");
  if (first && cipher !== "null" && !isPresent(first, survey.catalog)) {
    survey.unclear(reason, `the kernel has no cipher ${quoted(cipher ?? "")}`, ALL_CIPHERS);
  }
}

/** crypttab, veritytab and integritytab: a name, the devices, and options in a column of their own. */
export function readVolumeTables(survey: Survey): void {
  for (const { path, text } of survey.files.unread(
    "volumes",
    "/etc/crypttab",
    "/etc/crypttab.initramfs",
    "/etc/veritytab",
    "/etc/integritytab",
  )) {
    const kind = path.replace(/^\/etc\/|\..*/g, "");
    for (const line of meaningfulLines(text)) {
      const reason = at(kind, path, line.number);
      const [, source = "", ...rest] = line.text.split(/\s+/);
      const list = rest.slice(kind === "veritytab" ? 2 : 1).join(",");
      // Adiantum's specification has a comma of its own, escaped or not.
      const options = parseOptions(list.replace(/(chacha\d\d)\\?,(?=aes)/, "$1+"));
      const devices = [source, options.get("header") ?? "", kind === "veritytab" ? (rest[0] ?? "") : ""];
      survey.add(reason, [...deviceNeeds(survey, source), ...(devices.some(isPlainFile) ? LOOP : [])]);
      if (kind === "crypttab") addCrypt(survey, reason, options);
      else if (kind === "veritytab") survey.add(reason, [...VERITY, ...algorithmNeeds(options.get("hash") ?? "")]);
      else survey.add(reason, [...INTEGRITY, ...algorithmNeeds(options.get("integrity-algorithm") ?? "")]);
      const keyScript = options.get("keyscript") ?? "";
      if (keyScript.startsWith("/") && !isVendors(keyScript)) survey.queue.script(keyScript, reason);
      if (options.has("tmp")) survey.add(reason, filesystemNeeds(options.get("tmp") || "ext4", "", survey));
      if (!/^\/|^[\w-]+=/.test(source) || isBinary(line.text)) {
        survey.unclear(reason, `${quoted(line.text)} is not "name device ..."`, ALL_CIPHERS);
        if (isBinary(line.text)) break;
      }
    }
  }
}

export function runCryptsetup(survey: Survey, call: Call): void {
  const { args, reason } = call;
  if (!args.some((arg) => /^(open|create|reencrypt|luksFormat|\w+Open)$/.test(arg))) return;
  const cipher = algorithmOption(survey, call, "-c", "--cipher");
  addCrypt(
    survey,
    reason,
    new Map([
      ["luks", ""],
      ["cipher", cipher],
    ]),
  );
  const integrity = algorithmOption(survey, call, "--integrity");
  if (integrity) survey.add(reason, [...INTEGRITY, ...crypto("authenc"), ...algorithmNeeds(integrity)]);
  if (args.some(isPlainFile)) survey.add({ ...reason, optional: true }, LOOP);
}

export function runVolumeTool(survey: Survey, call: Call): void {
  const { name, args, reason } = call;
  const algorithm = algorithmOption(survey, call, "--hash", "--integrity", "-I") ?? "";
  survey.add(reason, [...(name === "veritysetup" ? VERITY : INTEGRITY), ...algorithmNeeds(algorithm)]);
  if (args.some(isPlainFile)) survey.add({ ...reason, optional: true }, LOOP);
}
