import { type Reason, sourceText } from "../needs/index.ts";
import { describeVeto, type KernelResult, type PlannedFile, type Veto } from "../plan/result.ts";
import { isInImage, placeText } from "../syntax/lines.ts";

const RELATIONS: Record<string, string> = {
  dependency: "a dependency of",
  softdep: "a soft dependency of",
  weakdep: "a weak dependency of",
  learn: "loaded in",
  claim: "claimed by the package",
  device: "the driver of a device made by",
  request: "asked for at run time by",
  external: "in an external folder of",
  static: "static in",
  reference: "referenced in",
  "add-on": "a dependency of another kernel's",
  repack: "kept by repack, in",
  "formerly-built-in": "built into kernel",
};

/** One reason in words, such as "a dependency of ext4" or "fstab: /etc/fstab:3, as fs-vfat". */
export function describeReason(reason: Reason): string {
  const { kind, parent, request, through } = reason;
  const from = sourceText(reason);
  const relation = RELATIONS[kind];
  const text = relation ? `${relation} ${from}` : reason.isFlag ? from : `${kind}: ${from}`;
  const details = [
    request !== undefined && !from.endsWith(` ${request}`) && `as ${request}`,
    parent !== undefined && parent !== reason.from && `because of ${parent}`,
    through && isInImage(through) && `by ${placeText(through)}`,
  ];
  return [text, ...details.filter(Boolean)].join(", ");
}

export function describeTwin({ path, hiddenBy }: PlannedFile): string {
  return `${path} stays too, to take over if ${hiddenBy} is removed`;
}

export function describeVetoed(veto: Veto): string {
  return `${describeVeto(veto)}; otherwise it would stay (${describeReason(veto.reason)})`;
}

/** Every needed module, built-in ones too. */
export function reasonsByName({ keep, builtIn }: KernelResult): Map<string, Reason[]> {
  return new Map([...keep, ...builtIn].map(({ name, reasons }) => [name, reasons]));
}

/** The steps from the evidence to a needed module. */
export function chainTo(needed: ReadonlyMap<string, Reason[]>, name: string): { name: string; text: string }[] {
  const reason = needed.get(name)?.[0];
  if (!reason) return [];
  const before = reason.parent === undefined ? [] : chainTo(needed, reason.parent);
  return [...before, { name, text: describeReason(reason) }];
}
