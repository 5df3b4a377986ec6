// What is started is followed, whatever its name and however it is reached, or else there is a warning.
import { expect, test } from "vitest";
import { enabled, onBothKernels, rcLocal, service, table } from "./kernels.ts";

const script = (lines) => `#!/bin/sh\n${lines}\n`;
const LOAD = script("modprobe vcan");
const PROGRAM = "\x7fELF\0";
const many = (count, each, between = " ") => Array.from({ length: count }, (_, index) => each(index)).join(between);
const udev = (text) => ({ "/etc/udev/rules.d/1.rules": text });
const cron = (line) => ({ ...service("ExecStart=/usr/sbin/cron"), "/etc/cron.d/a": `@reboot root ${line}` });
/** A package's service, which runs a package's script. */
const packaged = (lines) => ({
  ...enabled("a.service"),
  "/lib/systemd/system/a.service": "[Service]\nExecStart=/usr/lib/a/init start",
  "/usr/lib/a/init": script(lines),
});

onBothKernels(({ survey, cases, expectKept }) => {
  const quietly = (title, rows) =>
    table(rows)(`${title}: %s`, (_, files, expected) => expect(expectKept(files, expected).warnings).toEqual([]));

  const PATHS = ["My App/run", "größe/run", "a[1]/run", "R&D (new)/run", "a\u3000b/run", `${"a/".repeat(20)}run`];
  const WAYS = {
    "a unit": (path) => service(`ExecStart="${path}" -v`),
    "a unit's wrapper": (path) => service(`ExecStart=/usr/bin/env A=1 "${path}" install`),
    "a script": (path) => rcLocal(`'${path}'`),
    "a script's backslashes": (path) => rcLocal(`nice ${path.replace(/[ &()[\]]/g, "\\$&")}`),
    "a shell": (path) => rcLocal(`sh "${path}"`),
    udev: (path) => udev(`RUN+="'${path}' %k"`),
    cron: (path) => cron(`"${path}"`),
  };
  table(Object.keys(WAYS).flatMap((way) => PATHS.map((path) => [way, `/data/${path}`])))(
    "%s runs %s, which is followed, or unknown if the image lacks it",
    (way, path) => {
      expectKept({ ...WAYS[way](path), [path]: LOAD }, "vcan");
      expect(Object.keys(survey(WAYS[way](path)).unknown)).toEqual([path]);
    },
  );

  const odd = { "/opt/My App/zähler": LOAD };
  quietly("an odd name", [
    ["a unit's escapes", { ...odd, ...service(String.raw`ExecStart=/opt/My\sApp/z\xc3\xa4hler`) }, "vcan"],
    ["a unit has no shell", { "/opt/R&D(1)/a": LOAD, ...service("ExecStart=/opt/R&D(1)/a") }, "vcan"],
    ["a name of its own", { ...odd, ...service('ExecStart=@"/opt/My App/zähler" a') }, "vcan"],
    ["on the search path", { "/usr/local/bin/zähler": LOAD, ...rcLocal("zähler") }, "vcan"],
    ["a hook among arguments", { ...odd, ...rcLocal("any --on='/opt/My App/zähler'") }, "vcan"],
    ["a folder of scripts", { "/opt/a[1]/b": LOAD, ...rcLocal("run-parts '/opt/a[1]'") }, "vcan"],
    [
      "a hook in settings",
      { ...odd, "/opt/b": PROGRAM, "/etc/b.conf": "on = /opt/My App/zähler", ...rcLocal("/opt/b") },
      "vcan",
    ],
    [
      "pam_exec",
      { ...odd, "/etc/pam.d/a": `session optional pam_exec.so ${"quiet ".repeat(20)}[/opt/My App/zähler]` },
      "vcan",
    ],
    [
      "one Latin-1 byte",
      {
        ...odd,
        "/etc/rc.local": Buffer.concat([Buffer.from("# f\xfcr\n", "latin1"), Buffer.from("'/opt/My App/zähler'\n")]),
      },
      "vcan",
    ],
  ]);

  cases("a long command", (lines) => ({ ...rcLocal(lines), "/opt/go": LOAD }), [
    [`env ${many(70, (n) => `V${n}=1`)} /opt/go`, "vcan"],
    [`any ${many(70, (n) => `-${n}`)} /opt/go`, "vcan"],
    ["start-stop-daemon --start --exec /opt/go -- --stop", "vcan"],
    [`${"nice ".repeat(12)}/opt/go`, "vcan"],
    [`all() { while [ $# -gt 0 ]; do modprobe $1; shift; done; }; all ${many(20, (n) => `m${n}`)} vcan`, "vcan"],
    [`{ ${many(300, (n) => `echo '# ${n}';`)} echo vcan; } >/etc/modules-load.d/a.conf`, "vcan"],
    [`for d in ${many(20, (n) => `null${n}`)} net/tun; do cat /dev/$d; done`, "tun"],
    [`modprobe -a {${many(99, (n) => `m${n}`, ",")},vcan}`, "vcan"],
    [`M=(veth # a (b)\n ${many(999, (n) => `mod${n}`)} vcan); modprobe -a "\${M[@]}"`, "veth vcan"],
    [
      `for a in ${many(20, (n) => `::${n}`)}; do for p in ${many(20, String)}; do iptables -A a -s $a --dport $p -j LOG; done; done`,
      "xt_LOG",
    ],
  ]);

  const chain = (count) =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => [`/opt/${n}.sh`, `. /opt/${n + 1}.sh`]));
  const seventeen = (name) => `for ${name} in ${many(17, (n) => `${name}${n}`)}; do`;
  table([
    ["pairs of values", rcLocal(`${seventeen("a")} ${seventeen("b")} modprobe "$a$b"; done; done`), "which module"],
    ["values", rcLocal(`for s in ${many(300, (n) => `s${n}`)}; do systemctl start $s; done`), "which program"],
    ["braces", rcLocal(`modprobe -a ${"{a,b}".repeat(10)}`), "which module"],
    ["wrappers", rcLocal(`${"nice ".repeat(20)}/opt/go`), "over 16 wrappers"],
    ["substitutions", rcLocal(`a=${"$(echo ".repeat(40)}${")".repeat(40)}`), "substitutions over 32 deep"],
    ["sourced files", { ...rcLocal(". /opt/0.sh"), ...chain(40) }, "sourced files over 32 deep"],
    ["files that fit", { ...rcLocal("sh /opt/$(pick).sh"), ...chain(40) }, "over 32 files fit /opt/*.sh"],
    ["exports", rcLocal(many(600, (n) => `export V${n}=1`, "\n")), "over 512 exports"],
    ["copies", { ...rcLocal("cp -r /opt/. /etc"), ...chain(300) }, "over 256 copied files"],
    ["a large copy", { ...rcLocal("cp /opt/m /etc/modules"), "/opt/m": "vcan\n".repeat(60_000) }, "256 KiB"],
  ])("a cap on %s warns", (_, files, warning) => {
    expect([...new Set(survey(files).warnings)]).toEqual([expect.stringContaining(warning)]);
  });

  cases("a shell's own means", rcLocal, [
    ["alias m='modprobe -q'\nm vcan", "vcan"],
    ["alias m=modprobe n='m -a'\nn vcan veth", "vcan veth"],
    ["a=x/vcan.ko.xz; b=${a##*/}; modprobe ${b%%.*}", "vcan"],
    ["a=veth; modprobe ${b:-$a}; modprobe ${a:+vcan}", "vcan veth"],
    ["a_module=vcan; k=a; eval m=\\$${k}_module; modprobe $m", "vcan"],
    ["m=vcan; eval 'modprobe $m'", "vcan"],
  ]);

  const people = { "/etc/passwd": "pi:x:1000:1000::/home/pi:/bin/bash\nd:x:9:9::/srv/d:/usr/sbin/nologin\n" };
  cases("a login", ([path, text]) => ({ ...people, [path]: text }), [
    [["/etc/profile.d/a.sh", "modprobe vcan; modprobe $(pick)"], "vcan"],
    [["/root/.bash_profile", "modprobe vcan"], "vcan"],
    [["/home/pi/.bash_aliases", "alias can='sudo ip link add type vcan'"], "vcan"],
    [["/home/pi/.config/labwc/autostart", "modprobe vcan &"], "vcan"],
    [["/home/pi/.config/autostart/a.desktop", "[Desktop Entry]\nExec=modprobe vcan"], "vcan"],
    [["/srv/d/.profile", "modprobe vcan"], "-vcan"],
  ]);

  table([
    ["too large to read", Buffer.concat([Buffer.from(LOAD), Buffer.alloc(20e6, "a\xff\0", "latin1")]), ""],
    ["with an archive", Buffer.concat([Buffer.from(LOAD), Buffer.alloc(4000, "\0\nmodprobe $(a)\n")]), "vcan"],
    ["with base64", LOAD + `${"QUJD".repeat(19)}\n`.repeat(8000), "vcan"],
  ])("a self-extractor %s is an unknown program", (_, content, expected) => {
    const { unknown, warnings } = expectKept(
      { ...rcLocal("sh /opt/driver.run"), "/opt/driver.run": content },
      expected,
    );
    expect([Object.keys(unknown), warnings]).toEqual([["/opt/driver.run"], []]);
  });

  const tools = Object.fromEntries(["make", "python3", "perl"].map((name) => [`/usr/bin/${name}`, PROGRAM]));
  const code = {
    "/opt/a/Makefile": "all:\n",
    "/opt/a/b.mk": "all:\n",
    "/opt/a/pkg/__main__.py": "",
    "/opt/a/c.py": "",
  };
  table([
    ["make -C /opt/a all", "/opt/a/Makefile"],
    ["cd /opt; make -j2 --directory=a -f b.mk", "/opt/a/b.mk"],
    ["cd /opt/a && sudo make", "/opt/a/Makefile"],
    ["make -C /data/b", "/data/b/Makefile"],
    ["cd /opt/a; python3 -m pkg", "/opt/a/pkg/__main__.py"],
    ["PYTHONPATH=/opt/a python3 -um c", "/opt/a/c.py"],
    ["python3 - </opt/a/c.py", "/opt/a/c.py"],
  ])("the unknown program of %j is its code", (line, path) => {
    expect(Object.keys(survey({ ...tools, ...code, ...rcLocal(line) }).unknown)).toEqual([path]);
  });

  const daemons = { "/usr/lib/a/one": PROGRAM, "/usr/lib/a/two": PROGRAM };
  table([
    ['start() { eval args="\\$${1}_options"; cmd="$wrap /usr/lib/a/$1 $args"; eval "$cmd"; }\nstart one', ["one"]],
    ['for d in one-1 two; do bin=/usr/lib/a/${d%-*}; $all $wrap "$bin" -d; done', ["one", "two"]],
    ["/usr/lib/a/two; $(cat /run/hook)", ["two"]],
    ['start() { sleep 1; }; "$1"', []],
  ])("a package's launcher is followed: %j", (lines, names) => {
    const { unknown, warnings } = survey({ ...packaged(lines), ...daemons });
    expect([Object.keys(unknown), warnings]).toEqual([names.map((name) => `/usr/lib/a/${name}`), []]);
  });

  table([['mkdir /run/a; exec "$DAEMON"'], ['eval "$(cat /run/a)"'], ["sleep 1; /usr/lib/a/$(pick)"], ["sh $X"]])(
    "a unit that reaches no program warns: %j",
    (lines) => {
      expect(survey(packaged(lines)).warnings).toEqual([
        expect.stringMatching(
          /^\/usr\/lib\/a\/init:2: .* and \/(usr\/)?lib\/systemd\/system\/a.service leads to no other/,
        ),
      ]);
    },
  );

  cases("the devices' own aliases", rcLocal, [
    ["find /sys/ -name modalias -print0 | \\\n xargs -0 sort -u | tr '\\n' '\\0' |\n xargs -0 modprobe -abq", "-vcan"],
    ["for f in /sys/bus/*/devices/*/modalias; do modprobe $(cat $f); done", "-vcan"],
    ["grep -h MODALIAS /sys/bus/*/devices/*/uevent | cut -d= -f2 | while read a; do modprobe $a; done", "-vcan"],
  ]);

  test("the script that carries out /etc/modules hides nothing, by whatever link it is run", () => {
    const files = { "/etc/init.d/kmod": script("modprobe $(list)"), "/etc/rcS.d/S01kmod": { link: "../init.d/kmod" } };
    expect(survey({ ...files, ...rcLocal("/etc/rcS.d/S01kmod") }).warnings).toEqual([]);
  });

  test("mdev loads what the hardware names", () => {
    const files = {
      ...rcLocal("mdev -s"),
      "/etc/mdev.conf": '$MODALIAS=.* 0:0 660 @modprobe "$MODALIAS"\nx 0:0 660 @modprobe vcan',
    };
    expect(expectKept(files, "vcan").warnings).toEqual([]);
  });

  const UNITS = "/etc/systemd/system";
  const loads = "[Service]\nExecStart=/sbin/modprobe vcan\n";
  const a = { [`${UNITS}/a.service`]: loads };
  const wants = (unit, folder = UNITS) => ({
    ...a,
    [`${folder}/${unit}.wants/a.service`]: { link: `${UNITS}/a.service` },
  });
  const fstab = { "/etc/fstab": "/dev/vdb /mnt/my-data ext4 defaults 0 2\n/dev/vdc none swap sw" };
  const crypttab = { "/etc/crypttab": "data /dev/vdb none luks" };
  const VENDORS = "/lib/systemd/system";
  const generator = { "/usr/lib/systemd/system-generators/systemd-gpt-auto-generator": PROGRAM };
  quietly("systemd", [
    ["a mount of fstab", { ...fstab, ...wants("mnt-my\\x2ddata.mount", VENDORS) }, "vcan"],
    ["a mount that fstab lacks", { ...fstab, ...wants("mnt-other.mount", VENDORS) }, "-vcan"],
    ["a mount by any means", wants("mnt-data.mount"), "vcan"],
    ["a drop-in for mounts", { ...fstab, ...a, [`${VENDORS}/mnt-.mount.d/a.conf`]: "[Unit]\nWants=a.service" }, "vcan"],
    ["a mount's other type", { ...fstab, [`${UNITS}/mnt-my\\x2ddata.mount.d/a.conf`]: "[Mount]\nType=xfs" }, "xfs"],
    ["rc.local's unit", wants("rc-local.service"), "vcan"],
    ["swap", { ...fstab, ...wants("dev-vdc.swap", VENDORS) }, "vcan"],
    ["fsck", { ...fstab, ...wants("systemd-fsck@.service") }, "vcan"],
    ["a volume", wants("systemd-cryptsetup@data.service"), "vcan"],
    ["any volume", { ...crypttab, [`${UNITS}/systemd-cryptsetup@.service.d/a.conf`]: loads }, "vcan"],
    ["no volume", { [`${UNITS}/systemd-cryptsetup@.service.d/a.conf`]: loads }, "-vcan"],
    ["a portable service", wants("multi-user.target", "/etc/systemd/system.attached"), "vcan"],
    ["system.control", { ...service(""), "/etc/systemd/system.control/own.service.d/a.conf": loads }, "vcan"],
    ["a target in /usr/local", wants("sound.target", "/usr/local/lib/systemd/system"), "vcan"],
    ["what a prefix wants", wants("systemd-.service"), "vcan"],
    ["a slice", { ...service("Slice=b.slice"), ...a, [`${UNITS}/b.slice`]: "[Unit]\nWants=a.service" }, "vcan"],
    [
      "the mount of a state folder",
      { ...service("StateDirectory=b"), [`${VENDORS}/var-lib-b.mount`]: "[Mount]\nWhat=/dev/vdb\nType=xfs" },
      "xfs",
    ],
    ["a specifier", { ...service("ExecStart=%S/b/go"), "/var/lib/b/go": LOAD }, "vcan"],
    ["the host's name", { ...service("ExecStart=/opt/%H/go"), "/opt/b/go": LOAD }, "vcan"],
    ["systemd-boot", { "/usr/lib/systemd/boot/efi/systemd-bootx64.efi": "" }, "vfat"],
    ["a /boot with files", generator, "-vfat"],
  ]);

  test("systemd mounts the ESP at an empty /boot", () => {
    const empty = { ...generator, "/boot": null, "/boot/.keep": "" };
    const keepsVfat = (files) => survey(files).kept.includes("vfat");
    expect([keepsVfat(empty), keepsVfat({ ...empty, "/etc/fstab": "/dev/vda1 /boot ext4 defaults" })]).toEqual([
      true,
      false,
    ]);
  });

  const installed = (lines, name = "a.service") => ({
    "/etc/machine-id": null,
    [`${UNITS}/${name}`]: `${loads}[Install]\n${lines}`,
  });
  quietly("a first boot", [
    ["UpheldBy", installed("UpheldBy=multi-user.target"), "vcan"],
    ["DefaultInstance", installed("WantedBy=multi-user.target\nDefaultInstance=b", "a@.service"), "vcan"],
    ["no instance", installed("WantedBy=multi-user.target", "a@.service"), "-vcan"],
    ["an alias that is wanted", { ...installed("Alias=b.service"), ...service("[Unit]\nWants=b.service") }, "vcan"],
    ["an alias of D-Bus", installed("Alias=dbus-org.b.service"), "vcan"],
    ["an alias alone", installed("Alias=b.service"), "-vcan"],
    [
      "Also",
      {
        ...installed("WantedBy=multi-user.target"),
        [`${UNITS}/b.service`]: "[Install]\nAlso=a.service",
        "/etc/systemd/system-preset/00.preset": "enable b.service\ndisable *",
      },
      "vcan",
    ],
  ]);

  const openrc = (lines) => `#!/sbin/openrc-run\n${lines}\n`;
  const alpine = (lines, files = {}, name = "a") => ({
    ...{ "/usr/lib/systemd/systemd": null, "/sbin/init": PROGRAM },
    [`/etc/runlevels/default/${name}`]: { link: `/etc/init.d/${name}` },
    [`/etc/init.d/${name}`]: openrc(lines),
    "/etc/init.d/b": openrc("depend() { provide bus; }\nstart() { modprobe vcan; }"),
    ...files,
  });
  const firewall = `
    tool=/sbin/$SVCNAME
    case $SVCNAME in iptables) saved="$RULES_4";; ip6tables) saved="$RULES_6";; esac
    [ -z "$space" ] || tool="ip netns exec $space $tool"
    tables() { $tool-save | sed -n 's/^[*]//p'; }
    policy() { local t=$1; for c in INPUT OUTPUT; do $tool -w 5 -t $t -P $c $2; done; }
    start() { \${tool}-restore $OPTIONS <"$saved"; }
    stop() { for t in $(tables); do policy $t ACCEPT; $tool -w 5 -F -t $t; done; }`;
  const rules = { "/etc/conf.d/iptables": "RULES_4=/etc/rules", "/etc/rules": "*filter\n-A INPUT -j LOG\nCOMMIT" };
  quietly("OpenRC", [
    ["a depend() of one line", alpine("depend() { use c; need b; }"), "vcan"],
    ["what is only used", alpine("depend() { use b; after b; }"), "-vcan"],
    ["a provider", alpine("depend() { need bus; }"), "vcan"],
    ["rc_need", alpine("", { "/etc/conf.d/a": 'rc_need="!c b"' }), "vcan"],
    ["rc_want in rc.conf", alpine("", { "/etc/rc.conf": "rc_a_1_want=b" }, "a-1"), "vcan"],
    ["another service's rc_need", alpine("", { "/etc/rc.conf": "rc_c_need=b" }), "-vcan"],
    ["rc.conf.d", alpine("", { "/etc/rc.conf.d/1.conf": "RC_NEED=b" }), "vcan"],
    ["an instance's settings", alpine("", { "/etc/conf.d/a.default": "rc_need=b" }, "a.eth0"), "vcan"],
    ["rc_hotplug", alpine("", { "/etc/rc.conf": 'rc_hotplug="b !net.*"' }), "vcan"],
    ["a firewall's settings that nothing sets", alpine(firewall, rules, "iptables"), "xt_LOG -xt_MASQUERADE"],
  ]);

  test("a setting of OpenRC may come from a file that the image lacks", () => {
    expect(survey(alpine(". /data/settings\nstart() { modprobe $M; }")).warnings).toEqual([
      expect.stringContaining("which module"),
    ]);
  });
});

