import * as z from "zod/mini";

/**
 * What a user told us about the hardware, in a form that the image stores and that doesn't depend on one kernel.
 * The meaning of `data` belongs to its kind, and is a stored format: later releases must go on reading it.
 */
export const Observation = z.object({
  kind: z.enum(["lsmod", "profile", "dtb"]),
  /** The name of the file, without the build host's folders. */
  from: z.string(),
  data: z.array(z.string()),
});
export type Observation = z.infer<typeof Observation>;
