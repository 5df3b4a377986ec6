import { expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { namesOf } from "../support/hardware.ts";
import { must, sh } from "../support/system.ts";
import { smallRoot, VERSION } from "../support/tree.ts";
import { MODULES } from "./modules.ts";

test.each([".ko", ".ko.xz", ".ko.zst", ".ko.gz"])(
  "the index of %s modules is read, rebuilt and usable",
  async (ending) => {
    const modules = Object.fromEntries(
      Object.entries(MODULES).map(([path, info]) => [path.replace(".ko", ending), info]),
    );
    const root = await smallRoot(modules);
    expect(namesOf(await prune(root, { keep: ["soft"] }))).toEqual(["a", "b", "c", "loop1", "loop2", "soft", "weak"]);
    const loaded = await must("modprobe", ["-d", root, "-S", VERSION, "-C", "/dev/null", "--show-depends", "b"]);
    expect(loaded.match(/kernel\/\S+/g)).toEqual([`kernel/c${ending}`, `kernel/b${ending}`]);
    expect(await sh(`cut -d. -f1 "$1"/lib/modules/*/modules.dep | xargs`, root)).toBe(
      "kernel/a kernel/b kernel/c kernel/soft kernel/loop1 kernel/loop2 kernel/weak\n",
    );
    expect((await prune(root)).outcome).toBe("unchanged");
  },
);
