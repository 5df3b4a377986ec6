import type { Image } from "../../image/image.ts";
import { lazy } from "../../support/remembered.ts";
import type { InstalledPackage } from "../core/database.ts";
import { relationNames } from "../core/relations.ts";
import { packageFiles } from "./lists.ts";
import { Status } from "./status.ts";

/** The status is read only if more than names and paths are asked for. */
export function installedPackages(image: Image, hint?: string): InstalledPackage[] {
  const stanzas = lazy(() => new Map(Status.read(image)?.stanzas.map((stanza) => [stanza.infoName, stanza])));
  return packageFiles(image, hint === undefined ? undefined : [hint]).map(({ infoName, paths }) => {
    const field = (name: string): string | undefined => {
      const stanza = stanzas().get(infoName);
      return stanza?.state === "config-files" ? undefined : stanza?.field(name);
    };
    return {
      name: infoName.replace(/:.*/, ""),
      paths,
      get version() {
        return field("Version") ?? "";
      },
      get depends() {
        return relationNames(field("Depends"), field("Pre-Depends"));
      },
      get provides() {
        return relationNames(field("Provides"));
      },
    };
  });
}
