import type { Entry } from "../image/tree/storage.ts";
import { childOf } from "../support/file-names.ts";
import type { System } from "./system.ts";

/** A file that the image's maker added or changed. */
export interface AddedFile {
  path: string;
  entry: Entry;
}

const anyOf = (...lists: string[]): RegExp => new RegExp(lists.join(" ").replace(/\s+/g, "|"));

/** Folders that hold nothing which runs or configures: the kernel's own, records, caches, documents and containers. */
const NO_EVIDENCE = anyOf(
  "^/(dev proc sys run boot efi lost\\+found)$",
  "^(/usr)?/lib/(modules firmware locale terminfo sysimage apk opkg linux-image-[^/]+ [^/]+/(gconv perl[^/]*))$",
  "^/usr/(local/)?(include src share/(man info locale i18n zoneinfo terminfo misc mime icons fonts pixmaps common-licenses))$",
  "^/usr/share/(bash-completion zsh fish vim nano lintian bug apport debconf perl[^/]* ca-certificates keyrings)$",
  "^/var/(log cache backups mail lock run lib/(dpkg apt rpm opkg pacman ucf pam systemd dkms docker containerd containers lxc machines))$",
  "^/etc/(apt dpkg apk opkg ssl pki ca-certificates security selinux apparmor\\.d pam\\.d fonts alternatives bash_completion\\.d iproute2 skel)$",
  "/(docs? examples? logs? kmodtrim __pycache__ \\.(git cache npm cargo ssh gnupg))$",
  // A language's libraries count with the programs that import them.
  "/(node_modules (site dist)-packages lib/python[\\d.]+ lib/ruby)$",
);
/** With no records to go by, these count as the distribution's. */
const DISTRIBUTIONS = /^\/(usr\/(?!local$)[^/]+|lib\w*|s?bin)$/;

/**
 * The regular files that no package has, and the packages' configuration files that were changed. `isWanted` spares
 * the look at a file, and `attempt` wraps each look, which a user who is not the image's owner may be refused.
 */
export function* addedFiles(
  { image, packages }: System,
  isWanted: (path: string) => boolean,
  attempt: <T>(path: string, look: () => T) => T | undefined,
): Iterable<AddedFile> {
  const inventory = packages().inventory();
  const folders = ["/"];
  for (const folder of folders) {
    for (const [name, isFolder] of attempt(folder, () => image.namesIn(folder)) ?? []) {
      const path = childOf(folder, name);
      if (isFolder) {
        if (!NO_EVIDENCE.test(path) && (inventory || !DISTRIBUTIONS.test(path))) folders.push(path);
        continue;
      }
      const isChanged = inventory?.changeOf(path);
      if ((!isChanged && inventory?.has(path)) || !isWanted(path)) continue;
      const entry = attempt(path, () => image.lstat(path));
      if (entry?.type !== "file" || entry.size === 0) continue;
      if (!isChanged || attempt(path, () => isChanged(image.read(path) as Buffer))) yield { path, entry };
    }
  }
}
