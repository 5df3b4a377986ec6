import rules from "../../../../templates/rules/device-tree.json";
import { baseName } from "../../../support/file-names.ts";
import { fnmatch } from "../../../support/fnmatch.ts";
import type { NodeFact } from "../../../syntax/devicetree/facts.ts";
import { withoutAddress } from "../../../syntax/devicetree/tree.ts";
import { family, type ModuleSet, may, type Need, needsOf } from "../../core/need.ts";

/** An entry of templates/rules/device-tree.json: what a node needs that no alias leads to. */
export interface NodeRule extends ModuleSet {
  /** Globs over a node's compatible strings. */
  compatible?: string[];
  /** One of the roles of syntax/devicetree/facts.ts. */
  role?: string;
  /** Globs over compatible strings that exempt a node. */
  unless?: string[];
  cause: string;
}

export const NODE_RULES: NodeRule[] = rules;

/** All that the kernel or udev may ask for on behalf of one node. */
export function nodeNeeds(node: NodeFact): Need[] {
  const { roles, compatibles } = node;
  const matches = (globs: string[] = []): boolean =>
    globs.some((glob) => compatibles.some((compatible) => fnmatch(glob, compatible)));
  const matching = NODE_RULES.filter(
    ({ compatible, role = "", unless }) => (roles.includes(role) || matches(compatible)) && !matches(unless),
  );
  return [
    ...(compatibles.length > 0 ? may(modaliasOf(node)) : []),
    ...compatibles.flatMap((compatible) => [...namedNeeds(compatible), ...probedNeeds(compatible)]),
    ...(compatibles.includes("arm,primecell") ? primeCellNeeds(compatibles) : []),
    ...(roles.includes("chip") ? compatibles.flatMap(functionNeeds) : []),
    ...matching.flatMap(needsOf),
  ];
}

/** As the kernel's of_modalias() writes it. */
function modaliasOf({ path, type = "(null)", compatibles }: NodeFact): string {
  return `of:N${withoutAddress(baseName(path))}T${type}C${compatibles.join("C")}`;
}

function withoutVendor(compatible: string): string {
  return compatible.slice(compatible.indexOf(",") + 1);
}

/** These buses also match a driver by the name of the chip. Which of them a node is on, only its parent's driver knows. */
function namedNeeds(compatible: string): Need[] {
  return may(...["i2c", "spi", "platform"].map((bus) => `${bus}:${withoutVendor(compatible)}`));
}

const hex = (digits: string, width: number): string => digits.toUpperCase().padStart(width, "0");

/** A device on a bus that probes is matched by its IDs, which the compatible of a soldered one spells out. */
const PROBED: [RegExp, (first: string, second: string) => string][] = [
  [/^usb(?:if)?([\da-f]{1,4}),([\da-f]{1,4})\b/i, (vendor, product) => `usb:v${hex(vendor, 4)}p${hex(product, 4)}*`],
  [/^pci([\da-f]{1,4}),([\da-f]{1,4})\b/i, (vendor, device) => `pci:v${hex(vendor, 8)}d${hex(device, 8)}*`],
  [/^sdw[\da-f]([\da-f]{4})([\da-f]{4})/i, (maker, part) => `sdw:m${hex(maker, 4)}p${hex(part, 4)}*`],
  [/^slim([\da-f]+),([\da-f]+)$/i, (maker, product) => `slim:${maker}:${product}:*`],
];

function probedNeeds(compatible: string): Need[] {
  const [, high, low] = /^ethernet-phy-id([\da-f]{4})\.([\da-f]{4})$/i.exec(compatible) ?? [];
  if (high)
    return may(
      `mdio:${Number.parseInt(high + low, 16)
        .toString(2)
        .padStart(32, "0")}`,
    );
  return PROBED.flatMap(([pattern, glob]) => {
    const [, first, second = ""] = pattern.exec(compatible) ?? [];
    return first ? family(glob(first, second)) : [];
  });
}

/** The AMBA bus reads an ID from the hardware. For ARM's PL and SP series it ends in the part's number; CoreSight has a rule. */
function primeCellNeeds(compatibles: readonly string[]): Need[] {
  if (compatibles.some((compatible) => compatible.startsWith("arm,coresight-"))) return [];
  const parts = compatibles.flatMap((compatible) => /^arm,(?:pl|sp)(\d\d)[\dx]$/.exec(compatible)?.[1] ?? []);
  return parts.length > 0 ? family(...parts.map((part) => `amba:d*${part}?`)) : family("amba:*");
}

/**
 * The driver of a multi-function chip makes platform devices for its regulators, clocks, keys and so on. They have no
 * node, and are named after some chip of the family: an axp803 makes `axp20x-regulator`, an rk817 `rk808-regulator`.
 * The parent may be built in, so the family is told from the part number: all but its last three digits.
 */
function functionNeeds(compatible: string): Need[] {
  const [, letters, digits = ""] = /^(\d{0,2}[a-z]+(?:\d[a-z]+(?=\d))?)(\d+)/.exec(withoutVendor(compatible)) ?? [];
  if (!letters) return [];
  const stem = letters + digits.slice(0, Math.max(digits.length - 3, 3 - letters.length, 0));
  return family(`platform:${stem}*`, `platform:*-${stem}*`);
}
