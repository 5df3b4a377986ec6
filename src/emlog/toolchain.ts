import { machine as hostMachine } from "node:os";
import { Refusal } from "../support/errors.ts";
import { findTool, runTool, type Tool } from "../support/tools.ts";

export interface Architecture {
  /** As `Build.machine` spells it. */
  machine: string;
  /** Kbuild's ARCH. */
  kbuild: string;
  triplet: string;
  debian: string;
  /** `uname -m` on a host whose own gcc builds for it. */
  host: RegExp;
}

const ARCHITECTURES: Architecture[] = (
  [
    ["x86-64 (64-bit, little-endian)", "x86", "x86_64-linux-gnu", "amd64", /^x86_64$/],
    ["arm64 (64-bit, little-endian)", "arm64", "aarch64-linux-gnu", "arm64", /^(aarch|arm)64$/],
    ["Arm (32-bit, little-endian)", "arm", "arm-linux-gnueabihf", "armhf", /^armv/],
    ["x86 (32-bit, little-endian)", "x86", "i686-linux-gnu", "i386", /^i.86$/],
    ["RISC-V (64-bit, little-endian)", "riscv", "riscv64-linux-gnu", "riscv64", /^riscv64$/],
    ["PowerPC (64-bit, little-endian)", "powerpc", "powerpc64le-linux-gnu", "ppc64el", /^ppc64le$/],
    ["s390 (64-bit, big-endian)", "s390", "s390x-linux-gnu", "s390x", /^s390x$/],
    ["MIPS (32-bit, little-endian)", "mips", "mipsel-linux-gnu", "mipsel", /^mips$/],
    ["MIPS (32-bit, big-endian)", "mips", "mips-linux-gnu", "mips", /^mips$/],
    ["MIPS (64-bit, little-endian)", "mips", "mips64el-linux-gnuabi64", "mips64el", /^mips64$/],
    ["LoongArch (64-bit, little-endian)", "loongarch", "loongarch64-linux-gnu", "loong64", /^loongarch64$/],
  ] as const
).map(([machine, kbuild, triplet, debian, host]) => ({ machine, kbuild, triplet, debian, host }));

export function architectureOf(machine: string | undefined, what: string): Architecture {
  const found = ARCHITECTURES.find((each) => each.machine === machine);
  if (found) return found;
  throw machine === undefined
    ? new Refusal(
        "unsupported-image",
        `nothing in the image tells the architecture of ${what}`,
        "put the kernel's configuration in /boot/config-VERSION",
      )
    : new Refusal(
        "unsupported-image",
        `${what} is for ${machine}, for which kmodtrim knows no compiler`,
        "use make install in its kernel/ folder",
      );
}

export function runsOnHost(machine: string): boolean {
  return ARCHITECTURES.some((each) => each.machine === machine && each.host.test(hostMachine()));
}

export interface Compiler {
  command: string;
  /** What stands before `gcc`, `ld` and `strip`. */
  prefix: string;
  /** Tells one compiler from another. */
  identity: string;
}

/** The first of `names`, such as `gcc-12`, that the host has for that architecture. */
export async function findCompiler(architecture: Architecture, names: string[], advice = ""): Promise<Compiler> {
  const isNative = runsOnHost(architecture.machine);
  const prefix = isNative ? "" : process.env.CROSS_COMPILE || `${architecture.triplet}-`;
  const tools = names.map((name): Tool => {
    const isCross = !isNative && name.startsWith("gcc");
    return {
      command: isCross ? prefix + name : name,
      package: isCross ? `${name}-${architecture.triplet.replace("_", "-")}` : name,
    };
  });
  const tool = tools.find(findTool);
  if (!tool) {
    const { command, package: name } = tools.at(-1) as Tool;
    throw new Refusal("missing-tool", `${command} was not found`, `install the Debian package ${name}${advice}`);
  }
  return { command: tool.command, prefix, identity: (await runTool(tool, ["--version"])).stdout.toString() };
}
