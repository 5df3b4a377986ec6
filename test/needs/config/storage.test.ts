import { expect, test } from "vitest";
import { enabled, onBothKernels, rcLocal, service, table } from "./kernels.ts";

onBothKernels(({ survey, cases, unclearCases, expectKept, aliases }) => {
  const fstab = (text) => ({ "/etc/fstab": text });
  cases("fstab", fstab, [
    ["UUID=1 /boot vfat noauto 0 0", "vfat nls_cp437 nls_ascii -nls_cp850 -exfat"],
    ["LABEL=a /a vfat codepage=850,iocharset=iso8859-15", "nls_cp850 nls_iso8859_15 nls_cp437 nls_ascii"],
    ['LABEL="a b"\t/a\tVFAT\tiocharset=koi8-r # c', "vfat nls_koi8_r"],
    ["/dev/sr0 /cd udf,iso9660 user,noauto", "udf isofs nls_utf8 sr_mod"],
    ["a:/b /a nfs4 defaults", "nfs nfsv4 nfs_layout_flexfiles -nfsv3"],
    ["a:/b /a nfs defaults", "nfsv3 nfsv4"],
    ["a:/b /a nfs vers=3,sec=sys", "nfsv3 -nfsv4 -rpcsec_gss_krb5"],
    ["a:/b /a nfs nfsvers=4.2,sec=krb5p,proto=rdma", "nfsv4 rpcsec_gss_krb5 cts rpcrdma"],
    ["//a/b /a cifs credentials=/c", "cifs cmac gcm ghash_generic nls_utf8"],
    ["overlay /a overlay lowerdir=/b", "overlay"],
    ["share /a 9p trans=virtio", "9p 9pnet_virtio"],
    ["/dev/md0 /a ext4 usrquota", "raid1 raid456 quota_v2"],
    ["/dev/zram0 none swap sw", "zram"],
    ["/dev/sdb1 /a auto noauto", "xfs btrfs vfat nls_cp437 isofs sd_mod -nfs -cifs -gfs2"],
    ["proc /proc proc\ntmpfs /tmp tmpfs\n/a /b none bind\n/c /d xfs rbind\n/swap swap swap", "-xfs"],
    ["# /dev/sda1 /a xfs\n", "-xfs"],
  ]);

  table([
    ["/a.img /a ext4 loop", "devname:loop-control"],
    ["/a.img /a squashfs ro", "devname:loop-control"],
    ["a:/b /a fuse.sshfs defaults", "fs-fuse"],
    ["sshfs#a:/b /a fuse defaults", "fs-fuse"],
    ["LABEL=a /a ntfs-3g defaults", "fs-fuse"],
    ["LABEL=a /a ext4 x-systemd.automount", "fs-autofs"],
  ])("fstab: %j asks for %s, which systemd's own units keep too", (text, what) => {
    const { needs, missing } = survey(fstab(`#\n${text}`));
    expect(needs).toContainEqual({ what, reason: { kind: "fstab", from: "/etc/fstab", line: 2 } });
    expect(missing).toEqual([]);
  });

  test("every filesystem type that the kernel has", () => {
    const types = aliases(/^fs_(.*)/).filter(([, type]) => !/^(binfmt_misc|rpc_pipefs|ocfs2_dlmfs)$/.test(type));
    expect(types.length).toBeGreaterThan(50);
    const { from, missing } = survey(fstab(types.map(([, type]) => `a /a ${type} defaults\n`).join("")));
    expect(types.filter(([module]) => !from(module)?.some((one) => one.startsWith("/etc/fstab:")))).toEqual([]);
    expect(missing).toEqual([]);
  });

  test("charsets come from the kernel's config, or are the usual ones", () => {
    const config = `/boot/config-${survey({}).version}`;
    const own = '#\nCONFIG_FAT_DEFAULT_CODEPAGE=866\nCONFIG_FAT_DEFAULT_IOCHARSET="koi8-r"\n';
    expectKept({ ...fstab("a /a vfat"), [config]: own }, "nls_cp866 nls_koi8_r -nls_cp437");
    expectKept({ ...fstab("a /a vfat"), [config]: null }, "nls_cp437 nls_ascii nls_iso8859_1 nls_utf8");
  });

  test("a type that nothing mounts is missed, unless it has a helper", () => {
    expect(survey(fstab("a /a davfs")).missing).toEqual(["fs-davfs"]);
    expect(survey({ ...fstab("a /a davfs"), "/sbin/mount.davfs": "" }).missing).toEqual([]);
  });

  unclearCases("fstab", fstab, [
    ["/dev/sda1,/a,vfat", "vfat xfs nfsv4 nls_cp850", '/etc/fstab:1: "/dev/sda1,/a,vfat" is not "device mount-point'],
    ["\x01\x02\n\x03", "vfat", "keeping every filesystem"],
  ]);

  table([
    [
      "a mount unit, enabled or not",
      { "/etc/systemd/system/a.mount": "[Mount]\nWhat=LABEL=a\nType=vfat\nOptions=codepage=850" },
      "vfat nls_cp437 nls_cp850",
    ],
    ["a package's that isn't started", { "/lib/systemd/system/a.mount": "[Mount]\nWhat=LABEL=a\nType=xfs" }, "-xfs"],
    [
      "one behind an automount",
      {
        ...enabled("a.automount"),
        "/lib/systemd/system/a.automount": "[Automount]\nWhere=/a",
        "/lib/systemd/system/a.mount": "[Mount]\nWhat=LABEL=a\nType=xfs",
      },
      "xfs",
    ],
    ["a swap unit", { "/etc/systemd/system/a.swap": "[Swap]\nWhat=/dev/zram0" }, "zram"],
    ["the EFI system partition", { "/efi/.keep": "" }, "vfat nls_cp437"],
    [
      "mount in a script",
      rcLocal("mount -t vfat -o ro,codepage=850 $D /a; mount -o remount,ro /dev/a /; mount /b"),
      "vfat nls_cp850 -xfs",
    ],
    ["mount with no type", rcLocal("mount /dev/sdb1 /a; mount a:/b /c"), "xfs nfsv4"],
    [
      "automount's maps",
      { ...service("ExecStart=/usr/sbin/automount"), "/etc/auto.misc": "cd -fstype=iso9660,ro :/dev/cdrom" },
      "isofs -nfs",
    ],
    ["veritytab", { "/etc/veritytab": "a /dev/a /dev/b 00ff" }, "dm_verity -dm_crypt"],
    ["integritytab", { "/etc/integritytab": "a /dev/a - integrity-algorithm=xxhash64" }, "dm_integrity xxhash_generic"],
    ["cryptsetup in a script", rcLocal("cryptsetup luksOpen /dev/a a"), "dm_crypt xts"],
    ["an array of a stated level", { "/etc/mdadm/mdadm.conf": "ARRAY /dev/md0 level=raid1 UUID=1" }, "raid1 -raid456"],
    [
      "an array of any level",
      { "/etc/mdadm/mdadm.conf": "ARRAY /dev/md/0 metadata=1.2" },
      "raid0 raid1 raid10 raid456",
    ],
    ["mdadm with no array", { "/etc/mdadm/mdadm.conf": "MAILADDR root" }, "-md_mod"],
    [
      "LVM",
      {
        "/etc/lvm/backup/a": 'type = "thin-pool"\ntype = "striped"\ntype = "raid1"\ntype = "cache+CACHE_USES_CACHEVOL"',
      },
      "dm_thin_pool dm_raid raid1 dm_cache_smq -dm_mirror",
    ],
    [
      "zram-generator",
      { "/etc/systemd/zram-generator.conf": "[zram0]\ncompression-algorithm = zstd lz4(level=1)" },
      "zram zstd lz4",
    ],
    ["zram in a script", rcLocal("A=lz4hc\nmodprobe zram\necho -n $A >/sys/block/zram0/comp_algorithm"), "zram lz4hc"],
  ])("a volume: %s", (_, files, expected) => {
    const { warnings, missing } = expectKept(files, expected);
    expect({ warnings, missing }).toEqual({ warnings: [], missing: [] });
  });

  const crypttab = (text) => ({ "/etc/crypttab": text });
  cases("crypttab", crypttab, [
    ["a UUID=1 none luks", "dm_crypt xts ecb cbc essiv aesni_intel sha512_generic -serpent_generic"],
    ["a /dev/a", "dm_crypt xts essiv"],
    ["a /dev/a /dev/urandom swap,cipher=serpent-xts-plain64", "dm_crypt serpent_generic xts -essiv"],
    ["a /dev/a k plain,cipher=twofish-cbc-essiv:wp256,hash=ripemd160", "twofish_generic essiv wp512 rmd160 -xts"],
    ["a /dev/a k cipher=xchacha12,aes-adiantum-plain64", "adiantum nhpoly1305 chacha_generic"],
    ["a /dev/a k cipher=capi:lrw(camellia)-benbi,tmp=xfs", "lrw camellia_generic xfs"],
    ["a /dev/a k tcrypt", "serpent_generic twofish_generic xts"],
  ]);
  table([
    ["serpent-xts-plain64", ["ecb"]],
    ["aes-cbc-eboiv", ["ecb"]],
    ["aes-cbc-tcw", ["crc32_generic"]],
    ["capi:rfc4106(gcm(aes))-random", ["ctr", "ghash_generic"]],
    ["aes-ccm-random", ["ctr"]],
  ])("the modules of the cipher %s bring their own parts", (cipher, parts) => {
    // What modules ask for counts wherever there is a run-time rule.
    const rule = { what: "dm_crypt", reason: { kind: "rule", from: "" } };
    const { kept } = survey(crypttab(`a /dev/a k plain,cipher=${cipher}`), [rule]);
    expect(kept).toEqual(expect.arrayContaining(parts));
  });
  unclearCases("crypttab", crypttab, [
    [
      "a /dev/a k cipher=rot13-xts-plain",
      "serpent_generic",
      '/etc/crypttab:1: the kernel has no cipher "rot13-xts-plain"',
    ],
    ["a", "dm_crypt serpent_generic", "keeping every cipher"],
  ]);
  unclearCases("LVM", (text) => ({ "/etc/lvm/backup/a": text }), [
    ['type = "new"', "dm_mirror", "segment type new is unknown"],
  ]);
});
