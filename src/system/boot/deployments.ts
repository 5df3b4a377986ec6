import { parse as parseToml } from "smol-toml";
import * as z from "zod/mini";
import type { Image } from "../../image/image.ts";
import { describeError } from "../../support/errors.ts";
import { isOff, lastOf, parseIni, wordsOf } from "../../syntax/ini.ts";
import { textFiles } from "../files/find.ts";
import { emptySetup, type Setup } from "./setup.ts";

/** The later one overrides the earlier. An ostree commit has /etc in /usr. */
export const PREPARE_ROOT = ["/usr/lib", "/usr/etc", "/etc"].map((top) => `${top}/ostree/prepare-root.conf`);
export const BOOTC = "/usr/lib/bootc";

const parameters = z._default(z.array(z.string()), () => []);
/** A file of kargs.d, or one that tells `bootc install` how to make the disk. */
const BootcFile = z.object({
  kargs: parameters,
  install: z.optional(
    z.object({
      kargs: parameters,
      "root-fs-type": z.optional(z.string()),
      filesystem: z.optional(z.object({ root: z.optional(z.object({ type: z.optional(z.string()) })) })),
    }),
  ),
});

/** How ostree and bootc will start this root, written as the kernel's parameters that ask for the same. */
export function readDeployment(image: Image): Setup {
  const setup = emptySetup();
  const settings = textFiles(image, ...PREPARE_ROOT).flatMap(parseIni);
  const composefs = lastOf(settings, "enabled", "composefs");
  if (composefs)
    setup.parameters.push({
      text: `ostree.prepare-root.composefs=${wordsOf(composefs.value)[0]?.toLowerCase() ?? ""}`,
      place: composefs.place,
      isAddOn: true,
    });
  for (const { key, value, place } of settings)
    if (/^transient(-ro)?$/.test(key) && !isOff(value))
      setup.parameters.push({ text: "systemd.volatile=overlay", place, isAddOn: true });

  for (const { path, text } of textFiles(image, `${BOOTC}/kargs.d/*.toml`, `${BOOTC}/install/*.toml`)) {
    const place = { from: path };
    const { data, fault } = parseBootcFile(text);
    if (fault) setup.faults.push({ place, cause: `bootc can't read it (${fault})` });
    const type = data?.install?.filesystem?.root?.type ?? data?.install?.["root-fs-type"];
    const words = [...(data?.kargs ?? []), ...(data?.install?.kargs ?? []), ...(type ? [`rootfstype=${type}`] : [])];
    if (words.length > 0) setup.parameters.push({ text: words.join(" "), place });
  }
  return setup;
}

function parseBootcFile(text: string): { data?: z.infer<typeof BootcFile>; fault?: string } {
  try {
    const { data, error } = BootcFile.safeParse(parseToml(text));
    return { data, fault: error && `${error.issues[0]?.path.join(".")} has the wrong type` };
  } catch (error) {
    return { fault: describeError(error).split("\n")[0] };
  }
}
