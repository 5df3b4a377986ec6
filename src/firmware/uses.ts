import type { Image } from "../image/image.ts";
import { configFiles } from "../modules/config-files.ts";
import { readElves } from "../modules/contents.ts";
import { bootTrees, kernelTrees, readShippedTree } from "../modules/device-trees.ts";
import type { Elf } from "../modules/elf.ts";
import { type Kernel, listedModules, type ModuleFile, moduleFiles } from "../modules/kernels.ts";
import { parseBuiltinModinfo, readModinfo, valuesOf } from "../modules/modinfo.ts";
import { bootFindings, firmwareIn, firmwareNames } from "../needs/index.ts";
import type { Decision } from "../plan/decide.ts";
import { fnmatch } from "../support/fnmatch.ts";
import { LIMITS } from "../support/limits.ts";
import { remembered } from "../support/remembered.ts";
import type { PrintedReason } from "../support/results.ts";
import type { Warn } from "../support/warnings.ts";
import { descendants, strings } from "../syntax/devicetree/tree.ts";
import { continuedLines, placeText } from "../syntax/lines.ts";
import type { FirmwareName, FirmwareTree } from "./tree.ts";

const DATA_SECTION = /^\.(init\.)?(ro)?data/;
const WORD = /^[\w%][!-~]{2,199}$/;
const CONVERSION = /%[-+#0-9.*]*[hlz]*[a-zA-Z]/g;
const LOADS_FIRMWARE = /request_(partial_|i?hex_)?firmware|firmware_request_/;
const HEAD = 3;

/**
 * Many drivers declare little of their firmware, or none: btintel declares four files and builds the other names from
 * `intel/ibt-%04x-%04x.%s`, and the SOF drivers have only a folder, `intel/sof`. This finds firmware by such strings.
 */
class Mentions {
  private readonly byFolder = new Map<string, FirmwareName[]>();
  private readonly byHead = new Map<string, FirmwareName[]>();

  constructor(private readonly tree: FirmwareTree) {
    for (const name of tree.names) {
      remembered(this.byHead, name.request.slice(0, HEAD), () => []).push(name);
      const folders = name.request.split("/").slice(0, -1);
      for (let end = 1; end <= folders.length; end++) {
        remembered(this.byFolder, folders.slice(0, end).join("/"), () => []).push(name);
        // ath11k has `WCN6855/hw2.0`, and joins it to its own folder.
        if (end > 2) remembered(this.byFolder, folders.slice(1, end).join("/"), () => []).push(name);
      }
    }
  }

  /** The firmware that a module's strings name. */
  in(elf: Elf): Set<FirmwareName> {
    const found = new Set<FirmwareName>();
    const isLoader = LOADS_FIRMWARE.test(elf.section(".strtab")?.toString("latin1") ?? "");
    for (const { name, data } of elf.sections) {
      if (!DATA_SECTION.test(name)) continue;
      for (const text of data.toString("latin1").match(/[ -~]{3,}/g) ?? []) {
        // In a module that only holds another's tables, a plain word is too likely to be something else.
        if (WORD.test(text) && (isLoader || /[/.]/.test(text))) for (const each of this.named(text)) found.add(each);
      }
    }
    return found;
  }

  private named(text: string): FirmwareName[] {
    const [head = ""] = text.split("%", 1);
    if (head === text) {
      if (/[*?[]/.test(text)) return [];
      const stem = text.replace(/[-_./]$/, "");
      return [...this.tree.relatives(text), ...this.tree.family(stem), ...(this.byFolder.get(stem) ?? [])];
    }
    // More may be appended to what the format gives.
    const pattern = `${text.replace(/[*?[\\]/g, "?").replace(CONVERSION, "*")}*`;
    // `%sRCA%d.bin` says enough, and `%s.bin` doesn't.
    const isTelling = /[A-Za-z\d]{3}.*\.[a-z]+\*$/.test(pattern);
    const candidates =
      head.length >= HEAD ? (this.byHead.get(head.slice(0, HEAD)) ?? []) : isTelling ? this.tree.names : [];
    return candidates.filter(({ request }) => request.startsWith(head) && fnmatch(pattern, request));
  }
}

/** Firmware that something in the pruned image may load. */
export interface Use {
  name: FirmwareName;
  reason: PrintedReason;
}

/** What is loaded with no module to declare it, by the kernel itself or on a user's word. */
const ALWAYS: [kind: string, from: string, requests: RegExp][] = [
  ["microcode", "the CPU", /^\w+-ucode(-with-caveats)?\//],
  ["always", "drm.edid_firmware", /^edid\//],
  ["always", "device trees and overlays", /\.dtbo?$/],
  ["always", "remoteproc", /^rproc-.*-fw$/],
  ["always", "licence terms", /(^|\/)(WHENCE|LICEN[CS]E|COPYING)[^/]*$/],
];
/** Older kernels load these without declaring them. */
const REGULATORY = ["regulatory.db", "regulatory.db.p7s"];

/** Every known use of firmware, by all the kernels together: those that `--kernel` leaves whole count too. */
export async function findUses(image: Image, tree: FirmwareTree, decision: Decision, warn: Warn): Promise<Use[]> {
  const uses: Use[] = [];
  const use = (names: Iterable<FirmwareName>, kind: string, from: string): void => {
    for (const name of names) uses.push({ name, reason: { kind, from } });
  };
  const declare = (declarations: readonly string[], kind: string, from: string): void => {
    for (const declaration of declarations) {
      const declared = tree.declared(declaration);
      use(declared, kind, from);
      // A driver falls back on older versions, and loads calibration and board files of the same stem.
      const relatives = tree.relatives(declaration).filter((name) => !declared.includes(name));
      use(relatives, "companion", from);
    }
  };

  const { kernels } = decision.active.folders;
  const mentions = new Mentions(tree);
  const kept = kernels.flatMap((kernel) => keptModules(image, kernel, decision));
  await readElves(image, kept, ({ name }, elf) => {
    declare(valuesOf(readModinfo(elf), "firmware"), "declared", name);
    use(mentions.in(elf), "mentioned", name);
  });
  for (const kernel of kernels) {
    for (const [name, declarations] of builtinDeclarations(image, kernel, warn))
      declare(declarations, "built-in", name);
  }
  for (const [names, from] of deviceTreeFirmware(image, decision)) {
    declare(names, "dtb", from);
    // Some bindings name a folder.
    for (const name of names.filter(Boolean)) use(tree.declared(`${name}/*`), "dtb", from);
  }
  const hasWireless =
    kept.some(({ name }) => name === "cfg80211") ||
    kernels.some((kernel) => listedModules(image, kernel, "modules.builtin").has("cfg80211"));
  if (hasWireless) declare(REGULATORY, "declared", "cfg80211");

  for (const { path, text } of configFiles(image, "modprobe.d")) {
    for (const line of continuedLines(text).filter((each) => /^options\s/.test(each.text))) {
      for (const [, value = ""] of line.text.matchAll(/[=,:]"?([^\s",:*?[]+)/g))
        use(tree.declared(value), "option", `${path}:${line.number}`);
    }
  }
  for (const name of tree.names) {
    for (const [kind, from, requests] of ALWAYS) if (requests.test(name.request)) use([name], kind, from);
    // update-alternatives has its own record of such a link and of each choice for it.
    const alternative = name.hops.find((hop) => hop.startsWith("/etc/alternatives/"));
    if (alternative) use([name, ...tree.relatives(name.request)], "alternative", alternative);
  }
  return uses;
}

function keptModules(image: Image, kernel: Kernel, decision: Decision): ModuleFile[] {
  const outcome = decision.kernels.find(({ catalog }) => catalog.folder === kernel.folder);
  const removed = new Set(outcome?.removed.map(({ file }) => file));
  const external = outcome?.kept.filter(({ namedIn }) => namedIn !== undefined) ?? [];
  return [...moduleFiles(image, kernel).filter(({ file }) => !removed.has(file)), ...external];
}

function builtinDeclarations(image: Image, kernel: Kernel, warn: Warn): [string, string[]][] {
  const bytes = image.read(`${kernel.folder}/modules.builtin.modinfo`);
  if (!bytes) {
    warn(
      "firmware-unknown",
      `kernel ${kernel.version} has no modules.builtin.modinfo, so the firmware of its built-in drivers is not known; ` +
        "name it with --keep-firmware",
    );
  }
  return Array.from(parseBuiltinModinfo(bytes?.toString() ?? ""), ([name, info]) => [name, valuesOf(info, "firmware")]);
}

/** What the modules that go declare. */
export async function declaredByRemoved(image: Image, tree: FirmwareTree, decision: Decision): Promise<FirmwareName[]> {
  const declarations = new Set<string>();
  const modules = decision.kernels.flatMap(({ removed }) => removed);
  await readElves(image, modules, (_, elf) => {
    for (const each of valuesOf(readModinfo(elf), "firmware")) declarations.add(each);
  });
  return [...declarations].flatMap((declaration) => tree.declared(declaration));
}

const PROPERTY = "firmware-name";

/**
 * The `firmware-name` strings of the board and its overlays, each with the tree that has it. Without `--dtb` the board is not known,
 * so every tree in the image counts.
 */
function deviceTreeFirmware(image: Image, decision: Decision): [names: string[], from: string][] {
  const loaded = bootFindings(decision.system, decision.selection.observations, () => {});
  return [
    ...boardFirmware(image, decision),
    ...loaded.map(({ facts, place }): [string[], string] => [firmwareIn({ data: facts }), placeText(place)]),
  ];
}

function boardFirmware(image: Image, decision: Decision): [names: string[], from: string][] {
  const given = decision.selection.observations.filter(({ kind }) => kind === "dtb");
  if (given.length > 0) {
    return given.flatMap((tree) =>
      decision.kernels.map(({ catalog }): [string[], string] => [firmwareNames(tree, catalog), tree.from]),
    );
  }
  const places = [bootTrees(image), ...decision.active.folders.kernels.map((kernel) => kernelTrees(image, kernel))];
  const paths = [...new Set(places.flatMap((trees) => [...trees.values()]))];
  return paths
    .filter((path) => image.read(path, LIMITS.databaseBytes)?.includes(`${PROPERTY}\0`))
    .map((path) => [descendants(readShippedTree(image, path)).flatMap((node) => strings(node, PROPERTY)), path]);
}
