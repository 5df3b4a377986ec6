import type { Image } from "../image/image.ts";
import { remembered } from "../support/remembered.ts";
import { readElves } from "./contents.ts";
import { buildIndex, parseModulesDep } from "./depmod.ts";
import type { Elf } from "./elf.ts";
import type { Kernel, ModuleFile } from "./kernels.ts";
import { declaredDependencies, type Modinfo, readModinfo, valuesOf } from "./modinfo.ts";
import { moduleName, normalAlias } from "./names.ts";

const NEWLINE = 0x0a;

/** The index files that a kernel came with, and what they show by themselves. */
export class IndexFiles {
  readonly dep: Map<string, string>;
  /** How many bytes more each text index has than its binary twin accounts for; NaN where either is missing. */
  readonly surpluses: number[];
  private readonly contents = new Map<string, Buffer | undefined>();

  constructor(
    private readonly image: Image,
    private readonly kernel: Kernel,
  ) {
    this.dep = parseModulesDep(this.get("modules.dep"));
    this.surpluses = ["modules.dep", "modules.alias", "modules.symbols"].map((index) => this.surplus(index));
  }

  get(name: string): Buffer | undefined {
    return remembered(this.contents, name, () => this.image.read(`${this.kernel.folder}/${name}`));
  }

  private surplus(index: string): number {
    const [text, binary] = [this.get(index), this.get(`${index}.bin`)];
    const length = binary && indexLength(binary);
    if (!text || !length) return Number.NaN;
    const { entries, keyBytes, valueBytes } = length;
    if (index === "modules.dep") return text.length - valueBytes - entries;
    const comment = text[0] === 0x23 ? text.indexOf(NEWLINE) + 1 : 0;
    return text.length - comment - keyBytes - valueBytes - entries * "alias  \n".length;
  }
}

const MAGIC = 0xb007f457;
const HAS_PREFIX = 0x80;
const HAS_VALUES = 0x40;
const HAS_CHILDREN = 0x20;

/**
 * How much one of kmod's `.bin` indexes holds, or undefined if it is none. Every run asks this, so it makes no
 * strings: that takes a tenth of the time that reading the entries would.
 */
export function indexLength(bytes: Buffer): { entries: number; keyBytes: number; valueBytes: number } | undefined {
  const end = bytes.length;
  if (end < 12 || bytes.readUInt32BE(0) !== MAGIC) return undefined;
  const view = new DataView(bytes.buffer, bytes.byteOffset, end);
  let [entries, keyBytes, valueBytes] = [0, 0, 0];
  // Pairs of a node and the length of the key that leads to it.
  const pending = [view.getInt32(8), 0];
  // In a sound trie no byte is read twice, which also ends a loop.
  for (let budget = end; pending.length > 0; ) {
    let length = pending.pop() as number;
    const node = pending.pop() as number;
    const flags = node >>> 24;
    const start = node & 0x0fffffff;
    let at = start;
    if (flags & HAS_PREFIX) {
      while (bytes[at++]);
      length += at - start - 1;
    }
    if (flags & HAS_CHILDREN) {
      const last = at + 2 + 4 * ((bytes[at + 1] as number) - (bytes[at] as number));
      if (!(last + 4 <= end)) return undefined;
      for (at += 2; at <= last; at += 4) {
        const child = view.getInt32(at);
        if (child !== 0) pending.push(child, length + 1);
      }
    }
    if (flags & HAS_VALUES) {
      if (at + 4 > end) return undefined;
      let count = view.getUint32(at);
      for (at += 4; count > 0 && at <= end; count--) {
        // A priority comes before each value.
        at += 4;
        const value = at;
        while (bytes[at++]);
        entries++;
        keyBytes += length;
        valueBytes += at - value - 1;
      }
    }
    budget -= at - start;
    if (at > end || budget < 0) return undefined;
  }
  return { entries, keyBytes, valueBytes };
}

/** How many modules are opened to test an index that is in doubt. */
const SAMPLE = 48;
/** How many lines of an index are tested for a module that isn't there. */
const LINES = 128;

/**
 * The indexes that an image came with. Indexing a whole kernel takes seconds, and so would opening every module, so
 * they are compared with the list of files, with their binary twins, and with just a few modules.
 */
export class StoredIndex {
  constructor(
    private readonly image: Image,
    private readonly kernel: Kernel,
    private readonly files: readonly ModuleFile[],
    private readonly stored = new IndexFiles(image, kernel),
  ) {}

