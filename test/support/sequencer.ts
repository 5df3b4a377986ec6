import { readFileSync } from "node:fs";
import { BaseSequencer } from "vitest/node";

const STARTS_GUEST = /\b(runGuest|emlogGuest|prunedDevice|boot(Busybox|Disk|Json|Kernel|Root))\b/;

/**
 * Guests take turns, so two files of them at once leave a worker idle, and one at the end runs alone. This spreads
 * those files evenly among the rest of the real tier, and leaves the quick tier's short files to fill the end.
 */
export class GuestsApart extends BaseSequencer {
  async sort(files) {
    const longestFirst = await super.sort(files);
    const real = longestFirst.filter(({ project }) => project.name === "real");
    const guests = real.filter(({ moduleId }) => STARTS_GUEST.test(readFileSync(moduleId, "utf8")));
    const woven = [guests, real.filter((file) => !guests.includes(file))]
      .flatMap((group) => group.map((file, index) => ({ file, place: index / group.length })))
      .sort((a, b) => a.place - b.place);
    return [...woven.map(({ file }) => file), ...longestFirst.filter((file) => !real.includes(file))];
  }
}
