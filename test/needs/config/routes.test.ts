import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { enabled, onBothKernels, rcLocal, service, table } from "./kernels.ts";

const UNITS = "/etc/systemd/system";
const script = (lines) => `#!/bin/sh\n${lines}\n`;
const LOAD = script("modprobe vcan");
const LOADS = "[Service]\nExecStart=/sbin/modprobe vcan\n";
const BUS = "/usr/share/dbus-1/system-services/org.a.service";
const GENERATOR = "systemd/system-generators/a";

onBothKernels(({ survey, cases, unclearCases, expectKept }) => {
  const template = {
    [`/usr/lib/${GENERATOR}`]: script('for n in $(names); do ln -s "$T" "$1/b.target.wants/a@$n.service"; done'),
    [`${UNITS}/a@.service`]: "[Service]\nExecStartPre=modprobe veth\nExecStart=/bin/sh /etc/a/%i.sh",
  };
  const generated = { [`/usr/lib/${GENERATOR}`]: script("ln -s /x/a.service $1/"), [`${UNITS}/a.service`]: LOADS };
  const mount = { "/usr/lib/systemd/system/srv-my\\x2ddisk.mount": "[Mount]\nWhat=/dev/vdb\nType=xfs" };
  const users = {
    "/etc/passwd": "pi:x:1000:1000::/srv/pi:/bin/sh\n",
    "/srv/pi/.config/systemd/user/default.target.wants/a.service": { link: "../a.service" },
    "/srv/pi/.config/systemd/user/a.service": "[Service]\nExecStart=%h/load",
    "/srv/pi/load": LOAD,
  };
  const dracut = { "/usr/lib/dracut/modules.d/90a/module-setup.sh": script("installkernel() { instmods -c vcan; }") };
  table([
    [
      "a bus service's unit",
      { [BUS]: "[D-BUS Service]\nSystemdService=a.service", [`${UNITS}/a.service`]: LOADS },
      "vcan",
    ],
    ["a bus service's command", { [BUS]: "[D-BUS Service]\nExec=/opt/a", "/opt/a": LOAD }, "vcan"],
    [
      "a bus service that is off",
      { [BUS]: "[D-BUS Service]\nExec=/opt/a\nSystemdService=dbus-a.service", "/opt/a": LOAD },
      "-vcan",
    ],
    ["a generator's unit", generated, "vcan"],
    ["a masked generator", { ...generated, [`/etc/${GENERATOR}`]: { link: "/dev/null" } }, "-vcan"],
    ["a generator's template, for each of its files", { ...template, "/etc/a/b.sh": "modprobe vcan" }, "vcan veth"],
    ["the same with no file", template, "-veth"],
    [
      "an instance that a script names",
      { ...rcLocal("systemctl start a@$(x).service"), [`${UNITS}/a@.service`]: LOADS },
      "vcan",
    ],
    ["a socket's protocol", { ...enabled("a.socket"), [`${UNITS}/a.socket`]: "[Socket]\nSocketProtocol=sctp" }, "sctp"],
    ["the mounts above a path", { ...mount, ...service("[Unit]\nRequiresMountsFor=/a /srv/my-disk/b") }, "xfs"],
    ["the mount of a working directory", { ...mount, ...service("WorkingDirectory=/srv/my-disk") }, "xfs"],
    ["a mount that nothing uses", { ...mount, ...service("WorkingDirectory=/srv") }, "-xfs"],
    [
      "what an alias wants",
      {
        ...service(""),
        [`${UNITS}/b.service`]: { link: "own.service" },
        [`${UNITS}/b.service.wants/modprobe@veth.service`]: { link: "/lib/systemd/system/modprobe@.service" },
        [`${UNITS}/b.service.d/a.conf`]: LOADS,
      },
      "vcan veth",
    ],
    ["a user who lingers", { ...users, "/var/lib/systemd/linger/pi": "" }, "vcan"],
    ["one who does not", users, "-vcan"],
    ["an init that is a script", { "/usr/sbin/init": script("modprobe vcan\nexec /lib/systemd/systemd") }, "vcan"],
    ["an init script that no runlevel has", { "/usr/sbin/init": "\x7fELF\0", "/etc/init.d/a": LOAD }, "-vcan"],
    ["an initramfs's own init", { "/init": LOAD }, "vcan"],
    ["OpenWrt's lists", { "/etc/modules.d/10-a": "vcan\nveth x=1\nnot_here" }, "vcan veth"],
    [
      "the image's initramfs hook",
      { "/etc/initramfs-tools/hooks/a": script("M='vcan veth'\nmanual_add_modules $M\nmount -t xfs a b") },
      "vcan veth -xfs",
    ],
    [
      "a package's",
      { "/usr/share/initramfs-tools/hooks/a": script("force_load vcan x=1\nmanual_add_modules xfs") },
      "vcan -xfs",
    ],
    ["a script in the initramfs", { "/etc/initramfs-tools/scripts/init-bottom/a": LOAD }, "vcan"],
    [
      "a dracut module that is asked for",
      { ...dracut, "/etc/dracut.conf.d/a.conf": 'add_dracutmodules+=" a "' },
      "vcan",
    ],
    [
      "one that is not dracut's",
      { ...dracut, "/var/lib/dpkg/info/dracut-core.list": "/usr/lib/dracut/modules.d/90b" },
      "vcan",
    ],
    ["one that is", { ...dracut, "/var/lib/dpkg/info/dracut-core.list": "/usr/lib/dracut/modules.d/90a" }, "-vcan"],
    [
      "a partition made at boot",
      { "/usr/lib/repart.d/1.conf": "[Partition]\nFormat=xfs\nEncrypt=key-file" },
      "xfs dm_crypt",
    ],
    ["one in the clear", { "/etc/repart.d/1.conf": "[Partition]\nType=esp\nEncrypt=off" }, "vfat -dm_crypt"],
    ["a root of any type", { "/etc/fstab": "/dev/root / auto ro" }, "squashfs -udf -xfs"],
    ["the same with a filesystem's tools", { "/etc/fstab": "/dev/root / auto ro", "/usr/sbin/fsck.xfs": "" }, "xfs"],
    [
      "a connection whose sections tell its type",
      { ...rcLocal("NetworkManager"), "/etc/NetworkManager/system-connections/a": "[connection]\nid=a\n[vlan]\nid=5" },
      "8021q -vxlan",
    ],
    [
      "a udev rule after a comment that ends in a backslash",
      { "/etc/udev/rules.d/1.rules": '# a \\\nRUN+="modprobe vcan"' },
      "vcan",
    ],
  ])("%s", (_, files, expected) => {
    expect(expectKept(files, expected).warnings).toEqual([]);
  });

  const daemon = ([command, path, text]) => ({ ...rcLocal(command), "/opt/load": LOAD, [path]: text });
  cases("a job or a hook", daemon, [
    [["cron", "/etc/crontab", "M=vcan\n*/5 * * * 1-5 root modprobe $M\n@daily root modprobe veth"], "vcan veth"],
    [["cron", "/var/spool/cron/crontabs/pi", "0 0 1 1 * /opt/load >/tmp/$(date +\\%s)"], "vcan"],
    [["true", "/etc/cron.d/a", "* * * * * root /opt/load"], "-vcan"],
    [["busybox crond -c /opt/tabs", "/opt/tabs/root", "* * * * * /opt/load"], "vcan"],
    [["anacron -s", "/etc/anacrontab", "@monthly 15 job cd / && run-parts --report /opt"], "vcan"],
    [["pon a", "/etc/ppp/ipv6-up.d/a", LOAD], "vcan"],
    [["pppd call a", "/etc/ppp/ip-up.d/a.dpkg-old", LOAD], "-vcan"],
    [["openvpn --cd /opt --config a.ovpn", "/opt/a.ovpn", '# up /x\nroute-up "./load a"'], "vcan"],
    [["openvpn --up 'modprobe vcan'", "/opt/a", ""], "vcan"],
    [["NetworkManager", "/usr/lib/NetworkManager/dispatcher.d/pre-up.d/a", LOAD], "vcan"],
    [["networkd-dispatcher", "/etc/networkd-dispatcher/off.d/a", LOAD], "vcan"],
    [["dhclient eth0", "/etc/dhcp/dhclient-exit-hooks.d/a", "modprobe vcan"], "vcan"],
    [["dhcpcd", "/etc/dhcpcd.exit-hook", "modprobe vcan"], "vcan"],
    [["acpid", "/etc/acpi/events/a", "event=button\naction=/opt/load %e"], "vcan"],
    [
      ["keepalived", "/etc/keepalived/keepalived.conf", 'vrrp_instance a {\n notify_master "/opt/load up" root\n}'],
      "vcan",
    ],
    [["inetd", "/etc/inetd.conf", "a stream tcp nowait root /usr/sbin/tcpd /opt/load"], "vcan"],
    [["xinetd", "/etc/xinetd.d/a", "service a {\n server = /opt/load\n}"], "vcan"],
    [["supervisord", "/etc/supervisor/conf.d/a.conf", "[program:a]\ncommand=/opt/load"], "vcan"],
    [["mdev -s", "/etc/mdev.conf", "sd.* 0:0 660 @/opt/load"], "vcan"],
  ]);

  const rotation = (lines) => `/var/log/a.log {\n weekly\n${lines}\n}`;
  const apt = (text) => ["apt-get update", "/etc/apt/apt.conf.d/99a", text];
  cases("a command that waits for an event", daemon, [
    [["logrotate a", "/etc/logrotate.d/a", rotation("postrotate\n  M=vcan\n  modprobe $M\nendscript")], "vcan"],
    [["logrotate a", "/etc/logrotate.d/a", rotation("prerotate\n true\nendscript\nmodprobe vcan")], "-vcan"],
    [["true", "/etc/logrotate.d/a", rotation("lastaction\n modprobe vcan\nendscript")], "-vcan"],
    [apt('DPkg::Pre-Invoke {"true"; "modprobe vcan";};'), "vcan"],
    [apt('APT { Update { Post-Invoke-Success {\n// a\n"/opt/load"; }; }; };'), "vcan"],
    [apt('DPkg::Post-Invoke:: "modprobe vcan";\nA::B "modprobe veth";'), "vcan -veth"],
    [apt('/* DPkg::Pre-Invoke {"/opt/load";}; */\n//DPkg::Pre-Invoke "/opt/load";'), "-vcan"],
    [["true", "/etc/pam.d/sshd", "session optional pam_exec.so quiet log=/tmp/a /sbin/modprobe vcan"], "vcan"],
    [["true", "/etc/pam.d/sshd", "#session optional pam_exec.so /opt/load"], "-vcan"],
    [["sshd", "/etc/ssh/sshd_config.d/a.conf", "Match User a\n  forcecommand sudo modprobe vcan"], "vcan"],
    [["sshd", "/etc/ssh/sshrc", "modprobe vcan"], "vcan"],
    [["sshd", "/root/.ssh/authorized_keys", 'no-pty,command="sh -c \\"modprobe vcan\\"" ssh-ed25519 AAAA a'], "vcan"],
    [["dropbear", "/home/a/.ssh/authorized_keys", 'command="/opt/load" ssh-rsa AAAA'], "vcan"],
    [["true", "/root/.ssh/authorized_keys", 'command="/opt/load" ssh-rsa AAAA'], "-vcan"],
    [["true", "/etc/sysctl.d/a.conf", "kernel.core_pattern = |/opt/load %p %e"], "vcan"],
    [["true", "/etc/sysctl.d/a.conf", "kernel.core_pattern = /opt/load"], "-vcan"],
  ]);

  test("an unknown program behind such a command is no warning, nor are its own hooks", () => {
    const files = {
      ...daemon(["logrotate a", "/etc/logrotate.d/a", rotation("postrotate\n acmed\nendscript")]),
      ...{ "/usr/sbin/acmed": "\x7fELF", "/etc/acmed.conf": "hook = /usr/lib/acme/hook" },
      ...{ "/usr/lib/acme/hook": script("modprobe vcan; other"), "/usr/bin/other": "\x7fELF" },
    };
    expect(Object.keys(expectKept(files, "vcan").unknown)).toEqual([]);
    expect(Object.keys(survey({ ...files, ...rcLocal("logrotate a; acmed") }).unknown)).toContain("/usr/bin/other");
  });

  table([
    ["/sbin/modprobe *", 1],
    ["/bin/true, /usr/sbin/modprobe", 1],
    ["/sbin/insmod -f *", 1],
    ["/sbin/modprobe -r *", 0],
    ["/sbin/modprobe vcan *", 0],
    ["/sbin/modprobe nf_nat*", 0],
    ["ALL, !/sbin/modprobe", 0],
  ])("sudoers that allows %j gives %j warnings", (commands, count) => {
    const { warnings } = survey({ "/etc/sudoers.d/a": `# a\nwww ALL=(root) NOPASSWD: ${commands}` });
    expect(warnings).toEqual(Array(count).fill(expect.stringMatching(/^.etc.sudoers.d.a:2: this lets \w+ load any/)));
  });

  test("ifup starts the DHCP client", () => {
    const files = { "/etc/network/interfaces": "iface a inet dhcp", "/etc/udhcpc/default.script": LOAD };
    expectKept({ ...rcLocal("ifup -a"), ...files }, "vcan");
  });

  cases("a hook of a daemon that no table has", (row) => ({ ...daemon(row), "/usr/sbin/acmed": "\x7fELF" }), [
    [["acmed", "/etc/acme/up.d/a", LOAD], "vcan"],
    [["acmed", "/etc/acmed.conf", 'on_event = "/opt/load"'], "vcan"],
    [["acmed -c /srv/site", "/srv/site", "hook: /opt/load"], "vcan"],
    [["acmed", "/etc/acmed.conf", "# on_event = /opt/load"], "-vcan"],
  ]);

  table([
    ['SUBSYSTEM=="bluetooth", RUN+="/opt/load"', false],
    ['SUBSYSTEMS=="bluetooth|rfkill", ENV{SYSTEMD_WANTS}+="a@%k.service"', false],
    ['SUBSYSTEM!="bluetooth", GOTO="end"\nRUN{builtin}+="kmod load vcan"\nLABEL="end"', false],
    ['SUBSYSTEM!="bluetooth", GOTO="end"\nLABEL="end"\nRUN+="/opt/load"', true],
    ['SUBSYSTEM=="bluetooth|net", RUN+="/opt/load"', true],
    ['SUBSYSTEM=="bluetooth", RUN+="/opt/load"\nKERNEL=="a", RUN+="/opt/load"', true],
    ['SUBSYSTEM=="ieee80211", RUN+="/opt/load"\nSUBSYSTEM=="bluetooth", RUN+="/opt/load"', false],
  ])("a udev rule counts where its device can appear: %j", (rules, always) => {
    const files = { "/etc/udev/rules.d/1.rules": rules, "/opt/load": LOAD, [`${UNITS}/a@.service`]: LOADS };
    const keeps = (what) => survey(files, [{ what, reason: { kind: "lsmod", from: "a" } }]).kept.includes("vcan");
    expect([keeps("dummy"), keeps("bluetooth")]).toEqual([always, true]);
  });

  const cloud = (text) => ({ "/usr/bin/cloud-init": "\x7fELF", "/etc/cloud/cloud.cfg.d/1.cfg": text });
  const packed = gzipSync("veth\n").toString("base64");
  cases("cloud-init", cloud, [
    ["mounts:\n- [a:/b, /b, nfs4]\n- [swap, null]\nfs_setup:\n- filesystem: xfs", "nfsv4 xfs -udf"],
    ["runcmd:\n- [modprobe, vcan]\n- |\n  ip link add a type veth", "vcan veth"],
    ["network:\n  version: 1\n  config:\n  - {type: bridge}\n  - {type: physical}", "bridge -bonding"],
    ["network:\n  tunnels:\n    a: {mode: vxlan}", "vxlan"],
    ["write_files:\n- {path: /opt/a, content: modprobe vcan}\nruncmd: [sh /opt/a]", "vcan"],
    [
      `write_files:\n- {path: /etc/modules-load.d/a.conf, encoding: gz+b64, content: ${packed}}\n- {path: /etc}`,
      "veth",
    ],
  ]);
  unclearCases("cloud-init", cloud, [["a: 1\nb: [", "xfs vxlan", "1.cfg:2: it is not YAML"]]);

  test("cloud-init that is switched off does nothing", () => {
    expectKept({ ...cloud("bootcmd: [modprobe vcan]"), "/etc/cloud/cloud-init.disabled": "" }, "-vcan");
  });

  unclearCases("a system extension", (path) => ({ ...rcLocal("systemd-sysext merge"), [path]: "" }), [
    ["/var/lib/extensions/a.raw", "overlay erofs dm_verity", "a.raw: what this extension starts is not read"],
    ["/etc/extensions/a/usr/b", "overlay -erofs", "/etc/extensions/a: what"],
  ]);
});
