import type { Kernel } from "../modules/kernels.ts";
import { textFiles } from "./files/find.ts";
import { bootsWithSystemd } from "./init.ts";
import { rootStatements, type Volume } from "./root-statements.ts";
import type { System } from "./system.ts";

const NEVER_WRITTEN = /^(squashfs|erofs|cramfs|romfs|iso9660)$/;

/** Whether the device can't write where its modules are, so that a new kernel comes with a new image. */
export function isReadOnly(system: System, kernel: Kernel): boolean {
  const isSealed = ({ type, verity }: Volume = {}): boolean => Boolean(verity) || NEVER_WRITTEN.test(type?.value ?? "");
  const roots = rootStatements(system, kernel, []);
  if (roots.every((root) => isSealed(root) || isSealed(root.usr) || root.live || root.composefs || root.overlay))
    return true;
  return staysMountedReadOnly(system) && !isRemountedByApt(system);
}

/** The kernel's `ro` lasts only until the init applies fstab. systemd alone leaves a root that fstab doesn't list as it is. */
function staysMountedReadOnly(system: System): boolean {
  const mountAt = (point: RegExp) => system.fstab().findLast(({ target }) => point.test(target));
  const isInUsr = system.image.realPath("/lib/modules").startsWith("/usr/");
  const [usr, root] = [isInUsr ? mountAt(/^\/usr\/?$/) : undefined, mountAt(/^\/$/)];
  const isSystemd = bootsWithSystemd(system);
  const mount = usr ?? (isSystemd && system.units().isMasked("systemd-remount-fs.service") ? undefined : root);
  if (mount) return NEVER_WRITTEN.test(mount.type) || endsReadOnly(mount.options.split(","));

  const lines = system.bootLines().map(({ text, isGiven }) => ({ isGiven, words: text.split(/[\s"';]+/) }));
  const given = lines.filter(({ isGiven, words }) => isGiven && words.some(isMode));
  const entries = given.length > 0 ? given : lines.filter(({ words }) => words.some(isMode));
  return isSystemd && entries.length > 0 && entries.every(({ words }) => endsReadOnly(words));
}

const isMode = (word: string): boolean => word === "ro" || word === "rw";
const endsReadOnly = (words: readonly string[]): boolean => words.findLast(isMode) === "ro";

/** The usual way to upgrade such a root is a `DPkg::Pre-Invoke` that makes it writable meanwhile. */
function isRemountedByApt({ image }: System): boolean {
  return textFiles(image, "/etc/apt/apt.conf", "/etc/apt/apt.conf.d/*").some(({ text }) =>
    /^(?!\s*(\/\/|#)).*(remount,rw|rw,remount)/m.test(text),
  );
}
