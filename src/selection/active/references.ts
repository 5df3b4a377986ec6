import { remembered } from "../../support/remembered.ts";

/** Who asked for one module. Its count is `plain` plus the number of `owners`. */
export interface Reference {
  isStatic: boolean;
  plain: number;
  /** The packages that claim it. */
  owners: string[];
}

/** By module name. */
export type References = Map<string, Reference>;

/** The entry for `name`, made if there is none. */
export function referenceTo(references: References, name: string): Reference {
  return remembered(references, name, () => ({ isStatic: false, plain: 0, owners: [] }));
}

export function isReferenced(reference: Reference | undefined): boolean {
  return reference !== undefined && (reference.isStatic || reference.plain + reference.owners.length > 0);
}

/** Carries another kernel's entries over. They are the same references, so counts don't add up. */
export function inherit(references: References, earlier: References): void {
  for (const [name, { isStatic, plain }] of earlier) {
    const reference = referenceTo(references, name);
    reference.isStatic ||= isStatic;
    reference.plain = reference.isStatic ? 0 : Math.max(reference.plain, plain);
  }
}

/** Replaces the claims that were folded in earlier with the current ones. */
export function foldClaims(references: References, claims: ReadonlyMap<string, readonly string[]>): void {
  for (const reference of references.values()) reference.owners = [];
  for (const owner of [...claims.keys()].sort()) {
    for (const name of claims.get(owner) ?? []) referenceTo(references, name).owners.push(owner);
  }
  for (const [name, reference] of references) if (!isReferenced(reference)) references.delete(name);
}

/** Whether a name can be a claim's owner: as dpkg accepts them, with an optional architecture. */
export function isPackageName(name: string): boolean {
  return /^[A-Za-z0-9][\w+.-]*(:[a-z0-9-]+)?$/.test(name);
}
