import { expect, test } from "vitest";
import { unprivileged } from "../../support/images.ts";
import { keptNames } from "../../support/kmodtrim.ts";
import { sh } from "../../support/system.ts";
import { smallRoot } from "../../support/tree.ts";
import { onBothKernels, rcLocal } from "./kernels.ts";

test("a user who may not read root's SSH keys can still plan, and hears of it once", async () => {
  const files = { ...rcLocal("sshd"), "root/.ssh/authorized_keys": 'command="modprobe b" ssh-rsa AAAA' };
  const [user, root] = [await unprivileged(), await smallRoot({ "kernel/a.ko": {}, "kernel/b.ko": {} }, { files })];
  await sh(
    `cd "$2"; cp -a "$1" root; chmod -R a+rX root; chmod +x root/etc/rc.local; chmod 700 root/root`,
    root,
    user.folder,
  );
  expect(await keptNames(`${user.folder}/root`, "--keep", "a")).toEqual(["a", "b"]);
  const { status, stdout, stderr } = await user.kmodtrim(["plan", "root", "--keep", "a", "--list"]);
  expect({ status, stdout }).toEqual({ status: 0, stdout: expect.stringMatching(/^\S*a\.ko\n$/) });
  expect(stderr.match(/\[partly-read\] .*/g)).toEqual([expect.stringMatching(/may not be read.* \/root/)]);
});

onBothKernels(({ survey }) => {
  test("an untouched Debian root asks for little, with no warning and nothing in vain", () => {
    const { kept, warnings, unknown, needs, from } = survey({});
    expect({ warnings, unknown }).toEqual({ warnings: [], unknown: {} });
    expect(needs.filter(({ optional }) => !optional).map(({ what }) => what)).toEqual(["fs-ext4"]);
    expect(kept).toEqual(expect.arrayContaining(["autofs4", "binfmt_misc", "configfs", "efi_pstore", "loop"]));
    expect(kept.length).toBeLessThan(40);
    expect(from("efi_pstore")).toEqual([expect.stringMatching(/systemd\/system\/modprobe@\.service:\d+$/)]);
  });

  test("udev's stock rules keep a bus's modules only where that bus stays", () => {
    const keptWith = (what) => survey({}, [{ what, reason: { kind: "lsmod", from: "a" } }]).kept;
    expect(keptWith("dummy").filter((name) => /^(tifm|ms|memstick|mmc|sg$)/.test(name) && name !== "msr")).toEqual([]);
    expect(keptWith("tifm_7xx1")).toEqual(expect.arrayContaining(["tifm_sd", "tifm_ms", "mspro_block"]));
    expect(keptWith("sd_mod")).toContain("sg");
  });
});