onBothKernels(({ survey }) =>
  test("Yocto's own init scripts start nothing unknown", () => {
    const service = (name, line) => ({
      [`/etc/init.d/${name}`]: `#!/bin/sh\n${line}\n`,
      [`/etc/rcS.d/S01${name}`]: { link: `../init.d/${name}` },
    });
    const { warnings, unknown, kept } = survey({
      ...service("populate-volatile.sh", "sh $(dirname $0 | sed s/a//)/etc/volatile.cache"),
      ...service("syslog", "/sbin/klogd; /sbin/udevd -d"),
      ...service("run-postinsts", '/usr/sbin/run-postinsts; mount -o "bind$1" $2 /var/lib'),
      "/usr/sbin/run-postinsts": "#!/bin/sh\nsh $(ls $dir)",
      "/etc/rpm-postinsts/100-a": "#!/bin/sh\nmodprobe vcan",
      "/bin/busybox.nosuid": "\x7fELF",
      "/sbin/udevd": "\x7fELF",
      "/sbin/klogd": { link: "/bin/busybox.nosuid" },
    });
    expect({ warnings, unknown }).toEqual({ warnings: [], unknown: {} });
    expect(kept.filter((name) => name === "vcan" || name === "xfs")).toEqual(["vcan"]);
  }),
);
