import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { plan, prune } from "../../../src/index.ts";
import { fixtureRoot, namesOf, words } from "../../support/hardware.ts";
import { kmodtrim, LSMOD, realRoot } from "../../support/kmodtrim.ts";
import { sh } from "../../support/system.ts";
import { started } from "./programs.ts";

test.for(["debian12", "system13"])("the plain root of %s has no unknown program and no warning", async (name) => {
  const result = await plan(await fixtureRoot(name), { lsmod: [LSMOD], strict: true });
  expect([result.unknownPrograms, result.warnings]).toEqual([[], []]);
  expect(namesOf(result).length).toBeLessThanOrEqual(100);
});

async function planOf(root) {
  const result = await plan(root, { lsmod: [LSMOD] });
  expect(result.unknownPrograms.map(({ path }) => path)).toEqual(["/opt/app/app"]);
  return namesOf(result);
}

test.for(["gcc", "aarch64-linux-gnu-gcc"])("what %s makes is read, with its library and its plug-in", async (gcc) => {
  const root = await realRoot("debian12", {
    ...started("/opt/app/app"),
    "opt/app/app.c": `#include <dlfcn.h>\n#include <sys/mount.h>\nint own(void);
      int main(int n, char **v) { dlopen("/opt/app/plugins/a.so", RTLD_NOW); return own() + mount(v[1], "/mnt", "exfat", 0, 0); }`,
    "opt/app/lib/own.c": '#include <fcntl.h>\nint own(void) { return open("/dev/net/tun", O_RDWR); }',
    "opt/app/plugins/a.c": '#include <stdlib.h>\nint a(void) { return system("modprobe at24"); }',
  });
  await sh(
    `cd "$1/opt/app"; "$2" -O2 -s -shared -o lib/libown.so lib/own.c; "$2" -O2 -s -shared -o plugins/a.so plugins/a.c
    "$2" -O2 -s -o app app.c -Llib -lown -Wl,-rpath,'$ORIGIN/lib'; rm app.c`,
    ...[root, gcc],
  );
  const kept = await planOf(root);
  expect(words("exfat tun at24 xfs btrfs bridge").filter((name) => kept.includes(name))).toEqual(
    words("exfat tun at24"),
  );
});

test("under another name, Docker's daemon is read as a Go program", async () => {
  const program = readFileSync(join(await fixtureRoot("daemons12"), "usr/sbin/dockerd"));
  const kept = await planOf(await realRoot("debian12", { ...started("/opt/app/app"), "opt/app/app": program }));
  const needed = words(
    "overlay bridge veth br_netfilter vxlan xt_addrtype xt_MASQUERADE nft_chain_nat xfrm_user esp4 ip_vs_rr",
  );
  expect(needed.filter((name) => !kept.includes(name))).toEqual([]);
  // These stand only within longer words, such as "graceful".
  expect(words("befs coda pcrypt tcrypt").filter((name) => kept.includes(name))).toEqual([]);
});

test("check fails a root that lost what its daemons need", async () => {
  const root = await realRoot("daemons12");
  await prune(root, { lsmod: [LSMOD] });
  await sh(`cd "$1"; rm lib/modules/*/kernel/drivers/net/veth.ko; depmod -b . "$(ls lib/modules)"`, root);
  const { findings } = JSON.parse((await kmodtrim(["check", root, "--json"])).stdout);
  expect(findings.filter(({ kind }) => kind === "need")).toMatchObject([
    { severity: "error", subject: "veth", message: expect.stringContaining("/usr/sbin/dockerd") },
  ]);
});
