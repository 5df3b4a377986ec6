import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { exampleWith, workplace } from "../support/manual.ts";
import { must, run } from "../support/system.ts";
import { put, smallRoot, VERSION } from "../support/tree.ts";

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

test("the CI job fails on a module that the lock lacks, and reports it once the lock has it", async () => {
  const root = await smallRoot({ "kernel/loaded.ko": {}, "kernel/vfat.ko": {}, "kernel/dccp.ko": {} });
  const job = recipe("--locked").replace(/^kmodtrim boot.*/m, "");
  const place = workplace({ "kmodtrim.toml": recipe("lock ="), "lsmod.txt": "loaded\n", job });
  const shell = (script) => run("sh", ["-ec", `tar -cf rootfs.tar -C "$0" .; ${script}`, root], place);
  const relock = "kmodtrim plan rootfs.tar --config kmodtrim.toml";
  const commit = "git init -q; git add kmodtrim.lock; git -c user.name=a -c user.email=a@example.invalid commit -qm a";
  expect(await shell(`${relock}; ${commit}; git update-ref refs/remotes/origin/main HEAD`)).toMatchObject({
    status: 0,
  });
  put(root, { "etc/modules-load.d/new.conf": "dccp\n" });
  expect(await shell("sh job")).toMatchObject({ status: 1, stderr: expect.stringContaining("+ module dccp") });
  expect(await shell(`${relock}; sh job`)).toMatchObject({ status: 0 });
  expect(readFileSync(join(place.cwd, "changes.md"), "utf8")).toContain("/etc/modules-load.d/new.conf");
});
