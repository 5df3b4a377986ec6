import { readFileSync } from "node:fs";
import { join } from "node:path";
import { made, readImage } from "../support/images.ts";
import { scratch } from "../support/system.ts";
import { put } from "../support/tree.ts";

const MIB = 1 << 20;
const MAKERS = {
  fat: (options) => `mkfs.vfat ${options} part; [ -z "$(ls -A tree)" ] || LC_ALL=C.UTF-8 mcopy -s -i part tree/* ::`,
  ext4: (options) => `mke2fs -q -t ext4 -O ^has_journal ${options} -d tree part`,
  squashfs: () => "mksquashfs tree part -noappend -quiet -no-progress",
  erofs: (options) => `mkfs.erofs --quiet ${options} part tree`,
  none: () => "",
};

/**
 * Makes the disk `in` of a `made` folder. Each part has `fs`, and may have `files`, a folder to copy them `from`, mkfs's
 * `options`, sfdisk's `fields`, a size in `mebibytes`, and a script to `finish` the file `part`.
 */
export async function card(parts, label = "gpt") {
  let end = 1;
  const placed = parts.map(({ mebibytes = 2, ...part }) => {
    const files = scratch();
    put(files, part.files ?? {});
    end += mebibytes;
    return { ...part, files, mebibytes, start: end - mebibytes };
  });
  const rows = placed.map(({ start, mebibytes, fields = "" }) => `start=${start}MiB, size=${mebibytes}MiB, ${fields}`);
  const fill = ({ fs, files, from, options = "", mebibytes, finish = "", start }) =>
    `rm -rf tree part; cp -a ${from ?? files} tree; cp -a ${files}/. tree; truncate -s ${mebibytes}M part
    ${MAKERS[fs](options)}
    ${finish}
    dd if=part of=in bs=1M seek=${start} conv=notrunc,sparse status=none`;
  const at = await made(
    `truncate -s ${end + 1}M in; sfdisk -q --no-reread --no-tell-kernel in <<<"$1"\n${placed.map(fill).join("\n")}`,
    [`label: ${label}`, ...(label === "dos" ? ["label-id: 0x1234abcd"] : []), ...rows].join("\n"),
  );
  const offset = (number) => placed[number - 1].start * MIB;
  const bytes = (name, number) =>
    readFileSync(at(name)).subarray(offset(number), offset(number) + placed[number - 1].mebibytes * MIB);
  const changed = () => parts.map((_, index) => index + 1).filter((n) => !bytes("in", n).equals(bytes("out", n)));
  return Object.assign(at, { offset, bytes, changed });
}

/** The root's number, each mount as "POINT PARTITION", and the warnings. */
export async function layoutOf(at, options = {}) {
  const warnings = [];
  const warn = (_, message) => warnings.push(message.replaceAll(join(at("."), "/"), ""));
  const describe = ({ point, partition, servesAnotherRoot }) =>
    `${point} ${partition}${servesAnotherRoot ? " of another root" : ""}`;
  const read = (image) => ({ root: image.raw.partition, mounts: image.mounts.map(describe).sort(), warnings });
  return readImage(at("in"), read, { warn, ...options });
}