  /** What shows without opening a module. `unsure` leaves it to a sample of them. */
  async verdict(): Promise<"sound" | "unsure" | "stale"> {
    if (!this.stored.get("modules.alias") || !(await this.listsTheFiles())) return "stale";
    const names = new Set(this.files.map(({ name }) => name));
    const isForeign = (index: string, word: number): boolean =>
      someLines(this.stored.get(index)).some((line) => !names.has(normalAlias(line.split(" ").at(word) ?? "")));
    const isCut = (index: string): boolean => (this.stored.get(index)?.at(-1) ?? NEWLINE) !== NEWLINE;
    if (["modules.alias", "modules.symbols"].some((index) => isCut(index) || isForeign(index, -1))) return "stale";
    if (isCut("modules.softdep") || isForeign("modules.softdep", 1)) return "stale";

    const { surpluses } = this.stored;
    if (surpluses.some((surplus) => surplus < 0)) return "stale";
    return surpluses.every((surplus) => surplus === 0) && !this.isThin() ? "sound" : "unsure";
  }

  /** Modules from all over the kernel, or all of a small one. */
  sample(): ModuleFile[] {
    const stride = Math.ceil(this.files.length / SAMPLE);
    return this.files.filter((_, index) => index % stride === 0);
  }

  /** Whether the indexes have what a module says of itself. */
  describes({ name, path }: ModuleFile, { info, exports }: Opened): boolean {
    const listed = this.stored.dep.get(path);
    if (listed === undefined) return true;
    const has = (index: string, text: string): boolean => this.stored.get(index)?.includes(text) ?? false;
    const dependencies = (listed.match(/\S+/g) ?? []).map(moduleName);
    const isMissed = (other: string): boolean =>
      !dependencies.includes(other) && this.files.some((file) => file.name === other);
    // The first and the last stand for all: a driver may have a thousand, and each search takes a pass over the index.
    const aliases = valuesOf(info, "alias").filter((_, index, all) => index === 0 || index === all.length - 1);
    return (
      !declaredDependencies(info).some(isMissed) &&
      aliases.every((alias) => has("modules.alias", `alias ${alias} ${name}\n`)) &&
      (valuesOf(info, "softdep").length === 0 || has("modules.softdep", `softdep ${name} `)) &&
      (!exports || !this.stored.get("modules.symbols") || has("modules.symbols", ` ${name}\n`))
    );
  }

  /** The order of the lines depends on the order in which depmod found the files. */
  differsFrom(rebuilt: Pick<IndexFiles, "get">): boolean {
    const words = (text?: Buffer): string | undefined => text?.toString("latin1").split(/\s+/).sort().join();
    return ["modules.dep", "modules.alias", "modules.softdep", "modules.symbols"].some(
      (index) => words(this.stored.get(index)) !== words(rebuilt.get(index)),
    );
  }

  private async listsTheFiles(): Promise<boolean> {
    const { files } = this;
    const { dep } = this.stored;
    const unlisted = files.filter(({ path }) => !dep.has(path));
    if (files.length - unlisted.length !== dep.size) return false;
    if (unlisted.length === 0) return true;

    // An unlisted file must be the loser of two with one name, and only depmod can say which loses.
    const contested = new Set(unlisted.map(({ name }) => name));
    const rivals = files.filter(({ name }) => contested.has(name));
    if (rivals.length - unlisted.length !== contested.size) return false;
    const winners = parseModulesDep((await buildIndex(this.image, this.kernel, rivals)).get("modules.dep"));
    return [...winners.keys()].every((path) => dep.has(path));
  }

  /** Far smaller than any kernel's, as when they were made for a few of these modules. */
  private isThin(): boolean {
    const perModule = (index: string): number => (this.stored.get(index)?.length ?? 0) / this.files.length;
    const dependents = [...this.stored.dep.values()].filter(Boolean).length;
    return (
      perModule("modules.alias") < 60 ||
      perModule("modules.symbols") < 40 ||
      dependents < this.files.length / 5 ||
      !this.stored.get("modules.softdep")?.length
    );
  }
}

/** Lines from all over a file, or all of a short one, less its comments. */
function someLines(text: Buffer = Buffer.alloc(0)): string[] {
  const lines: string[] = [];
  for (let at = 0; at < text.length; ) {
    const end = text.indexOf(NEWLINE, at);
    if (end < 0) break;
    if (end > at && text[at] !== 0x23) lines.push(text.toString("utf8", at, end));
    at = text.indexOf(NEWLINE, at + Math.floor(text.length / LINES)) + 1 || text.length;
  }
  return lines;
}

interface Opened {
  info: Modinfo;
  exports: boolean;
}

/** One that can't be read is left out: it is refused if it turns out to be needed. */
export async function openModules(image: Image, files: readonly ModuleFile[]): Promise<Map<ModuleFile, Opened>> {
  const opened = new Map<ModuleFile, Opened>();
  const visit = (module: ModuleFile, elf: Elf): void => {
    opened.set(module, { info: readModinfo(elf), exports: Boolean(elf.section("__ksymtab_strings")?.length) });
  };
  await readElves(image, files, visit, () => {});
  return opened;
}
