import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { elfModule } from "../support/elf.ts";
import { kmodtrim, planJson, succeed } from "../support/kmodtrim.ts";
import { must, scratch } from "../support/system.ts";
import { addKernel, dumpTree, put, VERSION } from "../support/tree.ts";

const PROGRAM = "\x7fELF";
const FOLDER = `lib/modules/${VERSION}`;
/** As OpenWrt builds them: with no name and no vermagic. */
const stripped = (...info) => elfModule({ info });
const service = (name, lines) => ({
  [`etc/init.d/${name}`]: `#!/bin/sh /etc/rc.common\n${lines}\n`,
  [`etc/rc.d/S10${name}`]: { link: `../init.d/${name}` },
});

function openwrt(files = {}) {
  const root = join(scratch(), "root");
  put(root, {
    ...Object.fromEntries(["kmodloader", "procd", "netifd", "ubusd", "uci"].map((name) => [`sbin/${name}`, PROGRAM])),
    "sbin/modprobe": { link: "/sbin/kmodloader" },
    "sbin/fw4": "#!/bin/sh\nutpl -S /usr/share/firewall4/main.uc | nft -f $STDIN\n",
    "tmp/.keep": "",
    var: { link: "tmp" },
    ...service("network", "start_service() { procd_set_param command /sbin/netifd; }"),
    ...service("firewall", "start_service() { fw4 start; }"),
    "etc/modules.d/10-a": "listed.ko x=1\nabsent\n",
    "etc/config/network": "config device\n option type bridge\nconfig interface a\n option proto wireguard\n",
    [`${FOLDER}/listed.ko`]: stripped("depends=core"),
    [`${FOLDER}/core.ko`]: stripped("depends="),
    [`${FOLDER}/wireguard.ko`]: stripped("alias=rtnl-link-wireguard"),
    [`${FOLDER}/nft_quota.ko`]: stripped("alias=nft-expr-quota"),
    [`${FOLDER}/own.ko`]: stripped(),
    ...files,
  });
  return root;
}
const filesOf = (root) => readdirSync(join(root, FOLDER)).sort();

test("no command gives kmodloader an index, or warns", async () => {
  const [root, whole] = [openwrt(), openwrt()];
  const kept = ["core.ko", "listed.ko", "own.ko", "wireguard.ko"];
  await succeed(["prune", root, "--keep", "own", "--strict"]);
  expect(filesOf(root)).toEqual(kept);
  const pruned = await dumpTree(root);
  for (const args of [
    ["prune", root, "--strict"],
    ["check", root],
    ["inspect", root],
    ["why", root, "core"],
  ])
    expect(await kmodtrim(args)).toMatchObject({ status: 0, stderr: "" });
  expect(await dumpTree(root)).toBe(pruned);

  await succeed(["restore", root, "nft_quota", "--from", whole]);
  await succeed(["add", "own", "--root", root]);
  expect(filesOf(root)).toEqual([...kept, "modules.active", "nft_quota.ko"].sort());
});

test.for(["kmod", "busybox"])("%s beside kmodloader gets its indexes", async (loader) => {
  const root = openwrt({ [`bin/${loader}`]: PROGRAM + loader, "sbin/modprobe": { link: `/bin/${loader}` } });
  await succeed(["prune", root, "--keep", "own"]);
  expect(filesOf(root)).toContain("modules.dep");
});

test("indexes that kmodloader's tree has are kept true", async () => {
  const root = openwrt();
  await must("depmod", ["-b", root, VERSION]);
  await succeed(["prune", root, "--keep", "own"]);
  expect(readFileSync(join(root, FOLDER, "modules.dep"), "utf8")).not.toContain("nft_quota");
});

test("a radio with no driver is warned of", async () => {
  const root = openwrt({ "etc/config/wireless": "config wifi-device radio0\n" });
  await addKernel(
    root,
    { "cfg80211.ko": {}, "mac80211.ko": { depends: ["cfg80211"] }, "ath9k.ko": { depends: ["mac80211"] } },
    { index: false },
  );
  expect((await planJson(root, "--keep", "own")).warningCodes).toEqual(["named-device"]);
  expect((await planJson(root, "--keep", "ath9k")).warningCodes).toEqual([]);
});

test("strict firmware warns of stripped modules", async () => {
  const root = openwrt({ "lib/firmware/a.bin": "a" });
  const { stderr } = await kmodtrim(["plan", root, "--keep", "own", "--firmware=strict"]);
  expect(stderr).toContain("[firmware-unknown]");
});
