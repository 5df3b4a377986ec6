import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { exampleWith, workplace } from "../support/manual.ts";
import { must } from "../support/system.ts";
import { smallRoot, VERSION } from "../support/tree.ts";

const recipe = (word) => exampleWith("docs/recipes.md", word);

/** As Buildroot and Yocto have it when they call a hook: the service is installed, and is not enabled yet. */
const unfinishedRoot = () =>
  smallRoot(
    { "kernel/loaded.ko": {}, "kernel/served.ko": {}, "kernel/spare.ko": {} },
    {
      files: {
        "etc/machine-id": "",
        "usr/lib/systemd/systemd": "",
        "usr/lib/systemd/system/app.service":
          "[Service]\nExecStart=/sbin/modprobe served\n[Install]\nWantedBy=multi-user.target\n",
      },
    },
  );

test.for([
  ["Buildroot", recipe("$HOST_DIR"), 'HOST_DIR=/ board/hook "$1"', ["loaded.ko", "served.ko"]],
  [
    "Yocto",
    /^prune_modules\(\).*^\}/ms.exec(recipe("prune_modules"))[0],
    'IMAGE_ROOTFS="$1" nonarch_base_libdir=/lib KMODTRIM_LSMOD=board/lsmod.txt; . board/hook; prune_modules',
    ["loaded.ko", "served.ko"],
  ],
])("the hook for %s prunes a tree", async ([, hook, call, kept]) => {
  const root = await unfinishedRoot();
  await must("sh", ["-ec", call, "sh", root], workplace({ "board/hook": hook, "board/lsmod.txt": "loaded\n" }));
  expect(readdirSync(join(root, "lib/modules", VERSION, "kernel")).sort()).toEqual(kept);
});
