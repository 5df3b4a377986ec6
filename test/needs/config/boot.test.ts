import { expect, test } from "vitest";
import { onBothKernels } from "./kernels.ts";

const same = (files) => files;
const cmdline = (text) => ({ "/etc/kernel/cmdline": text });
const script = (text, others = {}) => ({ "/boot/boot.cmd": text, ...others });
const VENDORS = "/usr/lib/dracut/dracut.conf.d/a.conf";
const HOOK = "/etc/initramfs-tools/hooks/own";

onBothKernels(({ cases, unclearCases, expectKept, survey }) => {
  cases("a parameter with variables", same, [
    [script('if x; then setenv m vcan; else setenv m veth; fi\nsetenv a "modules-load=tun,${m}"'), "tun vcan veth"],
    [script("setenv a modules-load=${m}", { "/boot/armbianEnv.txt": "m=vcan,veth" }), "vcan veth"],
    [script('setenv a modules-load=vcan\nsetenv bootargs "${a},veth"'), "vcan veth"],
    [script("setenv a modules-load=vcan,\\\nveth"), "vcan veth"],
    [script("load mmc 0 $a ${prefix}own.txt; env import -t $a", { "/boot/own.txt": "a=modules-load=vcan" }), "vcan"],
    [{ "/etc/default/grub": 'A=veth\nX="modules-load=vcan,$A,${B:-tun}"' }, "vcan veth tun"],
    [{ "/boot/grub/grub.cfg": "linux /k modules-load=$m", "/boot/grub/grubenv": "m=vcan\n####" }, "vcan"],
    [{ "/boot/grub/grub.cfg": "source $prefix/a.cfg", "/boot/grub/a.cfg": "linux /k modules-load=vcan" }, "vcan"],
    [script("setenv a root=/dev/mmcblk${n}p2 rootfstype=${t} console=${c} rd.luks.uuid=${u} $x"), "mmc_block dm_crypt"],
    [{ "/boot/grub/grub.cfg": "set root='hd0'\nlinux /k root=UUID=$u rootflags=subvol=${s} $vt_handoff" }, "-btrfs"],
    [cmdline(`modules-load=${"tun,".repeat(400)}vcan`), "vcan"],
  ]);

  unclearCases("a parameter", same, [
    [
      script("setenv a modules-load=dummy,tun,${gadget}"),
      "dummy tun",
      'boot.cmd:1: no boot file gives the value of "${gadget}"',
    ],
    [{ "/etc/default/grub": 'X="modules-load=vcan,$EXTRA"' }, "vcan", '"$EXTRA" in modules-load='],
    [{ "/etc/default/grub": 'X="rd.driver.pre=vcan,$(cat /etc/m)"' }, "vcan", "in driver.pre="],
    [script("setenv m tun; setexpr m gsub a b\nsetenv a modules-load=$m"), "tun", '"${m}"'],
    [script("setenv a zswap.compressor=$z"), "", "in zswap.compressor="],
  ]);

  test("variables that refer to each other are not followed without end", () => {
    const lines = Array.from({ length: 2000 }, (_, n) => `v${n}=${`\${v${(n + 1) % 2000}}`.repeat(6)}`);
    const { warnings } = expectKept({ "/boot/uEnv.txt": `${lines.join("\n")}\na=modules-load=vcan` }, "vcan");
    expect(warnings).toEqual([expect.stringMatching(/uEnv.txt:\d+: its variables expand to more than can be read/)]);
  });

  cases(
    "a place",
    (path) => ({ [path]: "setenv bootargs modules-load=vcan" }),
    [
      ...["/boot.scr", "/boot.scr.uimg", "/boot/boot.scr.uimg", "/boot/boot.txt", "/etc/flash-kernel/preboot.d/a"],
      ...["/etc/cmdline", "/etc/grub.d/40_custom", "/etc/update-extlinux.conf", "/loader/entries/a.conf"],
    ].map((path) => [path, "vcan"]),
  );

  cases("a root", cmdline, [
    ["root=10.0.0.1:/srv/root:vers=3", "nfs nfsv3 -nfsv4"],
    ["root=[fe80::1]:/srv/root", "nfs nfsv3 nfsv4"],
    ["root=/srv/root ip=dhcp", "nfs"],
    ["root=dhcp", "nfs nbd iscsi_tcp"],
    ["root=cifs://me@10.0.0.1:/root", "cifs -nfs"],
    ["root=LABEL=a netroot=nbd:10.0.0.1:2000:xfs", "nbd xfs"],
    ["nbdroot=10.0.0.1,root", "nbd"],
    ["nbd=10.0.0.1:2000", "nbd"],
    ["netroot=iscsi:@10.0.0.1::::iqn.a", "iscsi_tcp sd_mod"],
    ["rd.iscsi.target.name=iqn.a", "iscsi_tcp"],
    ["rd.iscsi.firmware=1", "iscsi_tcp"],
    ["iscsi_auto", "iscsi_tcp"],
    ["rd.iscsi.firmware=0 rd.fcoe=0 rd.multipath=0", "-iscsi_tcp -dm_multipath"],
    ["rd.nvmf.discover=tcp,10.0.0.1,,4420", "nvme_tcp?"],
    ["root=virtiofs:tag", "virtiofs"],
    ["root=virtfs:tag", "9p 9pnet_virtio"],
    ["root=live:nfs:10.0.0.1:/a.img", "nfs squashfs dm_snapshot"],
    ["root=block:/dev/nvme0n1p2", "nvme -nfs"],
    ["root=ubi0:root rd.multipath=default overlaytmpfs", "ubifs dm_multipath overlay -nfs"],
  ]);

  cases("a list", same, [
    [{ "/etc/mkinitcpio.conf": "MODULES=(\n vcan # for tests (it's old), not xfs\n veth? )" }, "vcan veth -xfs"],
    [{ "/etc/mkinitcpio.conf": 'A=(tun)\nMODULES=(vcan)\nMODULES+=("${A[@]}")' }, "vcan tun"],
    [{ [VENDORS]: 'force_drivers+=" vcan "\nkernel_cmdline="quiet\n rd.driver.pre=veth"' }, "vcan veth"],
    [{ [VENDORS]: 'add_drivers+=" vcan "', "/etc/dracut.conf.d/a.conf": "" }, "-vcan"],
    [{ "/etc/dracut.conf": 'filesystems+=" iso9660 "\nadd_drivers+=" =fs/xfs "' }, "isofs xfs"],
    [{ "/etc/dracut.conf": 'add_fstab+=" /etc/more "', "/etc/more": "/dev/a /a xfs defaults" }, "xfs"],
    [{ "/etc/conf.d/modules": 'modules_6_1_0_50_amd64="vcan"\nmodules_6="veth:other"' }, "vcan veth"],
    [{ "/etc/conf.d/modules.boot": 'export modules="${modules} vcan"\nmodule_vcan_args="xfs"' }, "vcan -xfs"],
    [
      {
        "/etc/mkinitfs/mkinitfs.conf": 'features="nvme own"',
        "/etc/mkinitfs/features.d/own.modules": "kernel/fs/xfs\nkernel/drivers/net/veth.ko*",
        "/etc/mkinitfs/features.d/nvme.modules": "kernel/drivers/nvme",
      },
      "xfs veth -nvme",
    ],
    [{ [HOOK]: `#!/bin/sh\nmanual_add_modules ${"tun ".repeat(300)}vcan` }, "vcan"],
    [{ "/etc/initcpio/install/own": "build() {\n map add_module vcan veth\n}" }, "vcan veth"],
  ]);

  unclearCases("a list", same, [
    [{ "/etc/dracut.conf": 'add_drivers+=" vcan $MORE "' }, "vcan", 'the value of "$MORE" is not in the file'],
    [{ "/etc/conf.d/modules": 'modules="vcan $(cat /etc/a b)"' }, "vcan", '"$(cat /etc/a b)"'],
    [{ "/etc/mkinitcpio.conf": "MODULES=(vcan\n" }, "vcan", "never closed"],
    [{ [HOOK]: "#!/bin/sh\nmanual_add_modules vcan $(find-them)" }, "vcan", "chosen at run time"],
  ]);

  const rcLocal = (line) => ({ "/etc/rc.local": `#!/bin/sh\n${line}\n` });
  cases("a command with a word that is known only at run time", rcLocal, [
    ["tc qdisc $1 dev eth0 root cake", "sch_cake"],
    ["tc q a dev eth0 root cake", "sch_cake"],
    ["ip link $1 v type vxlan", "vxlan"],
    ["ip route add default congctl $(pick)", "tcp_bbr"],
    ["iptables -A INPUT -p $(pick) --dport 22 -j ACCEPT", "xt_tcpudp"],
    ["ipset -q -exist -r create a hash:ip", "ip_set_hash_ip"],
    ["zramctl -a $(pick) /dev/zram0", "zram zstd"],
    ["mount -t vfat -o iocharset=$(pick) /dev/sda1 /mnt", "nls_utf8"],
  ]);

  test("a cipher that is chosen at run time keeps them all", () => {
    const { kept, warnings } = survey(rcLocal("cryptsetup open --type plain -c $(pick) /dev/sda1 a"));
    expect(kept).toContain("serpent_generic");
    expect(warnings).toEqual([expect.stringContaining("the algorithm is chosen at run time")]);
  });

  cases("a file that another names", same, [
    [
      { ...rcLocal("automount"), "/etc/auto.master": "/a file:/srv/map", "/srv/map": "a -rw \\\n -fstype=cifs ://h/a" },
      "cifs",
    ],
    [{ ...rcLocal("automount"), "/etc/auto.master.d/a.autofs": "/net -hosts" }, "nfs"],
    [
      { ...rcLocal("ifup -a"), "/etc/network/interfaces": "source a b", "/etc/network/b": "iface eth0.5 inet manual" },
      "8021q",
    ],
    [{ "/etc/crypttab": "a /dev/sda1 none keyscript=/opt/key", "/opt/key": "#!/bin/sh\nmodprobe vcan" }, "vcan"],
  ]);
});
