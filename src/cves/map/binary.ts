import { buildOf, releaseOf } from "../../modules/compatibility.ts";
import type { Elf } from "../../modules/elf.ts";
import { readModinfo, valuesOf } from "../../modules/modinfo.ts";
import { moduleName } from "../../modules/names.ts";
import { hexDigest } from "../../support/digest.ts";
import { remembered } from "../../support/remembered.ts";
import { buildIdsIn } from "./kernel-image.ts";
import { treePaths } from "./tree-paths.ts";

/** One build of a module, or of vmlinux. */
export interface Binary {
  name: string;
  /** Its build ID, which stripping, signing and compressing leave alone. */
  id: string;
  /** The kernel that it was built for, where it says. */
  release?: string;
  /** ELF's e_machine. */
  machine: number;
  /** Only vmlinux has one. */
  banner?: string;
}

/** Which binaries have which source file, by their places in `binaries`. It is cached, so it is plain data. */
export interface SourceMap {
  binaries: Binary[];
  holders: [file: string, binaries: number[]][];
  /** Those that may have a file too. */
  suspects: [file: string, binaries: number[]][];
}

/** The sections that stand for a build with no ID. */
const CONTENT = /^(\.init|\.exit)?\.(text|rodata|data|modinfo)\b/;

/** A module goes by the name that it gives itself, whatever its file is called. */
export function identify(elf: Elf, file: string): Binary {
  const info = readModinfo(elf);
  const [id] = buildIdsIn(elf.section(".note.gnu.build-id") ?? elf.section(".notes") ?? Buffer.alloc(0));
  return {
    name: moduleName(valuesOf(info, "name")[0] ?? file),
    id: id ?? hexDigest("sha256", ...elf.sections.flatMap((each) => (CONTENT.test(each.name) ? each.data : []))),
    release: releaseOf(buildOf(elf, info).vermagic) || undefined,
    machine: elf.machine,
  };
}

/** Gathers the paths as each binary spells them. Where the source's top lies shows only when all are known. */
export class MapBuilder {
  private readonly binaries: Binary[] = [];
  private readonly holders = new Map<string, number[]>();
  private readonly suspects = new Map<string, number[]>();

  add(binary: Binary, held: Iterable<string>, suspected: Iterable<string> = []): void {
    const index = this.binaries.push(binary) - 1;
    for (const path of held) remembered(this.holders, path, () => []).push(index);
    for (const path of suspected) remembered(this.suspects, path, () => []).push(index);
  }

  finish(): SourceMap {
    const paths = treePaths([...this.holders.keys(), ...this.suspects.keys()]);
    const merged = (written: Map<string, number[]>): [string, number[]][] => {
      const byFile = new Map<string, number[]>();
      for (const [path, indexes] of written) {
        const file = paths.get(path) as string;
        const earlier = byFile.get(file);
        byFile.set(file, earlier ? [...new Set([...earlier, ...indexes])] : indexes);
      }
      return [...byFile];
    };
    return { binaries: this.binaries, holders: merged(this.holders), suspects: merged(this.suspects) };
  }
}
