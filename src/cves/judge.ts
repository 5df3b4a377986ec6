import { posix } from "node:path";
import { nameOfFile } from "../modules/names.ts";
import { baseName } from "../support/file-names.ts";
import { remembered } from "../support/remembered.ts";
import { someOf, sortedSet } from "../support/text.ts";
import { STATUSES, type Status, type Verdict, VMLINUX } from "./core/result.ts";
import type { Copy } from "./holdings.ts";
import { inTreeStem, type Knowledge } from "./knowledge.ts";
import { subsystemOf } from "./map/strings.ts";

/** What a verdict rests on. */
export interface Facts {
  knowledge: Knowledge;
  copies: readonly Copy[];
  /** Why any module may be in the image although none was seen. */
  doubt?: string;
  /** The files of the kernel's source, where it was given. */
  sourceFiles?: ReadonlySet<string>;
  /** Why a source file that no binary names was not built, or else why that can't be said. */
  unbuilt(file: string): Omit<Verdict, "modules">;
}

const NO_CODE = /^(Documentation|tools\/testing)\//;
const EVIDENCE = { symbols: "the DWARF line tables", strings: "the stock modules' own paths and strings" };

const isHeader = (file: string): boolean => file.endsWith(".h");
const unknown = (evidence: string): Verdict => ({ status: "unknown", modules: [], evidence });

/** Gives the status of a CVE by its files. It is cleared only if every file is, and doubt means unknown. */
export function judgeBy(facts: Facts): (files: readonly string[]) => Verdict {
  const judgeFile = fileJudge(facts);
  const known = new Map<string, Verdict>();
  return (written) => {
    const files = sortedSet(written.map(cleanPath)).filter((file) => !NO_CODE.test(file));
    if (files.length === 0) return unknown("The record names no source file.");
    const verdicts = files.map((file) => remembered(known, file, () => judgeFile(file)));
    const status = STATUSES.find((each) => verdicts.some((verdict) => verdict.status === each)) as Status;
    // A module may use a header's macros alone, which leave no trace.
    if (status === "removed" && files.every(isHeader))
      return unknown("The record names only headers, which a module that stays may use too.");
    const deciding = status === "removed" ? verdicts : verdicts.filter((verdict) => verdict.status === status);
    const sentence = (status === "removed" || status === "not-built" ? deciding : deciding.slice(0, 1))
      .map(({ evidence }) => evidence)
      .join("; ");
    const modules = sortedSet(deciding.flatMap((verdict) => verdict.modules));
    return { status, modules, evidence: `${sentence}.` };
  };
}

const cleanPath = (path: string): string => (/^\/|\/\/|\.\//.test(path) ? posix.normalize(`/${path}`).slice(1) : path);

function fileJudge({ knowledge, copies, doubt, sourceFiles, unbuilt }: Facts): (file: string) => Verdict {
  const { method, binaries, holdersOf, suspectsOf, spellingsOf, gap } = knowledge;
  const namesById = new Map<string | undefined, string[]>();
  for (const { id, name } of binaries) remembered(namesById, id, () => []).push(name);
  const held = new Set([
    VMLINUX,
    ...copies.flatMap(({ name, binary }) => [name, binary?.name ?? name, ...(namesById.get(binary?.id) ?? [])]),
  ]);
  const strangers = copies.filter(({ binary }) => !namesById.has(binary?.id)).map(strangerOf);

  return (file) => {
    const all = holdersOf(file);
    const present = all.filter((name) => held.has(name));
    // Nearly every module includes such a header, and naming them all would say no more.
    const modules = isHeader(file) && present.includes(VMLINUX) ? [VMLINUX] : sortedSet(present);
    if (modules.length > 0) return { status: "present", modules, evidence: `${file} is in ${someOf(modules, 4)}` };
    const spellings = spellingsOf(file).filter((other) => !sourceFiles?.has(other));
    const suspects = [...suspectsOf(file), ...spellings.flatMap(holdersOf)];
    const suspect =
      suspects.find((name) => held.has(name) || all.length === 0) ?? strangers.find((each) => each.mayHave(file))?.name;
    if (suspect) return unknown(`${file} may be in ${suspect}`);
    const owners = sortedSet(all);
    if (gap && (owners.length === 0 || isHeader(file)))
      return unknown(`${file} is in no module that is known to stay, but ${gap}`);
    if (doubt) return unknown(`${file} is in no module that was found, but ${doubt}`);
    if (owners.length === 0) return { ...unbuilt(file), modules: [] };
    const place = `${file} is compiled into ${someOf(owners, 6)} alone, by ${EVIDENCE[method]}`;
    return {
      status: "removed",
      modules: owners,
      evidence: `${place}, and the image has no copy of ${owners.length > 1 ? "them" : "it"}`,
    };
  };
}

/** A module of another build may be a copy of a driver, made in any folder. So the names of its files must do. */
function strangerOf({ name: fileName, binary, signs, file: path, version }: Copy): {
  name: string;
  mayHave(file: string): boolean;
} {
  const name = binary?.name ?? fileName;
  const named = new Set(Array.from(signs?.named.keys() ?? [], baseName));
  const isCalledAfter = (part: string): boolean => `_${name}_`.includes(`_${nameOfFile(part)}_`);
  // One of the kernel's own may share files with the modules around it.
  const stem = binary && inTreeStem(path, version);
  const subsystem = stem && subsystemOf(stem);
  const isAround = (file: string): boolean => subsystem !== undefined && file.startsWith(subsystem);
  return {
    name,
    mayHave: (file) => named.has(baseName(file)) || isAround(file) || file.split("/").slice(-2).some(isCalledAfter),
  };
}
