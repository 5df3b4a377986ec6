import { type Bytes, bufferBytes } from "../../image/bytes/bytes.ts";
import { compressionOf } from "../../image/bytes/compression.ts";
import { Elf } from "../../modules/elf.ts";
import { Refusal } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import { runTool } from "../../support/tools.ts";
import type { Warn } from "../../support/warnings.ts";
import { fingerprintOf, isFolder, type Member, visitFiles } from "../core/archive.ts";
import { remember } from "../core/cache.ts";
import { VMLINUX } from "../core/result.ts";
import { type Binary, identify, MapBuilder, type SourceMap } from "./binary.ts";
import { bannerIn } from "./kernel-image.ts";
import { lineTableFiles } from "./line-tables.ts";

const MODULE = /\.ko(\.(gz|xz|zst))?(\.debug)?$/;
/** The one below arch/ only unpacks the kernel. */
const KERNEL = /^(?!.*\/arch\/\w+\/).*\/vmlinux(-\d[^/]*|\.debug|\.unstripped)?$/;

/** The map of a debug package or a build folder, by the DWARF line tables of its vmlinux and its modules. */
export async function readSymbolFiles(path: string, warn: Warn): Promise<SourceMap> {
  const ids: string[] = [];
  // An archive gives its build IDs only as it is unpacked, which is most of the work.
  if (isFolder(path))
    await visitFiles(`reading the build IDs in ${path}`, path, (member) =>
      // Stripping leaves the build ID alone.
      withBinary(member, (elf, { id }) => ids.push(id, member.path, `${elf.sectionBytes(".debug_line")?.size}`)),
    );
  else ids.push(await fingerprintOf(path));
  return remember("symbols", ids, () => build(path), warn);
}

async function build(path: string): Promise<SourceMap> {
  const map = new MapBuilder();
  await visitFiles(`reading the line tables of ${path}`, path, (member) =>
    withBinary(member, (elf, binary) => {
      const files = lineTableFiles(elf);
      // The build adds two files of its own to every module, which may be all that has line tables.
      if ([...(files ?? [])].some((file) => /(?<!\.mod|module-common)\.(c|S|rs)$/.test(file)))
        map.add({ ...binary, ...(binary.name === VMLINUX && bannerOf(elf)) }, files ?? []);
    }),
  );
  const finished = map.finish();
  if (finished.binaries.length > 0) return finished;
  throw new Refusal(
    "bad-input",
    `${path} has no vmlinux or module with DWARF line tables`,
    "give the kernel's debug package, such as linux-image-VERSION-dbg, or give this to --from",
  );
}

function bannerOf(elf: Elf): Pick<Binary, "release" | "banner"> | undefined {
  return bannerIn(elf.section(".rodata") ?? Buffer.alloc(0));
}

async function withBinary(member: Member, use: (elf: Elf, binary: Binary) => void): Promise<void> {
  const isKernel = KERNEL.test(member.path);
  if (!isKernel && !MODULE.test(member.path)) return;
  await member.read(async (stored) => {
    const content = await unpacked(stored);
    // A document in Korean ends in .ko too.
    if (!content.has(0, "\x7fELF")) return;
    const elf = new Elf(content, stored.name);
    use(elf, { ...identify(elf, member.path), ...(isKernel && { name: VMLINUX }) });
  });
}

async function unpacked(stored: Bytes): Promise<Bytes> {
  const compression = compressionOf(stored.read(0, 8));
  if (!compression) return stored;
  const limit = { bytes: LIMITS.moduleBytes, of: stored.name };
  const { stdout } = await runTool(compression.tool, ["-dc"], { input: stored.whole(LIMITS.moduleBytes), limit });
  return bufferBytes(stored.name, stdout);
}
