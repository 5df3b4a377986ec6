import type { Image } from "../../../image/image.ts";
import type { Catalog } from "../../../modules/catalog.ts";
import { readModules } from "../../../modules/contents.ts";
import { Elf } from "../../../modules/elf.ts";

interface Architecture {
  name: string;
  /** ELF's `e_machine`. */
  elf: number[];
  /** What `uname -m` says. */
  uname: RegExp;
  /** Modules that no other architecture builds, and that most of its machines load some of. */
  modules: RegExp;
  modalias?: RegExp;
}

const ARCHITECTURES: Architecture[] = [
  {
    name: "x86",
    elf: [3, 62],
    uname: /^(x86_64|i\d86)$/,
    modules:
      /^(kvm_(intel|amd)|intel_(rapl|pmc|cstate|uncore|powerclamp|pch|lpss|agp|gtt)\w*|\w+_(intel|pclmul|ssse3|avx2?|x86_64)|x86_\w+|itco_\w+|i2c_(i801|piix4)|lpc_ich|pcspkr|coretemp|k10temp|rapl|i915|edac_mce_amd|sp5100_tco|acpi_cpufreq|vboxguest|vmw_balloon)$/i,
    modalias: /^cpu:type:x86/,
  },
  {
    name: "Arm",
    elf: [40, 183],
    uname: /^(arm|aarch64)/,
    modules:
      /^(\w+_(ce|neon|arm|arm64)(_blk|_bs|_cipher|_ccm)?|(snd_)?(soc_)?(bcm2835|rockchip|meson|sun\d+i|sunxi|tegra|imx|omap|exynos)\w*|raspberrypi_\w+|\w+_(bcm2835|rockchip|meson|sunxi|tegra|imx)|vc4|v3d|vchiq|arm_\w+)$/,
    modalias: /^cpu:type:(aarch64|v[5-8]l)/,
  },
  { name: "RISC-V", elf: [243], uname: /^riscv/, modules: /riscv|sifive|starfive|jh7110/ },
  { name: "PowerPC", elf: [20, 21], uname: /^ppc/, modules: /pseries|powernv|vpmsum|^(ibmv\w+|vmx_crypto)$/ },
  { name: "s390", elf: [22], uname: /^s390/, modules: /s390|^(dasd_\w+|qeth\w*|zfcp|virtio_ccw)$/ },
];

/** What evidence shows of its machine. */
export interface Signs {
  /** Its modules that the kernel doesn't know. */
  unknown: readonly string[];
  machines: readonly string[];
  modaliases: readonly string[];
}

/** The architecture of the evidence and that of the kernel, with what shows it, where they differ. */
export async function foreignArchitecture(
  image: Image,
  catalog: Catalog,
  { unknown, machines, modaliases }: Signs,
): Promise<{ theirs: string; ours: string; signs: string[] } | undefined> {
  const [likeliest] = ARCHITECTURES.map((architecture) => {
    const told = [
      ...machines.filter((machine) => architecture.uname.test(machine)),
      ...modaliases.flatMap((modalias) => architecture.modalias?.exec(modalias)?.[0] ?? []),
    ];
    const modules = unknown.filter((name) => architecture.modules.test(name));
    // One name may be a vendor's module that happens to look like it.
    return { architecture, signs: told.length > 0 || modules.length > 1 ? [...told, ...modules] : [] };
  }).sort((a, b) => b.signs.length - a.signs.length);
  if (!likeliest?.signs.length) return undefined;
  const ours = await architectureOf(image, catalog);
  if (!ours || ours === likeliest.architecture) return undefined;
  return { theirs: likeliest.architecture.name, ours: ours.name, signs: likeliest.signs };
}

async function architectureOf(image: Image, catalog: Catalog): Promise<Architecture | undefined> {
  let machine = 0;
  const [first] = catalog.modules.values();
  const note = (file: string, bytes: Buffer): void => {
    machine = new Elf(bytes, file).machine;
  };
  // A damaged module is reported if it is kept, and is no matter otherwise.
  await readModules(image, first ? [first.file] : [], note, () => {});
  return ARCHITECTURES.find(({ elf }) => elf.includes(machine));
}
