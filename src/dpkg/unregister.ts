import type { Image } from "../image/image.ts";
import { Refusal, type Warn } from "../support/errors.ts";
import { didYouMean } from "../support/near.ts";
import { INFO_FOLDER, readLines, writeLines } from "./lists.ts";
import { ADMIN_FOLDER, type Stanza, Status } from "./status.ts";

/** Takes a package out of dpkg's database and leaves its files, so that installing it again brings everything back. */
export function unregister(image: Image, name: string, { force, warn }: { force: boolean; warn: Warn }): void {
  const status = Status.read(image);
  if (!status)
    throw new Refusal(`${image.name} has no dpkg database, so ${name} can't be unregistered; leave that out`);
  const stanzas = status.find(name);
  if (stanzas.length === 0) {
    const near = didYouMean(
      name,
      status.stanzas.map((stanza) => stanza.name),
    );
    throw new Refusal(`${image.name} has no package ${name} to unregister${near || "; check its name with dpkg -l"}`);
  }
  const broken = dependents(status, stanzas).join(", ");
  if (broken && !force) {
    throw new Refusal(
      `unregistering ${name} would break apt, as ${broken} depends on it; remove that first, or add --force`,
    );
  }
  if (broken) warn(`${broken} depends on ${name}, so apt will report broken dependencies until that is removed`);

  for (const stanza of stanzas) {
    status.remove(stanza);
    for (const file of image.list(INFO_FOLDER)) {
      if (file.slice(0, file.lastIndexOf(".")) === stanza.infoName) image.remove(`${INFO_FOLDER}/${file}`);
    }
    dropTriggerInterests(image, stanza);
  }
  status.save({ backup: true });
}

function isPresent({ state }: Stanza): boolean {
  return state !== "not-installed" && state !== "config-files";
}

function relationNames(relation: string, separator: string): string[] {
  return relation.split(separator).flatMap((part) => /[^\s(:]+/.exec(part)?.[0] ?? []);
}

function offeredNames(stanzas: readonly Stanza[]): Set<string> {
  return new Set(stanzas.flatMap((stanza) => [stanza.name, ...relationNames(stanza.field("Provides") ?? "", ",")]));
}

/** The packages with a dependency that only the leaving ones meet. */
function dependents(status: Status, leaving: readonly Stanza[]): string[] {
  const staying = status.stanzas.filter((stanza) => isPresent(stanza) && !leaving.includes(stanza));
  const [lost, left] = [offeredNames(leaving.filter(isPresent)), offeredNames(staying)];
  const isBroken = (dependency: string): boolean => {
    const choices = relationNames(dependency, "|");
    return choices.some((choice) => lost.has(choice)) && !choices.some((choice) => left.has(choice));
  };
  return staying
    .filter((stanza) => ["Depends", "Pre-Depends"].some((field) => stanza.field(field)?.split(",").some(isBroken)))
    .map(({ name }) => name);
}

/** dpkg would otherwise try to run a trigger for a package that it doesn't know. */
function dropTriggerInterests(image: Image, { infoName }: Stanza): void {
  for (const name of image.list(`${ADMIN_FOLDER}/triggers`)) {
    if (name === "Lock" || name === "Unincorp") continue;
    const path = `${ADMIN_FOLDER}/triggers/${name}`;
    const lines = readLines(image, path);
    const others = lines.filter(
      (line) =>
        line
          .split(" ")
          .at(-1)
          ?.replace(/\/noawait$/, "") !== infoName,
    );
    if (others.length < lines.length) writeLines(image, path, others);
  }
}
