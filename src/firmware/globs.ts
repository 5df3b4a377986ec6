import picomatch from "picomatch/posix";
import { baseName } from "../support/file-names.ts";

/**
 * A test of a path below the firmware folder against a glob of `--keep-firmware` or `--drop-firmware`. A folder
 * stands for all that it holds, a glob with no slash matches in any folder, and `.xz` or `.zst` may be left out.
 */
export function firmwareMatcher(written: string): (path: string) => boolean {
  const glob = written.replace(/^((\/usr)?\/lib\/firmware(\/|$)|\.?\/)/, "").replace(/\/+$/, "") || "*";
  // With `bash`, a star also matches a slash.
  const matches = picomatch(glob, { bash: true, dot: true, nonegate: true, noextglob: true });
  return (path) => {
    const plain = path.replace(/\.(xz|zst)$/, "");
    const forms = [path, plain, plain.replace(/^updates\//, "")];
    if (!written.includes("/")) forms.push(baseName(path), baseName(plain));
    for (let slash = path.indexOf("/"); slash > 0; slash = path.indexOf("/", slash + 1))
      forms.push(path.slice(0, slash));
    return forms.some((form) => form === glob || matches(form));
  };
}
