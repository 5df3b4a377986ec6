import { LIMITS, tooLarge } from "../../../support/limits.ts";
import { type Bytes, unsupported } from "../../bytes/bytes.ts";
import { type Output, scratchOutput } from "../../bytes/output.ts";
import { type Changes, type Format, type FormatOptions, isEmpty, type Storage } from "../../tree/storage.ts";
import { damaged } from "../cpio/newc.ts";
import { startsInitramfs } from "../cpio/packing.ts";
import { initramfsFormat } from "../cpio/storage.ts";
import { resizingObstacle, withContent } from "./rewrite.ts";
import { contentOf, isUnified, PRUNE_BEFORE_SIGNING, readUnified } from "./unified.ts";

/** A unified kernel image. Its files are those of its initramfs, and all else in it stays as it is. */
export const ukiFormat: Format = {
  name: "UKI",
  endings: [".efi"],
  isInitramfs: true,
  recognises: isUnified,
  open: openUki,
};

async function openUki(program: Bytes, options: FormatOptions): Promise<Storage> {
  const { name } = program;
  const unified = readUnified(program);
  if (!unified) throw damaged(name, "it ends within the headers of an EFI program");
  const { headers, kernel, version, initramfs: section, profiles, signature, damage } = unified;
  const isWritten = options.write === true;
  if (damage) throw damaged(name, damage);
  if (program.size > LIMITS.initramfsBytes) throw tooLarge(name, LIMITS.initramfsBytes);
  if (signature && isWritten) {
    const cause = `${name} is a unified kernel image that is signed ${signature}, and the signature would go stale`;
    throw unsupported(cause, PRUNE_BEFORE_SIGNING);
  }
  const initramfs = section && contentOf(program, section);
  if (!kernel || !initramfs || !startsInitramfs(initramfs.read(0, 8))) {
    const cause = initramfs ? "whose section .initrd is no cpio archive" : "with no initramfs, so it has no modules";
    throw unsupported(`${name} is a unified kernel image ${cause}`, "name the root that it boots");
  }
  const obstacle = isWritten && resizingObstacle(program, headers, section);
  if (obstacle) {
    const cause = `${name} is a unified kernel image that can't be rewritten: ${obstacle}`;
    throw unsupported(cause, "prune its initramfs by itself, and build the image again with ukify");
  }
  const own = profiles.filter((each) => each.initramfs === section);
  if ((isWritten || !options.isInner) && profiles.some((each) => each.initramfs && each.initramfs !== section)) {
    options.warn(
      "initramfs-not-pruned",
      `${name} has profiles with an initramfs of their own, which is not read and stays as it is; prune that before the image is built`,
    );
  }

  const files = await initramfsFormat.open(initramfs, options);
  const commitFiles = files.commit?.bind(files);
  return Object.assign(files, {
    bundled: {
      version,
      commandLines: own.map((each) => each.commandLine),
      kernel: contentOf(program, kernel),
      initramfs,
    },
    commit: async (changes: Changes, output?: Output): Promise<void> => {
      if (!output || isEmpty(changes)) return output?.pieces(program, [[0, program.size]]);
      const deliver = (packed: Bytes): Promise<void> =>
        output.pieces(program, [withContent(program, headers, section, packed.whole())]);
      await commitFiles?.(changes, scratchOutput(name, deliver));
    },
  });
}
