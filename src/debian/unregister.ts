import type { Image } from "../image/image.ts";
import { relationNames } from "../packages/core/relations.ts";
import { INFO_FOLDER, readLines, writeLines } from "../packages/dpkg/lists.ts";
import { ADMIN_FOLDER, type Stanza, Status } from "../packages/dpkg/status.ts";
import { Refusal } from "../support/errors.ts";
import { didYouMean } from "../support/near.ts";
import type { Warn } from "../support/warnings.ts";

interface UnregisterOptions {
  force: boolean;
  /** Whether an earlier run was asked the same, and may have done all or part of it. */
  isRepeat: boolean;
  warn: Warn;
}

/** Refuses a package that isn't there, or without `force` one that others depend on. Gives those others. */
export function checkUnregister(image: Image, name: string, force: boolean): string[] {
  const status = requireStatus(image, name);
  const stanzas = status.find(name);
  if (stanzas.length === 0) {
    const names = status.stanzas.map((stanza) => stanza.name);
    const hint = didYouMean(name, names) ?? "check its name with dpkg -l";
    throw new Refusal("unknown-name", `${image.name} has no package ${name} to unregister`, hint);
  }
  const broken = dependents(status, stanzas);
  if (broken.length === 0 || force) return broken;
  throw new Refusal(
    "conflict",
    `unregistering ${name} would break apt, as ${broken.join(", ")} depends on it`,
    "remove that first, or add --force",
  );
}

function requireStatus(image: Image, name: string): Status {
  const status = Status.read(image);
  if (status) return status;
  throw new Refusal(
    "unsupported-image",
    `${image.name} has no dpkg database, so ${name} can't be unregistered`,
    "leave that out",
  );
}

/** Takes a package out of dpkg's database and leaves its files, so that installing it again brings everything back. */
export function unregister(image: Image, name: string, { force, isRepeat, warn }: UnregisterOptions): void {
  const status = requireStatus(image, name);
  const stanzas = status.find(name);
  const broken = isRepeat && stanzas.length === 0 ? [] : checkUnregister(image, name, force);
  if (broken.length > 0)
    warn(
      "broken-dependency",
      `${broken.join(", ")} depends on ${name}, so apt will report broken dependencies until that is removed`,
    );

  for (const stanza of stanzas) status.remove(stanza);
  const isOwn = (infoName: string): boolean =>
    infoName === name || infoName.startsWith(`${name}:`) || stanzas.some((stanza) => stanza.infoName === infoName);
  dropTriggerInterests(image, isOwn);
  status.save({ backup: true });
  for (const file of image.list(INFO_FOLDER)) {
    if (isOwn(file.slice(0, file.lastIndexOf(".")))) image.remove(`${INFO_FOLDER}/${file}`);
  }
}

function isPresent({ state }: Stanza): boolean {
  return state !== "not-installed" && state !== "config-files";
}

function offeredNames(stanzas: readonly Stanza[]): Set<string> {
  return new Set(stanzas.flatMap((stanza) => [stanza.name, ...relationNames(stanza.field("Provides"))]));
}

/** The packages with a dependency that only the leaving ones meet. */
function dependents(status: Status, leaving: readonly Stanza[]): string[] {
  const staying = status.stanzas.filter((stanza) => isPresent(stanza) && !leaving.includes(stanza));
  const [lost, left] = [offeredNames(leaving.filter(isPresent)), offeredNames(staying)];
  const isBroken = (dependency: string): boolean => {
    const choices = relationNames(dependency);
    return choices.some((choice) => lost.has(choice)) && !choices.some((choice) => left.has(choice));
  };
  return staying
    .filter((stanza) => ["Depends", "Pre-Depends"].some((field) => stanza.field(field)?.split(",").some(isBroken)))
    .map(({ name }) => name);
}

/** dpkg would otherwise try to run a trigger for a package that it doesn't know. */
function dropTriggerInterests(image: Image, isOwn: (infoName: string) => boolean): void {
  for (const name of image.list(`${ADMIN_FOLDER}/triggers`)) {
    if (name === "Lock" || name === "Unincorp") continue;
    const path = `${ADMIN_FOLDER}/triggers/${name}`;
    const lines = readLines(image, path);
    const others = lines.filter((line) => !isOwn(line.replace(/^.* |\/noawait$/g, "")));
    if (others.length < lines.length) writeLines(image, path, others);
  }
}
