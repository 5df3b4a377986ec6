import type { Image } from "../image/tree/image.ts";
import type { Entry } from "../image/tree/storage.ts";
import type { PackageDatabase } from "../packages/index.ts";
import { Refusal, systemCode } from "../support/errors.ts";
import { childOf } from "../support/file-names.ts";
import { isLeftOver } from "./files/find.ts";

/** A file that the image's maker added or changed. */
export interface AddedFile {
  path: string;
  entry: Entry;
}

export interface AddedFiles {
  files: AddedFile[];
  /** What could not be looked at. */
  unread: Set<string>;
}

const anyOf = (...lists: string[]): RegExp => new RegExp(lists.join(" ").replace(/\s+/g, "|"));

/** Folders that hold nothing which runs or configures: the kernel's own, records, caches, documents and containers. */
const NO_EVIDENCE = anyOf(
  "^/(dev proc sys run boot efi lost\\+found)$",
  "^(/usr)?/lib/(modules firmware locale terminfo sysimage apk opkg rc/cache linux-image-[^/]+ [^/]+/(gconv perl[^/]*))$",
  "^/usr/(local/)?(include src share/(man info locale i18n zoneinfo terminfo misc mime icons fonts pixmaps common-licenses))$",
  "^/usr/share/(bash-completion zsh fish vim nano lintian bug apport debconf perl[^/]* ca-certificates keyrings)$",
  "^/var/(log cache backups mail lock run lib/(dpkg apt rpm dnf yum zypp alternatives opkg pacman ucf pam systemd dkms docker containerd containers lxc machines))$",
  "^/etc/(apt dpkg apk opkg rpm dnf yum\\.repos\\.d zypp ssl pki ca-certificates security selinux apparmor\\.d pam\\.d fonts alternatives bash_completion\\.d iproute2 skel)$",
  "/(docs? examples? logs? kmodtrim __pycache__ \\.(git rpmdb cache npm cargo ssh gnupg))$",
  // A language's libraries count with the programs that import them.
  "/(node_modules (site dist)-packages lib/python[\\d.]+ lib/ruby)$",
);
/** Most paths in the packages' lists are below these, which are among those folders. */
const MOST_LISTED =
  /(?:\/usr)?\/lib\/(?:modules|[^/\n]+\/(?:gconv|perl[^/\n]*))\/|\/usr\/share\/(?:doc|man|locale|perl[^/\n]*)\//;
/** With no records to go by, these count as the distribution's. */
const DISTRIBUTIONS = /^\/(usr\/(?!local$)[^/]+|lib\w*|s?bin)$/;

/** Documents, web pages, logs, keys, accounts, lists of names, media and archives, and the source of compiled programs. */
const SAYS_NOTHING = new RegExp(
  [
    "/(README|LICEN[CS]E|COPYING|CHANGE(LOG|S)|NEWS|NOTICE|TODO|AUTHORS|copyright|changelog|motd|issue)[^/]*$",
    String.raw`\.(md|rst|adoc|pdf|pod?|mo|x?html?|css|svg|map|log(\.\d+)?|pem|key|crt|cer|pub|gpg|asc|sig|bak|old|orig|apk-new)$`,
    String.raw`\.(png|jpe?g|gif|ico|webp|mp[34]|wav|ogg|mkv|ttf|woff2?|t?gz|xz|bz2|zst|zip|tar|deb|img|iso|bin|pyc|ko|dtbo?|[cho]|cpp|go|rs)$`,
    "/(www|html|htdocs|static|assets|public)/.*\\.js$|_history$|/(authorized_keys|known_hosts|ssh_host_\\w+)$",
    "^/etc/((passwd|g?shadow|group|sub[ug]id)-?|services|protocols|rpc|ethertypes|networks|hosts|hostname|shells|filesystems)$",
    String.raw`^/etc/(nsswitch\.conf|mke2fs\.conf|mime\.types|magic|login\.defs|ld\.so\.\w+|(os|lsb)-release|machine-id|ssh/moduli)$`,
    String.raw`^/etc/resolv\.conf$|^/var/lib/shells\.state$`,
    "kmodtrim|limopack|emlog",
  ].join("|"),
);

const MOST_FILES = 50_000;

/** Does a look at a file or folder, and notes its path if the user may not read it or it is past a limit. */
export function attempt<T>(unread: Set<string>, path: string, look: () => T): T | undefined {
  try {
    return look();
  } catch (error) {
    if (systemCode(error) !== "EACCES" && !(error instanceof Refusal && error.code === "limit")) throw error;
    unread.add(path);
    return undefined;
  }
}

/** Debian keeps a copy of the login scripts that it installs, which only set a prompt and a search path. */
export function isStockLoginScript(image: Image, path: string): boolean {
  const name = /\/(\.?profile|\.bashrc)$/.exec(path)?.[1]?.replace(".", "dot.");
  const stock = name && image.readText(`/usr/share/base-files/${name}`);
  return stock !== undefined && stock === image.readText(path);
}

/** A chroot, a container or a sysroot is a whole distribution, and counts only by what is started in it. */
function isAnotherRoot(image: Image, folder: string, names: readonly [string, boolean][]): boolean {
  const has = (wanted: string): boolean => names.some(([name]) => name === wanted);
  return ["etc", "usr", "var", "dev"].every(has) && image.lstat(`${folder}/etc/os-release`) !== undefined;
}

/** The regular files that no package has and the packages' changed configuration files, less those that say nothing. */
export function findAddedFiles(image: Image, packages: PackageDatabase): AddedFiles {
  const inventory = packages.inventory(MOST_LISTED);
  const found: AddedFiles = { files: [], unread: new Set() };
  const { files, unread } = found;
  const folders = ["/"];
  const isUsrAlone = image.realPath("/usr") === "/";
  const mayHoldAdded = (path: string): boolean => !NO_EVIDENCE.test(path) && (!!inventory || !DISTRIBUTIONS.test(path));
  for (const folder of folders) {
    const names = attempt(unread, folder, () => image.namesIn(folder)) ?? [];
    if (folder !== "/" && attempt(unread, folder, () => isAnotherRoot(image, folder, names))) continue;
    for (const [name, isFolder] of names) {
      const path = childOf(folder, name);
      if (isFolder) {
        if (mayHoldAdded(path) && (!isUsrAlone || mayHoldAdded(`/usr${path}`))) folders.push(path);
        continue;
      }
      const isChanged = inventory?.changeOf(path);
      if ((!isChanged && inventory?.has(path)) || SAYS_NOTHING.test(path) || isLeftOver(path)) continue;
      const entry = attempt(unread, path, () => image.lstat(path));
      if (entry?.type !== "file" || entry.size === 0) continue;
      const isOwn = (): boolean => isChanged?.(image.read(path) as Buffer) ?? !isStockLoginScript(image, path);
      if (!attempt(unread, path, isOwn)) continue;
      if (files.length === MOST_FILES) return { files, unread: unread.add(`all from ${path} on`) };
      files.push({ path, entry });
    }
  }
  return found;
}
