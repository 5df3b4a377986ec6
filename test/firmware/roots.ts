import { smallRoot } from "../support/tree.ts";

/** A root with the modules `stays` and `goes`, which declare those files. In `firmware`, `a -> b` is a link. */
export function rootWith({ stays = [], goes = [], firmware, files = {}, ...kernel }) {
  const entries = firmware
    .map((text) => text.split(" -> "))
    .map(([path, link]) => [`usr/lib/firmware/${path}`, link ? { link } : `contents of ${path}`]);
  return smallRoot(
    { "kernel/stays.ko": { firmware: stays }, "kernel/goes.ko.xz": { firmware: goes } },
    { files: { ...Object.fromEntries(entries), ...files }, ...kernel },
  );
}
