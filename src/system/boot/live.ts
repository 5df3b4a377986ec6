import type { Image } from "../../image/image.ts";
import { matchingPaths } from "../files/find.ts";
import { dracutFiles } from "./dracut.ts";
import { listedWords } from "./listed-words.ts";

/** A file which shows that the root is made to boot as a live system. The boot menu is on the medium, outside it. */
export interface LiveSign {
  from: string;
  isDracuts: boolean;
  /** False where the initramfs may well be built without it. */
  isSure: boolean;
}

/** Of live-boot and of Ubuntu's casper: in a root, where initramfs-tools always takes them, and in an initramfs. */
const SCRIPTS = ["/usr/share/initramfs-tools", ""].flatMap((top) => [`${top}/scripts/live`, `${top}/scripts/casper`]);
const DRACUT_MODULES = /^(dmsquash-live|livenet|kiwi-live)/;

export function findLiveSign(image: Image): LiveSign | undefined {
  const isFile = (path: string): boolean => image.stat(path)?.type === "file";
  const script = [...SCRIPTS, "/usr/bin/live-boot", "/bin/live-boot"].find(isFile);
  if (script) return { from: script, isDracuts: false, isSure: true };
  const asking = listedWords(dracutFiles(image), /^(force_)?(add_)?dracutmodules$/).find(({ words }) =>
    words.some((word) => DRACUT_MODULES.test(word)),
  );
  const built = asking?.place.from ?? ["/usr/sbin/dmsquash-live-root", "/sbin/dmsquash-live-root"].find(isFile);
  if (built) return { from: built, isDracuts: true, isSure: true };
  // A build may ask for the module on dracut's own command line.
  const [installed] = matchingPaths(image, "/usr/lib/dracut/modules.d/*-live");
  return installed === undefined ? undefined : { from: installed, isDracuts: true, isSure: false };
}
