import { expect, test } from "vitest";
import { enabled, onBothKernels, rcLocal, service, table } from "./kernels.ts";

const script = (lines) => `#!/bin/sh\n${lines}\n`;
const LOAD = script("modprobe vcan");
const PI = { "/etc/passwd": "root:x:0:0::/root:/bin/sh\npi:x:1000:1000::/srv/pi:/bin/sh\n" };
const HOMES = { ...PI, "/srv/pi/a": LOAD, "/root/a": script("modprobe veth") };
const XFS = "/dev/vdb /data xfs defaults 0 0";
const cron = (path, text) => ({ ...service("ExecStart=/usr/sbin/cron"), [path]: text });

onBothKernels(({ survey, cases, expectKept }) => {
  const quietly = (title, rows) =>
    table(rows)(`${title}: %s`, (_, files, expected) => expect(expectKept(files, expected).warnings).toEqual([]));

  cases("a home", (lines) => ({ ...rcLocal(lines), ...HOMES }), [
    ["~/a", "veth -vcan"],
    ['"$HOME/a"', "veth -vcan"],
    ["cd; ./a", "veth -vcan"],
    ["A=~pi/a; $A", "vcan -veth"],
    ["su - pi -c '~/a'", "vcan -veth"],
    ["su -c ./a pi", "vcan -veth"],
    ["sudo -u pi sh -c '. $HOME/a'", "vcan -veth"],
  ]);

  quietly("a home, in", [
    ["a user's crontab", { ...HOMES, ...cron("/var/spool/cron/crontabs/pi", "@reboot ./a") }, "vcan -veth"],
    ["cron.d", { ...HOMES, ...cron("/etc/cron.d/a", "0 0 * * * pi ~/a") }, "vcan -veth"],
    ["a unit's folder", { ...HOMES, ...service("User=pi\nWorkingDirectory=~\nExecStart=/bin/sh a") }, "vcan -veth"],
    ["a unit's command", { ...HOMES, ...service("User=1000\nExecStart=/bin/sh -c '$HOME/a'") }, "vcan -veth"],
    ["a login with no password", { ...PI, "/srv/pi/.profile": LOAD, ...service("ExecStart=agetty -a pi 1") }, "vcan"],
    ["a login by hand", { ...PI, "/srv/pi/.profile": LOAD, ...service("ExecStart=agetty 1") }, "vcan"],
    ["an X session", { "/root/.xinitrc": "modprobe vcan", ...rcLocal("startx") }, "vcan"],
  ]);

  cases(
    "a path that is known in part",
    (lines) => ({ ...rcLocal(lines), "/opt/a-1/bin/go": LOAD, "/usr/sbin/other": LOAD }),
    [
      ["/opt/a-$(version)/bin/go", "vcan"],
      ['"$A_HOME/bin/go"', "vcan"],
      ["exec nice sh /opt/a-1/bin/$(board)", "vcan"],
      [". /opt/$(hostname)/bin/go", "vcan"],
      ["$(tools)/other", "vcan"],
    ],
  );

  cases("code that is handed on", (lines) => ({ ...rcLocal(lines), "/opt/a/go": LOAD }), [
    ["trap 'modprobe vcan' EXIT", "vcan"],
    ["echo 'modprobe vcan' | at now", "vcan"],
    ["sh <<'E'\nm=vcan\nmodprobe $m\nE", "vcan"],
    ["awk 'BEGIN { system(\"modprobe vcan\") }'", "vcan"],
    ["echo 'try modprobe vcan'", "-vcan"],
    ["find /opt/a -name 'g*' -exec {} \\;", "vcan"],
    ["find /opt/a -type f | while read f; do $f; done", "vcan"],
    ["tmux new -d 'cd /opt/a; ./go'", "vcan"],
    ["chroot /opt /a/go", "vcan"],
    ["sh </opt/a/go", "vcan"],
    ["cat /opt/a/go | bash", "vcan"],
    ["at -f /opt/a/go now", "vcan"],
    ["python3 <<E\nos.system('modprobe vcan')\nE", "vcan"],
    ["(crontab -l; echo '@reboot /opt/a/go') | crontab -; cron", "vcan"],
    ["IFS=,; M=vcan,veth; for m in $M; do modprobe $m; done", "vcan veth"],
    ["modprobe -a v{can,eth} x{1,2}", "vcan veth"],
    ["$SUDO modprobe vcan", "vcan"],
    ["do_a() { modprobe vcan; }; what=$(pick); do_$what", "vcan"],
  ]);

  const children = { "/opt/a": script("/opt/b"), "/opt/b": script("$RUN vcan"), "/usr/local/bin/c.sh": "RUN=modprobe" };
  cases("a variable that a child inherits", (lines) => ({ ...rcLocal(lines), ...children }), [
    ["export RUN=/sbin/modprobe; /opt/a", "vcan"],
    ["RUN=modprobe; export RUN; /opt/a", "vcan"],
    ["RUN=modprobe /opt/a", "vcan"],
    ["env RUN=modprobe /opt/a", "vcan"],
    ["set -a; . c.sh; /opt/a", "vcan"],
    ["RUN=modprobe; /opt/a", "-vcan"],
  ]);

  cases("a tool", rcLocal, [
    ["mount.nfs4 a:/b /c", "nfsv4 -cifs"],
    ["ip route change default via 10.0.0.1 congctl bbr", "tcp_bbr"],
    ["ip link set sit0 up", "sit"],
    ["ifconfig dummy0 10.0.0.1", "dummy"],
    ["ifconfig eth0 up", "-dummy"],
    ["echo overlayroot=tmpfs >/etc/overlayroot.conf", "overlay"],
  ]);

  table([
    ["/var/lib/a/go", service("ExecStart=/var/lib/a/go")],
    ["/tmp/a", rcLocal("wget -O /tmp/a $url; sh /tmp/a")],
    ["/data/a.sh", rcLocal(". /data/a.env; . /data/a.sh")],
    ["/data/a.d", rcLocal("run-parts /data/a.d /etc/absent.d")],
  ])("%s is not in the image, and so is unknown", (path, files) => {
    expect(Object.keys(survey(files).unknown)).toEqual([path]);
  });

  cases("a file of the kernel", rcLocal, [
    ["cat /dev/net/tun", "tun"],
    ["cd /proc/sys/net/ipv4; echo bbr >tcp_congestion_control", "tcp_bbr"],
    ["cd /sys/block/$disk/queue && echo bfq >scheduler", "bfq"],
    ["cd $gadget/functions; mkdir acm.0", "usb_f_acm"],
    ["echo 'no /dev/net/tun'", "-tun"],
    ["echo 8192 >/sys/module/nf_conntrack/parameters/hashsize", "nf_conntrack"],
  ]);

  const templates = {
    "/opt/a/etc/fstab": XFS,
    "/opt/a/m.conf": "vcan",
    "/opt/a/b.service": "[Service]\nExecStart=modprobe vcan",
  };
  cases("a file that a script writes", (lines) => ({ ...rcLocal(lines), ...templates }), [
    [`echo '${XFS}' >>/etc/fstab`, "xfs"],
    [`echo '${XFS}' >>/var/log/a`, "-xfs"],
    ["echo vcan | sudo tee -a /etc/modules", "vcan"],
    ["{ echo vcan; echo veth; } >/etc/modules-load.d/a.conf", "vcan veth"],
    ["for m in vcan veth; do echo $m; done >>/etc/modules", "vcan veth"],
    ["sed -i '$ a vcan' /etc/modules", "vcan"],
    ["sed s/vdb/$disk/ /opt/a/etc/fstab >>/etc/fstab", "xfs"],
    ["install -m 644 /opt/a/m.conf /etc/modules-load.d/", "vcan -xfs"],
    ["cp -a /opt/a/. /", "xfs -vcan"],
    ["cd /opt/a; cp -r etc /", "xfs"],
    ["ln -s /opt/a/b.service /etc/systemd/system/; systemctl start b", "vcan"],
    ["systemctl enable --now /opt/a/b.service", "vcan"],
    ["cat >/run/go <<'E'\n#!/bin/sh\nmodprobe vcan\nE\n/run/go", "vcan"],
  ]);

  quietly("a unit's setting", [
    ["ExecSearchPath", { ...service("ExecSearchPath=/opt/a\nExecStart=go"), "/opt/a/go": LOAD }, "vcan"],
    [
      "TCPCongestion",
      { ...enabled("a.socket"), "/etc/systemd/system/a.socket": "[Socket]\nTCPCongestion=bbr" },
      "tcp_bbr",
    ],
  ]);

  const page = { "/usr/lib/cgi-bin/a": LOAD };
  const volume = "volumes:\n  a:\n    driver_opts:\n      type: 'cifs'";
  quietly("what is started for someone else", [
    ["sudoers", { "/etc/sudoers.d/a": "www ALL=(root) NOPASSWD: /bin/ip *, /opt/a *", "/opt/a": LOAD }, "vcan"],
    ["a page", { ...page, ...service("ExecStart=/usr/sbin/lighttpd") }, "vcan"],
    ["a page with no server", page, "-vcan"],
    ["a root of its own", { ...service("RootDirectory=/opt/j\nExecStart=/bin/a"), "/opt/j/bin/a": LOAD }, "vcan"],
    ["a volume", { ...rcLocal("cd /a; docker compose up"), "/a/compose.yaml": volume }, "cifs"],
    ["a volume of the engine", { ...rcLocal("dockerd"), "/opt/a/docker-compose.yml": volume }, "cifs"],
    ["a volume with no engine", { "/opt/a/docker-compose.yml": volume }, "-cifs"],
    ["a volume by command", rcLocal("docker volume create --opt type=nfs a"), "nfsv4"],
    ["a right that is dropped", rcLocal("docker run --cap-drop NET_ADMIN --device /dev/net/tun a"), "tun"],
  ]);

  cases("nmcli", rcLocal, [
    ["nmcli con add type vlan dev eth0 id 5", "8021q -bonding"],
    ["nmcli c mod a ipv4.method shared", "nft_masq"],
    ["nmcli dev wifi hotspot", "nft_masq"],
    ["nmcli -f type con show", "-8021q"],
  ]);

  table([
    ["apt-get -y -o A=b install a", "installs software"],
    ["sudo dpkg -i /opt/a.deb", "installs software"],
    ["curl -s $url | sh", "installs software"],
    ['bash -c "$(wget -O- $url)"', "installs software"],
    ["docker run --cap-drop ALL --cap-add NET_ADMIN a", "this container"],
    ["podman run --privileged a", "this container"],
    ["P=$(pick); $P go", "which program"],
    ['"$A_HOME/bin/absent"', "which program"],
  ])("what only the device knows is a warning: %j", (line, warning) => {
    expect(survey(rcLocal(line)).warnings).toEqual([expect.stringMatching(`rc.local:2: .*${warning}`)]);
  });

  test("backups of an application are no reason to refuse the image", () => {
    const data = Object.fromEntries(Array.from({ length: 250 }, (_, n) => [`/opt/a/${n}`, `data ${n}`.repeat(7000)]));
    expectKept({ ...data, ...rcLocal("for n in 1 2 3 4; do cp -r /opt/a /opt/old$n; done; modprobe vcan") }, "vcan");
  });

  test("a script that may be a package's is not blamed for the names that it works out", () => {
    const files = { ...cron("/etc/cron.d/a", "@daily root /etc/a/job"), "/etc/a/job": script("P=$(pick); $P go") };
    expect(survey(files).warnings).toEqual([]);
  });
});
