import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { dirname } from "node:path";
import { buildOf } from "../modules/compatibility.ts";
import { Elf } from "../modules/elf.ts";
import { assetPath } from "../support/assets.ts";
import { throughCache } from "../support/cache.ts";
import { describeError, Refusal } from "../support/errors.ts";
import { withScratch } from "../support/scratch.ts";
import { requireTool, runTool, type Tool } from "../support/tools.ts";
import type { Warn } from "../support/warnings.ts";
import { describeHeaders, type Headers, identityOf, readHeader, usableFolder } from "./headers.ts";
import { type Architecture, type Compiler, findCompiler, runsOnHost } from "./toolchain.ts";

const MAKE: Tool = { command: "make", package: "make" };
const ELSEWHERE = "run kmodtrim in a chroot or container of the image's own release, or build there and give --ko";

/** kernel/ without what a build may have left in it. */
function readSources(): [path: string, bytes: Buffer][] {
  const folder = assetPath("kernel");
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((path) => /((?<!\.mod)\.c|\.h|^Makefile|^Kbuild)$/.test(path))
    .sort()
    .map((path) => [path, readFileSync(`${folder}/${path}`)]);
}

/** Makes one file in a copy of the sources. The caller's ARCH, CFLAGS or MAKEFLAGS are meant for another build. */
async function make(scratch: string, product: string, args: string[]): Promise<Buffer> {
  const folder = `${scratch}/emlog`;
  for (const [path, bytes] of readSources()) {
    mkdirSync(dirname(`${folder}/${path}`), { recursive: true });
    writeFileSync(`${folder}/${path}`, bytes);
  }
  const foreign = Object.keys(process.env).filter((name) => !/^(PATH|HOME|TMPDIR|LC_ALL)$/.test(name));
  const env = { ...Object.fromEntries(foreign.map((name) => [name, undefined])), LC_ALL: "C" };
  await runTool(MAKE, ["-s", `-j${availableParallelism()}`, ...args], { cwd: folder, env });
  return readFileSync(`${folder}/${product}`);
}

export async function buildTool(name: string, architecture: Architecture, warn: Warn): Promise<Buffer> {
  const { prefix, identity } = await findCompiler(architecture, ["gcc"], ", which builds mkemlog and nbcat");
  const args = [name, `CROSS_COMPILE=${prefix}`];
  const build = (): Promise<Buffer> => withScratch((scratch) => make(scratch, name, args));
  return cached(name, [...readSources().flat(), identity, ...args], build, warn);
}

export async function buildModule(headers: Headers, architecture: Architecture, warn: Warn): Promise<Buffer> {
  const compiler = await kernelCompiler(headers, architecture);
  const args = [
    "module",
    `ARCH=${architecture.kbuild}`,
    `CROSS_COMPILE=${compiler.prefix}`,
    compiler.command === "clang" ? "LLVM=1" : `CC=${compiler.command}`,
    // BTF needs pahole and the debug information, which is left out.
    "CONFIG_DEBUG_INFO_BTF_MODULES=",
  ];
  const build = async (scratch: string): Promise<Buffer> => {
    requireTool(MAKE);
    const kdir = usableFolder(headers, scratch);
    // The scratch folder's name would otherwise get into the module, and its build ID.
    const flags = `KCFLAGS=-g0 -fmacro-prefix-map=${scratch}/emlog/=`;
    return make(scratch, "emlog.ko", [...args, `KDIR=${kdir}`, flags]).catch((error) => {
      throw diagnose(headers, kdir, describeError(error));
    });
  };
  const inputs = [...readSources().flat(), ...identityOf(headers), compiler.identity, ...args];
  return cached("emlog.ko", inputs, () => withScratch(build), warn);
}

/** Debian's headers insist on the compiler that built the kernel. Others prefer it, and take any gcc. */
function kernelCompiler(headers: Headers, architecture: Architecture): Promise<Compiler> {
  const config = readHeader(headers, "include/generated/autoconf.h").toString();
  const required = /^CC *=.*(gcc-\d+)\s*$/m.exec(readHeader(headers, ".kernelvariables").toString())?.[1];
  const major = /^#define CONFIG_GCC_VERSION (\d+)\d{4}$/m.exec(config)?.[1];
  const gccs = required ? [required] : [...(major ? [`gcc-${major}`] : []), "gcc"];
  const names = /^#define CONFIG_CC_IS_CLANG 1/m.test(config) ? ["clang"] : gccs;
  return findCompiler(
    architecture,
    names,
    ` for the headers of ${headers.release}; if this host has none, ${ELSEWHERE}`,
  );
}

/** Headers come with programs of their own, which are the usual reason for a failed build. */
function diagnose(headers: Headers, kdir: string, failure: string): Refusal {
  const refusal = (cause: string, hint: string): Refusal =>
    new Refusal("tool-failed", `can't build emlog with ${describeHeaders(headers)}: ${cause}`, hint);
  const modpost = `${kdir}/scripts/mod/modpost`;
  if (!existsSync(modpost)) {
    return refusal(
      "they lack their programs, such as scripts/mod/modpost",
      "install their linux-kbuild package, or run make modules_prepare in them",
    );
  }
  const program = readFileSync(modpost);
  const machine = program.includes("\x7fELF") ? buildOf(new Elf(program, modpost), []).machine : undefined;
  if (machine && !runsOnHost(machine)) {
    return refusal(
      `their programs are for ${machine} and can't run on this host`,
      "install this host's linux-kbuild package of the same version, or run kmodtrim on such a machine, or build there and give --ko",
    );
  }
  const [library] = /version `\w[\w.]*' not found|error while loading shared libraries: [^:]*/.exec(failure) ?? [];
  if (library) return refusal(`their programs can't run on this host (${library})`, ELSEWHERE);
  return refusal(
    failure.split("\n").slice(0, 20).join("\n"),
    "mend what make reports, or build it yourself and give --ko",
  );
}

export function cached(
  name: string,
  inputs: readonly (Buffer | string)[],
  build: () => Promise<Buffer>,
  warn: Warn,
): Promise<Buffer> {
  return throughCache(`emlog-1/${name}`, inputs, build, (rest) =>
    warn("emlog-not-cached", `the build of emlog ${rest}`),
  );
}
