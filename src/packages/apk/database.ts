import type { Image } from "../../image/image.ts";
import { encodeName } from "../../support/file-names.ts";
import { shellWord } from "../../support/text.ts";
import type { KernelSource, PackageDatabase } from "../core/database.ts";
import { listedDatabase } from "../core/listed.ts";
import { withLocks } from "../core/lock.ts";
import { cleanPath, editPathList, type PathList, readRecordLines } from "../core/path-lists.ts";
import { readInstalled, type Stanza } from "./installed.ts";

const FOLDERS = ["/lib/apk/db", "/usr/lib/apk/db"];
const CACHES = ["/etc/apk/cache", "/var/cache/apk"];

/** OpenWrt's packages each ship a list of their files and links, which its scripts read. */
const openWrtList = ({ name }: Stanza): string => `/lib/apk/packages/${name}.list`;

export function apk(image: Image): PackageDatabase | undefined {
  const folder = FOLDERS.find((each) => image.stat(`${each}/installed`));
  if (folder === undefined) return undefined;
  const file = `${folder}/installed`;
  const files: PathList = {
    pathOf: cleanPath,
    lineFor: (path, old) => old ?? (image.lstat(path)?.type === "folder" ? undefined : path),
  };
  let stanzas: Stanza[] = [];

  return listedDatabase<Stanza>(image, {
    manager: "apk",
    folder,
    verifier: "apk audit --system",

    read() {
      stanzas = readInstalled(image, file);
      // A damaged list must show before anything changes.
      for (const stanza of stanzas) readRecordLines(image, openWrtList(stanza));
      return stanzas;
    },

    write(edits) {
      for (const edit of edits) {
        const list = openWrtList(edit.package);
        editPathList(image, list, files, edit);
        // The package owns that list too, and so has a hash of it.
        edit.package.edit(image, { ...edit, rewritten: [...edit.rewritten, ...(image.stat(list) ? [list] : [])] });
      }
      image.write(file, encodeName(stanzas.map(({ text }) => text).join("")));
    },

    whileLocked: (use) => withLocks(image, "flock", [`${folder}/lock`], use),

    sourceOf: (owner) => cached(image, owner) ?? download(owner),
  });
}

/** The cache has a part of the package's hash in each name. */
function cached(image: Image, { name, version }: Stanza): KernelSource | undefined {
  const paths = image.format.isInPlace
    ? CACHES.flatMap((cache) => image.list(cache).map((file) => `${cache}/${file}`))
    : [];
  const path = paths.find((each) => each.replace(/\.[\da-f]{8}\.apk$/, "").endsWith(`/${name}-${version}`));
  return path === undefined ? undefined : { file: image.describe(image.realPath(path)) };
}

function download({ name, version }: Stanza): KernelSource {
  return {
    preparation: `fetch version ${version} of the package with \`apk fetch ${shellWord(name)}\``,
    file: `${name}-${version}.apk`,
  };
}
