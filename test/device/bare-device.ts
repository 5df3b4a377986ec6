import { mkdtempSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { inChroot, kmodtrim, succeed } from "../support/kmodtrim.ts";
import { afterFile, fixture, memoryDisk, must, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";
import { essentialPrograms } from "./essential.ts";
import { kernelDebs } from "./kernels.ts";

export const OLD = "6.1.0-9-amd64";
export const NEW = "6.1.0-10-amd64";

/** All devices of a test file lie on one disk, with the roots that they are copied from. */
let disk = "";
const prepared = new Map();
const resizeDisk = (size) => must("mount", ["-o", `remount,size=${size}`, disk]);

async function newRoot() {
  if (!disk) {
    disk = await memoryDisk();
    afterFile(() => {
      disk = "";
      prepared.clear();
    });
  }
  return join(mkdtempSync(`${disk}/`), "root");
}

/** A root with no programs but those of the Essential packages, apt, kmod and the kernel's own linux-base. */
async function essentialRoot(system, isMerged) {
  const root = await newRoot();
  await sh(
    `cd "$1"; root=$2; shift 2
    mkdir -p "$root"/{boot,proc,tmp,dev,etc/{apt/{apt.conf,sources.list,preferences}.d,dpkg/dpkg.cfg.d}}
    mkdir -p "$root"/var/{log/apt,cache/apt/archives/partial,lib/{apt/lists/partial,dpkg/{info,updates}}}
    : >"$root/var/lib/dpkg/status"; mknod -m 666 "$root/dev/null" c 1 3
    cp -a --parents bin sbin lib lib64 etc/{passwd,group} usr/lib64 usr/lib/{x86_64-linux-gnu,apt} usr/share/{dpkg,perl5} "$@" "$root"`,
    join(await fixture(system), "root"),
    root,
    ...(await essentialPrograms(system, "linux-base")),
  );
  if (!isMerged) await sh(`cd "$1"; rm lib; mkdir lib; ln -s ../usr/lib/x86_64-linux-gnu lib`, root);
  put(root, {
    // The stand-ins for initramfs-tools and a boot loader note what they found.
    "etc/kernel/postinst.d/initramfs-tools": `#!/bin/sh -e
[ ! -e /boot/full ]
{ cat "/boot/vmlinuz-$1"; cut -d : -f 1 "/lib/modules/$1/modules.dep" | sed 's|.*/||; s/[.].*//' | sort | paste -s -d ' '; } >/boot/new
mv /boot/new "/boot/initrd.img-$1"\n`,
    "etc/kernel/postinst.d/zz-loader": "#!/bin/sh\ncat /vmlinuz >/boot/loader\n",
    "etc/apt/apt.conf.d/tests": 'APT::Sandbox::User "root";\nDpkg::Use-Pty "0";\n',
  });
  return root;
}

function deviceAt(root) {
  const shell = (script) => inChroot(root, `exec 2>&1; ${script}`);
  const step = async (script) => {
    const { status, stdout } = await shell(script);
    expect(status, stdout).toBe(0);
    return stdout;
  };
  /** Puts packages into a folder of the device, which is also a repository. */
  const receive = (folder, debs) =>
    sh(
      `mkdir -p "$1"; cd "$1"; shift
      for deb; do cp "$deb" "$(dpkg-deb -W --showformat '\${Package}_\${Version}_all.deb' "$deb")"; done
      for deb in *.deb; do dpkg-deb -f "$deb"; printf 'Filename: ./%s\\nSize: %s\\nSHA256: %.64s\\n\\n' "$deb" "$(stat -c %s "$deb")" "$(sha256sum "$deb")"; done >Packages`,
      join(root, folder),
      ...debs,
    );
  return {
    root,
    shell,
    step,
    receive,
    /** Runs a script while the disk has only so many bytes free. */
    async withRoom(bytes, script) {
      const { blocks, bfree, bsize } = statfsSync(disk);
      await resizeDisk((blocks - bfree) * bsize + bytes);
      return shell(script).finally(() => resizeDisk("2G"));
    },
    /** Adds a repository, after those added before. apt downloads from `copy:`, and reads `file:` where it lies. */
    async offer(name, debs, scheme = "copy") {
      await receive(`srv/${name}`, debs);
      await step(`echo 'deb [trusted=yes] ${scheme}:/srv/${name} ./' >>/etc/apt/sources.list; apt-get -qq update`);
    },
    /** What would boot: the kernel, the kernel and modules that its initramfs was built from, and the modules that would load. */
    async boots() {
      const [kernel, builtFor, inInitramfs, modules] = (
        await step(`cat /vmlinuz /initrd.img; read -r version release </vmlinuz; cd "/lib/modules/$version"
        for file in $(cut -d : -f 1 modules.dep); do
          for needed in $(modinfo -F depends "$file" | tr , ' '); do modinfo -k "$version" "$needed" >/dev/null; done
          echo "$(basename "\${file%%.*}")$(modinfo -F srcversion "$file" | sed -n "/^$release$/!s/^/@/p")"
        done | sort | paste -s -d ' '`)
      ).split("\n");
      return { kernel, builtFor, inInitramfs, modules };
    },
    /** dpkg and `check` are content, and nothing is left over from the work. */
    async expectClean() {
      const leftovers = `find / /boot /var/cache /usr/lib/kmodtrim -maxdepth 1 -name '*.kmodtrim*' -o -name saved -o -name '*scratch' -o -name 'unpacked-from'
        find /var/cache/apt -name 'kmodtrim*'; find /lib/modules/ -name '*.kmodtrim-new' -o -path '*/kernel/*' -type d -empty`;
      expect(await step(`dpkg --audit; dpkg --verify; ${leftovers}`)).toBe("");
      expect(await kmodtrim(["check", root])).toMatchObject({ status: 0, stdout: expect.stringContaining("0 errors") });
    },
  };
}

/** The root that `make` gives, made once for each key. Programs and libraries are shared, and the rest is copied. */
async function copyOfRoot(key, make) {
  if (!prepared.has(key)) prepared.set(key, await make());
  const root = await newRoot();
  await sh(
    `cp -al "$1" "$2"; cd "$2"
    for each in etc var boot lib/modules usr/lib/kmodtrim; do [ ! -e $each ] || { rm -r $each; cp -a "$1/$each" $each; }; done`,
    prepared.get(key),
    root,
  );
  return root;
}

/** An essential root with the small kernel OLD (see `kernelDebs`), pruned to a disk and a NIC, with the filter on. */
export async function bareDevice({ system = "debian12", isMerged = true, enable = "--filter", ...kernel } = {}) {
  const install = async () => {
    const { root, receive, step } = deviceAt(
      await copyOfRoot(system + isMerged, () => essentialRoot(system, isMerged)),
    );
    await receive("first", await kernelDebs(OLD, kernel));
    await step("dpkg -i /first/*.deb; rm -r /first");
    await succeed(["prune", root, "--keep", "disk,old-nic", "--drop", "sound/"]);
    await step(`/etc/kernel/postinst.d/initramfs-tools ${OLD}`);
    await succeed(["hook", "enable", enable, "--root", root]);
    return root;
  };
  return deviceAt(await copyOfRoot(JSON.stringify([system, isMerged, enable, kernel]), install));
}

/** What `boots` gives for a healthy kernel. */
export const healthy = (kernel, modules) => ({ kernel, builtFor: kernel, inInitramfs: modules, modules });

/** A script that runs `command`, and kills it and all that it started when `tool` is first called with such arguments. */
export const killedAt = (tool, pattern, command = "dpkg -i /new/*.deb") => `mkdir /shims
  printf '#!/bin/sh\\ncase "$*" in %s) kill -9 0 ;; esac\\nexec %s "$@"\\n' '${pattern}' "$(command -v ${tool})" >/shims/${tool}
  chmod +x /shims/*; ! PATH=/shims:$PATH setsid -w ${command}; rm -r /shims`;
