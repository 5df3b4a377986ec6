import { mkdirSync, readFileSync, readlinkSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { CHROOT_ENV, LSMOD, realRoot, succeed } from "./kmodtrim.ts";
import { fixture, memoryDisk, must, run, scratch, sh } from "./system.ts";
import { bootDisk, guestScriptFiles } from "./systemd-guest.ts";
import { put } from "./tree.ts";

/** apt-get as a device's owner would run it unattended. */
export const APT = "apt-get -y --no-install-recommends -o APT::Sandbox::User=root -o Dpkg::Use-Pty=0";

/** Two real Debian 12 kernels of one series: `{ older, later }`, each `{ version, deb, meta }`. */
export async function upgradeKernels() {
  const kernel = (folder) => ({
    version: readFileSync(join(folder, "version"), "utf8").trim(),
    deb: join(folder, "kernel.deb"),
    meta: join(folder, "meta.deb"),
  });
  return {
    older: kernel(join(await fixture("upgrade12"), "older")),
    later: kernel(join(await fixture("upgrade12-zstd"), "later")),
  };
}

/** A device's own configuration: a FAT card, a firewall and a VLAN. No lsmod of the tests shows their modules. */
const WORKLOAD = {
  "etc/fstab": "/dev/vda / ext4 defaults 0 0\n/srv/card.img /mnt vfat loop,noauto 0 0\n",
  "etc/nftables.conf":
    "table inet filter {\n  chain input {\n    type filter hook input priority 0\n    ct state established accept\n    ip daddr 127.0.0.2 reject\n  }\n}\n",
  "etc/systemd/system/sysinit.target.wants/nftables.service": { link: "/lib/systemd/system/nftables.service" },
  "etc/systemd/network/office.netdev": "[NetDev]\nName=office\nKind=vlan\n[VLAN]\nId=7\n",
  "etc/systemd/network/wired.network": "[Match]\nName=en*\n[Network]\nVLAN=office\n",
  "etc/systemd/system/multi-user.target.wants/systemd-networkd.service": {
    link: "/lib/systemd/system/systemd-networkd.service",
  },
};

const TRY_WORKLOAD = `uname -r
mkfs.vfat -C /srv/card.img 1024 >/dev/null; mount /mnt; echo vfat works >/mnt/Note.txt; cat /mnt/note.txt
ping -c 1 127.0.0.1 >/dev/null; ping -c 1 -W 1 127.0.0.2 >/dev/null || echo firewall works
for _ in $(seq 60); do [ -e /sys/class/net/office ] || sleep 1; done
ip -d link show office | grep -o 'vlan protocol 802.1Q id 7'
`;

/**
 * A pruned Debian system with the workload above and no Node.js, on a filesystem of its own whose size `leaveFree`
 * sets. By default it is Debian 12 with the older kernel. `files` go in before the prune (see `put`), and `flags` are
 * the prune's besides `--lsmod`. Its apt knows only what `offer` gives it.
 */
export async function prunedDevice({ system = "upgrade12", files = {}, flags = ["--initramfs"] } = {}) {
  const whole = await realRoot(system, { ...WORKLOAD, "etc/apt/sources.list": "", ...files });
  await sh(`rm -rf "$1"/var/lib/apt/lists/*_* "$1"/var/cache/apt/*.bin "$1"/etc/apt/sources.list.d/*`, whole);
  const pruned = JSON.parse(await succeed(["prune", whole, "--lsmod", LSMOD, "--json", ...flags]));

  const root = await memoryDisk();
  const outside = scratch();
  for (const folder of ["archives/partial", "repositories"]) mkdirSync(join(outside, folder), { recursive: true });
  await sh(`cp -a "$1/." "$2"; mkdir "$2/srv/repositories"`, whole, root);

  /** Runs a shell script on the device, with no network; see `run`. apt's downloads take none of its room. */
  const shell = (script, options = {}) =>
    run(
      "unshare",
      [
        ...["--mount", "--net", "--pid", "--fork", "--kill-child", `--mount-proc=${root}/proc`, "sh", "-ec"],
        `mount --bind "$2/archives" "$1/var/cache/apt/archives"; mount --bind "$2/repositories" "$1/srv/repositories"
        exec chroot "$1" sh -ec "$3"`,
        ...["sh", root, outside, script],
      ],
      { ...options, env: { ...CHROOT_ENV, ...options.env } },
    );

  /** Runs a script that must succeed and leave dpkg and apt content, and gives all that it printed. */
  const step = async (script, options = {}) => {
    const result = await shell(`{ ${script}\n} 2>&1; apt-get -qq check >&2; dpkg --audit >&2`, options);
    expect(result, result.stdout).toMatchObject({ status: 0, stderr: "" });
    return result.stdout;
  };

  const usedBytes = () => {
    const { blocks, bfree, bsize } = statfsSync(root);
    return (blocks - bfree) * bsize;
  };

  return {
    root,
    /** The JSON result of its prune. */
    pruned,
    /** The folder that the device sees as /srv/repositories. */
    repositories: join(outside, "repositories"),
    shell,
    step,
    usedBytes,
    /** Resizes its filesystem so that this many bytes are free. */
    leaveFree: (bytes) => must("mount", ["-o", `remount,size=${usedBytes() + bytes}`, root]),

    /**
     * Offers packages from a repository of this name, after those offered before. From `copy:` apt downloads into its
     * cache, as from a mirror; from `file:` it reads them where they lie.
     */
    async offer(name, debs, { scheme = "copy" } = {}) {
      await sh(
        `rm -rf "$1"; mkdir "$1"; cd "$1"; shift
        for deb; do ln "$deb" "$(dpkg-deb -W --showformat '\${Package}_\${Version}.deb' "$deb")"; done
        dpkg-scanpackages --multiversion . >Packages 2>/dev/null`,
        join(outside, "repositories", name),
        ...debs,
      );
      const sources = readFileSync(join(root, "etc/apt/sources.list"), "utf8");
      const line = `deb [trusted=yes] ${scheme}:/srv/repositories/${name} ./\n`;
      put(root, { "etc/apt/sources.list": sources.includes(line) ? sources : sources + line });
      await step(`${APT} update`);
    },

    /**
     * Boots what /vmlinuz and /initrd.img point at, expects that to be kernel `version` with the card, the firewall
     * and the VLAN working, and then runs `script`. Gives the script's `output` and `status`.
     */
    async boot(version, script = "", options = {}) {
      put(root, guestScriptFiles(TRY_WORKLOAD + script));
      const disk = join(scratch(), "disk.img");
      await must("mke2fs", ["-q", "-t", "ext4", "-d", root, disk, "1000M"]);
      const [kernel, initrd] = ["vmlinuz", "initrd.img"].map((link) => join(root, readlinkSync(join(root, link))));
      const guest = await bootDisk({ disk, kernel, initrd, ...options });
      const expected = `${version}\nvfat works\nfirewall works\nvlan protocol 802.1Q id 7\n`;
      expect([guest.state, guest.output.slice(0, expected.length)], guest.output).toEqual(["running", expected]);
      return { ...guest, output: guest.output.slice(expected.length) };
    },
  };
}
