import * as z from "zod/mini";
import { checked } from "../support/schema.ts";
import { Options } from "./options.ts";

const flag = z.optional(z.boolean());
const text = z.optional(z.string());
const planShape = { ...Options.shape, partition: text, report: text };
const emlog = z.strictObject({
  kdir: text,
  ko: text,
  log: z.optional(z.array(z.string())),
  signKey: text,
  signCert: text,
});
const LIBRARY_OPTIONS = {
  plan: z.strictObject(planShape),
  prune: z.strictObject({
    ...planShape,
    output: text,
    dryRun: flag,
    initramfs: flag,
    shrink: z.optional(z.union([z.string(), z.boolean()])),
    unregister: text,
    force: flag,
    emlog: z.optional(z.union([z.boolean(), emlog])),
  }),
};

/** A caller in JavaScript has no types to catch `dryrun` for `dryRun`, and that slip would change an image. */
export function checkLibraryOptions(call: keyof typeof LIBRARY_OPTIONS, options: unknown): void {
  checked(LIBRARY_OPTIONS[call], options, {
    name: `the options of ${call}`,
    code: "usage",
    hint: "see the types of kmodtrim",
  });
}
