import { expect, test } from "vitest";
import { sourceText } from "../../../src/needs/core/reason.ts";
import { enabled, onBothKernels, rcLocal, service, table } from "./kernels.ts";

const UNITS = "/etc/systemd/system";
const loads = (module) => `[Service]\nExecStart=/sbin/modprobe ${module}\n`;
const NO_SYSTEMD = { "/usr/lib/systemd/systemd": null, "/sbin/init": "\x7fELF" };

onBothKernels(({ survey, cases, expectKept }) => {
  test("nor does it with System V's init, whose scripts carry out /etc/modules and crypttab", () => {
    expect(expectKept(NO_SYSTEMD, "-dm_crypt -xfs").warnings).toEqual([]);
  });

  const file = ([path, text]) => ({ [path]: text });
  cases("a list", file, [
    [["/etc/modules", "# c\nzram num_devices=2\ni2c-dev\n"], "zram i2c_dev"],
    [["/usr/lib/modules-load.d/a.conf", "; c\nvcan\n"], "vcan"],
    [["/etc/initramfs-tools/modules", "raid1\nbtrfs x=1\n"], "raid1 btrfs"],
    [["/conf/modules", "raid1\n"], "raid1"],
    [["/usr/share/initramfs-tools/modules.d/a", "raid1\nnot_in_this_kernel\n"], "raid1"],
    [["/etc/dracut.conf.d/a.conf", '#add_drivers+=" xfs "\nforce_drivers+=" raid1 nvme "\n'], "raid1 nvme -xfs"],
    [["/etc/mkinitcpio.conf", "MODULES=(raid1\n nvme)\nHOOKS=(btrfs)\n"], "raid1 nvme -btrfs"],
    [["/etc/conf.d/modules", 'modules="vcan veth"\n'], "vcan veth"],
  ]);

  cases("the command line", file, [
    [
      ["/etc/default/grub", 'GRUB_CMDLINE_LINUX="modules-load=vcan,veth quiet"\n#X="modules-load=xfs"'],
      "vcan veth -xfs",
    ],
    [["/boot/grub/grub.cfg", "insmod btrfs\nlinux /vmlinuz rootfstype=xfs rd.driver.pre=nvme"], "xfs nvme -btrfs"],
    [["/boot/extlinux/extlinux.conf", " APPEND root=/dev/mmcblk0p2 rootfstype=f2fs"], "mmc_block f2fs"],
    [["/boot/firmware/cmdline.txt", "rootwait modules_load=i2c-dev modprobe.blacklist=vcan"], "i2c_dev -vcan"],
    [["/etc/kernel/cmdline", "rd.luks.uuid=1 roothash=ab zswap.compressor=zstd"], "dm_crypt xts dm_verity zstd"],
    [
      ["/efi/loader/entries/a.conf", "options root=/dev/nfs vlan=v:eth0 systemd.volatile=overlay"],
      "nfsv3 8021q overlay",
    ],
    [["/boot/uboot.env", "\x01\x02\x03\x04a=1\0bootargs=rootfstype=ubifs\0\0"], "ubifs zstd"],
    [["/boot/boot.cmd", 'setenv bootargs "rootfstype=${type} boot=live"'], "squashfs overlay"],
  ]);

  test("the kernel's own command line counts", () => {
    const config = 'CONFIG_CMDLINE="modules-load=vcan"\n';
    const version = survey({}).version;
    expectKept({ [`/boot/config-${version}`]: `#\n${config}` }, "vcan");
  });

  cases("a service", service, [
    ["ExecStartPre=-/sbin/modprobe -a vcan \\\n# c\n veth\nExecStopPost=/sbin/modprobe -r xfs", "vcan veth -xfs"],
    ["ExecStart=/bin/sh -c 'true && modprobe vcan; for m in veth tun; do modprobe $$m; done'", "vcan veth tun"],
    ['Environment="A=vcan veth" B=tun\nExecStart=modprobe -a $A ${B}', "vcan veth tun"],
    ["ExecStart=/sbin/modprobe xfs\nExecStart=\nExecStart=@/sbin/modprobe name vcan", "vcan -xfs"],
    ["[Unit]\nWants=modprobe@vcan.service\nAfter=modprobe@xfs.service", "vcan -xfs"],
    ["DeviceAllow=/dev/net/tun rw", "tun"],
    ["ExecStart=systemctl --no-block start modprobe@vcan", "vcan"],
  ]);

  const other = { [`${UNITS}/a.service`]: loads("vcan") };
  const wanting = (unit) => service(`[Unit]\nRequires=${unit}`);
  table([
    ["a unit that nothing starts", other, "-vcan"],
    ["a required unit", { ...other, ...wanting("a.service") }, "vcan"],
    [
      "a masked unit",
      { ...enabled("modprobe@vcan.service"), [`${UNITS}/modprobe@vcan.service`]: { link: "/dev/null" } },
      "-vcan",
    ],
    ["an instance", enabled("modprobe@vcan.service"), "vcan"],
    ["an alias", { ...other, ...wanting("b.service"), [`${UNITS}/b.service`]: { link: "a.service" } }, "vcan"],
    ["a socket", { ...other, ...enabled("a.socket", "sockets"), [`${UNITS}/a.socket`]: "[Socket]\n" }, "vcan"],
    [
      "a socket that accepts",
      { ...wanting("a.socket"), [`${UNITS}/a.socket`]: "[Socket]\nAccept=yes", [`${UNITS}/a@.service`]: loads("vcan") },
      "vcan",
    ],
    ["a timer", { ...other, ...wanting("t.timer"), [`${UNITS}/t.timer`]: "[Timer]\nUnit=a.service" }, "vcan"],
    ["a path", { ...other, ...wanting("a.path"), [`${UNITS}/a.path`]: "[Path]\n" }, "vcan"],
    ["a D-Bus alias", { ...other, [`${UNITS}/dbus-org.a.service`]: { link: "a.service" } }, "vcan"],
    [
      "a unit outside the unit folders",
      { "/opt/a.service": loads("vcan"), [`${UNITS}/multi-user.target.wants/a.service`]: { link: "/opt/a.service" } },
      "vcan",
    ],
    [
      "what a service that isn't started wants",
      { ...other, [`${UNITS}/b.service.wants/a.service`]: { link: "../a.service" } },
      "-vcan",
    ],
    ["a drop-in", { ...service(""), [`${UNITS}/own.service.d/a.conf`]: loads("vcan") }, "vcan"],
    ["a drop-in for a prefix", { [`${UNITS}/systemd-.service.d/a.conf`]: loads("vcan") }, "vcan"],
    [
      "a masked drop-in",
      {
        ...service(""),
        "/lib/systemd/system/own.service.d/a.conf": loads("vcan"),
        [`${UNITS}/own.service.d/a.conf`]: "",
      },
      "-vcan",
    ],
    [
      "an environment file",
      { ...service("EnvironmentFile=-/etc/a\nExecStart=modprobe -a $M"), "/etc/a": "M=vcan veth\n" },
      "vcan veth",
    ],
    [
      "a unit that the first boot enables",
      { "/etc/machine-id": null, [`${UNITS}/a.service`]: `${loads("vcan")}[Install]\nWantedBy=multi-user.target` },
      "vcan",
    ],
    [
      "one that a preset disables",
      {
        "/etc/machine-id": null,
        "/etc/systemd/system-preset/00.preset": "disable *",
        [`${UNITS}/a.service`]: `${loads("vcan")}[Install]\nWantedBy=multi-user.target`,
      },
      "-vcan",
    ],
    ["an init script", { "/etc/init.d/a": "modprobe vcan", "/etc/rc3.d/S01a": { link: "../init.d/a" } }, "vcan"],
    [
      "one that is only stopped",
      { "/etc/init.d/a": "modprobe vcan", "/etc/rc3.d/K01a": { link: "../init.d/a" } },
      "-vcan",
    ],
    [
      "one that a unit stands in for",
      { "/etc/init.d/a": "modprobe xfs", "/etc/rc3.d/S01a": { link: "../init.d/a" }, ...other },
      "vcan -xfs",
    ],
    [
      "the same with no systemd",
      { ...NO_SYSTEMD, "/etc/init.d/a": "modprobe xfs", "/etc/rc3.d/S01a": { link: "../init.d/a" }, ...other },
      "xfs -vcan",
    ],
    [
      "busybox's init",
      {
        ...NO_SYSTEMD,
        "/etc/inittab": "::sysinit:/opt/a\n",
        "/opt/a": "modprobe vcan",
        "/etc/init.d/S10b": "modprobe veth",
      },
      "vcan veth",
    ],
    [
      "OpenRC",
      {
        ...NO_SYSTEMD,
        "/etc/runlevels/default/a": { link: "/etc/init.d/a" },
        "/etc/init.d/a": "#!/sbin/openrc-run\ndepend() {\n need b\n}\nstart() { modprobe $m; }",
        "/etc/conf.d/a": "m=vcan",
        "/etc/init.d/b": "#!/sbin/openrc-run\ncommand=/usr/sbin/openvpn\n",
      },
      "vcan tun",
    ],
    ["cron", { ...service("ExecStart=/usr/sbin/cron -f"), "/etc/cron.d/a": "@reboot root modprobe vcan" }, "vcan"],
    ["a script by bare name", { ...rcLocal("sudo own"), "/usr/local/bin/own": "#!/bin/bash\nmodprobe vcan" }, "vcan"],
    [
      "a script beside another",
      {
        ...service("ExecStart=/bin/sh /opt/a"),
        "/opt/a": '. "$(dirname "$0")/b"\nmodprobe $M\n/opt/a',
        "/opt/b": "M=vcan\n. /opt/b",
      },
      "vcan",
    ],
    [
      "a folder of scripts",
      {
        ...rcLocal("run-parts /opt/a\nfor f in /opt/b/*.sh; do $f; done"),
        "/opt/a/1": "modprobe vcan",
        "/opt/b/1.sh": "modprobe veth",
      },
      "vcan veth",
    ],
    [
      "a Python script",
      {
        ...service("ExecStart=/usr/bin/python3 /opt/a.py"),
        "/opt/a.py": '#!/usr/bin/python3\nrun(["modprobe", "vcan"])',
      },
      "vcan",
    ],
    [
      "one with no first line",
      { ...service("ExecStart=/usr/bin/python3 /opt/a.py"), "/opt/a.py": 'run(["modprobe", "vcan"])' },
      "vcan",
    ],
  ])("what starts: %s", (_, files, expected) => {
    expect(expectKept(files, expected).warnings).toEqual([]);
  });

  cases("a script", rcLocal, [
    [
      "# modprobe xfs\necho 'modprobe btrfs' # it's\nif ! /sbin/modprobe -q vcan 2>/dev/null; then :; fi",
      "vcan -xfs -btrfs",
    ],
    ['load() { for m in $M; do "$P" "$m"; done; }\nM="vcan"\nM="$M veth"\nP=$(command -v modprobe)', "vcan veth"],
    ['M=(vcan\n veth)\nfor m in "${M[@]}"; do modprobe $m; done', "vcan veth"],
    [': "${M:=vcan}"\nmodprobe $M; modprobe ${N:-veth}; modprobe gone_long_ago', "vcan veth"],
    ["case $1 in\n start|a) x=$(modprobe vcan) ;;\nesac\ny=`modprobe veth`", "vcan veth"],
    ["cat <<E\nmodprobe xfs\nE\ninsmod /lib/modules/$(uname -r)/kernel/drivers/net/veth.ko", "veth -xfs"],
    ["echo it's\nmodprobe vcan", "vcan"],
    ["RED='\x1b[31m'\r\nmodprobe \\\r\n vcan\r", "vcan"],
    ["modprobe team_mode_$1", "team_mode_random team_mode_broadcast"],
    ["log_and_run modprobe vcan\neval 'modprobe veth'", "vcan veth"],
    [
      "echo bbr >/proc/sys/net/ipv4/tcp_congestion_control\necho bfq | tee /sys/block/sda/queue/scheduler",
      "tcp_bbr bfq",
    ],
    ["mkdir -p $G/functions/acm.usb0\necho ds1307 0x68 >/sys/class/i2c-adapter/i2c-1/new_device", "usb_f_acm"],
  ]);

  test("a module that only the running system can name is a warning", () => {
    expect(survey(rcLocal("while read m; do modprobe $m; done </run/list")).warnings).toEqual([
      "/etc/rc.local:2: only the running system knows which module this loads; name it with --keep",
    ]);
  });

  test("only what will surely be asked for is not optional", () => {
    const { needs } = survey({
      ...service("ExecStart=modprobe vcan\nExecStart=-modprobe veth"),
      ...rcLocal("modprobe tun"),
      "/etc/udev/rules.d/1.rules": 'RUN+="/sbin/modprobe xfs", ENV{SYSTEMD_WANTS}="a.service"',
      [`${UNITS}/a.service`]: loads("btrfs"),
    });
    const told = (what) =>
      needs.filter((need) => need.what === what).map((need) => [sourceText(need.reason), !!need.optional]);
    expect(["vcan", "veth", "tun", "xfs", "btrfs"].flatMap(told)).toEqual([
      [`${UNITS}/own.service:2`, false],
      [`${UNITS}/own.service:3`, true],
      ["/etc/rc.local:2", true],
      ["/etc/udev/rules.d/1.rules:1", true],
      [`${UNITS}/a.service:2`, true],
    ]);
  });

  cases("a udev rule", (text) => ({ "/etc/udev/rules.d/1.rules": text, "/lib/udev/own": "modprobe tun" }), [
    ['ACTION=="add", \\\n RUN{builtin}+="kmod load vcan veth"', "vcan veth"],
    [
      'RUN+="/bin/sh -c \'modprobe -b vcan\'", RUN+="/sbin/modprobe $env{MODALIAS}"\n# RUN+="modprobe xfs"',
      "vcan -xfs",
    ],
    ['IMPORT{program}="own %k"', "tun"],
    ['ATTR{queue/scheduler}=="kyber", ATTR{queue/scheduler}="bfq"', "bfq -kyber_iosched"],
  ]);

  test("a rule for a module's arrival holds only where that module stays", () => {
    expect(survey({}).kept).not.toContain("ppdev");
    expect(survey({}, [{ what: "parport_pc", reason: { kind: "lsmod", from: "a" } }]).kept).toContain("ppdev");
  });

  cases("sysctl", (text) => ({ "/etc/sysctl.d/1.conf": text }), [
    ["net.ipv4.tcp_congestion_control = bbr\nnet.core.default_qdisc=cake", "tcp_bbr sch_cake -tcp_vegas"],
    ["-net/bridge/bridge-nf-call-iptables = 0\nnet.netfilter.nf_conntrack_max=1", "br_netfilter nf_conntrack"],
    [
      "net.ipv4.tcp_congestion_control=reno\nnet.core.default_qdisc=pfifo_fast\nnet.mpls.platform_labels=9",
      "mpls_router",
    ],
  ]);

  test("units that multiply without end are refused", () => {
    const files = { ...enabled("a@1.service"), [`${UNITS}/a@.service`]: "[Unit]\nWants=a@%i1.service a@%i2.service" };
    expect(() => survey(files)).toFailWith(
      /a@\.service:2: the configuration starts or expands to more than can be read/,
    );
  });
});
