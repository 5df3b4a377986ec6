import { expect, test } from "vitest";
import { onBothKernels, rcLocal, service, table } from "./kernels.ts";

const script = (lines) => `#!/bin/sh\n${lines}\n`;
const PROGRAM = "\x7fELF\0";
const LISTS = { "/etc/a/list": "# xfs\nvcan\n\nveth x=1 # btrfs\n", "/etc/a/one": "tun\n" };

onBothKernels(({ survey, cases, expectKept }) => {
  cases("a list in a file", (lines) => ({ ...rcLocal(lines), ...LISTS }), [
    ["for m in $(cat /etc/a/list /etc/a/one); do modprobe $m; done", "vcan veth tun -xfs -btrfs"],
    ['M=$(</etc/a/one)\nmodprobe "$M"', "tun"],
    ['F=/etc/a/list\nwhile read -r m rest; do\n for i in 1; do :; done\n modprobe "$m" $rest\ndone <"$F"', "vcan veth"],
    ["grep -hv '^#' /etc/a/* | sort | while read m _; do modprobe $m; done", "vcan veth tun"],
    ["while read m _; do modprobe $m; done < <(sed -e 's/#.*//' -e '/^$/d' /etc/a/list)", "vcan veth"],
    ["while read m; do modprobe $m; done <<E\nvcan\ntun\nE", "vcan tun"],
    ["cd /etc/a && modprobe -a `awk '{print $1}' list`", "vcan veth"],
    ["xargs -n1 modprobe </etc/a/list; cat /etc/a/one | xargs -I{} modprobe {}", "vcan veth tun"],
    ["for m in $(find /lib/modules -name 'team_mode_*.ko'); do modprobe $m; done", "team_mode_random"],
  ]);

  table([
    ["modprobe $(cat /etc/a/absent)"],
    ["modprobe $(sed s/tun/tap/ /etc/a/one)"],
    ["list-them | xargs modprobe"],
    ['load() { modprobe "$1"; }; load vcan; load "$(pick)"'],
    ['load() { modprobe "$2"; }; load $(pick)'],
    ['[ -n "$M" ] && modprobe $M'],
  ])("a name that the image does not tell is a warning: %j", (line) => {
    expect(survey({ ...rcLocal(line), ...LISTS }).warnings).toEqual([expect.stringContaining("rc.local:2: only the")]);
  });

  test("so it is in /usr/bin, where the user starts the script", () => {
    const picking = { "/usr/bin/a": script("modprobe $(pick)") };
    expect(survey({ ...picking, ...service("ExecStart=a") }).warnings).toEqual([
      expect.stringContaining("/usr/bin/a:2"),
    ]);
    expect(survey({ ...picking, "/usr/lib/udev/rules.d/1.rules": 'RUN+="/usr/bin/a"' }).warnings).toEqual([]);
  });

  cases("a function", rcLocal, [
    ['load() { local m=$1; modprobe "$m"; }\nsay() { echo "$1"; }\nload vcan; load veth; say xfs', "vcan veth -xfs"],
    [
      'function all {\n for m; do one "$m"; done\n}\none() { modprobe ${1:-tun}; }\nall vcan veth; one',
      "vcan veth tun",
    ],
    ['try() { what=$1; shift; "$@" || echo "$what"; }\ntry "the bus" sh -c "true; modprobe vcan"', "vcan"],
    ['rule() { iptables -t nat "$@"; }\nrule -A POSTROUTING -j MASQUERADE', "xt_MASQUERADE -xt_LOG"],
    ["set -- vcan veth\nmodprobe $2", "veth -vcan"],
    ["x=$(\n # what's this\n date\n)\nM='vcan\n veth'\nmodprobe -a \\\n $M", "vcan veth"],
    ["echo it's\nmodprobe \\\n vcan", "vcan"],
    ["case $1 in\n openvpn|a) true;;\n pppd|b) true;;\nesac", "-tun -ppp_generic"],
    ["cpupower frequency-set -g userspace; modprobe vcan", "vcan"],
  ]);

  const loader = { "/opt/a/b/load": script("modprobe vcan") };
  table([
    ["a working directory", { ...loader, ...service("WorkingDirectory=-/opt/a\nExecStart=/bin/sh b/load") }, "vcan"],
    ["cd, twice", { ...loader, ...rcLocal("cd /opt\ncd a\n./b/load") }, "vcan"],
    [
      "a folder that a script inherits",
      { ...loader, ...rcLocal("cd /opt/a; /srv/c"), "/srv/c": script(". b/load") },
      "vcan",
    ],
    [
      "a script's own folder",
      {
        ...loader,
        ...rcLocal("/usr/bin/c"),
        "/usr/bin/c": { link: "/opt/a/c" },
        "/opt/a/c": script('D=$(cd "$(dirname "$(readlink -f "$0")")" && pwd)\n"$D/b/load"'),
      },
      "vcan",
    ],
    ["a script's own PATH", { ...loader, ...rcLocal("PATH=/opt/a/b:$PATH\nload") }, "vcan"],
    [
      "rules by a relative path",
      { ...rcLocal("cd /etc/a; nft -f rules"), "/etc/a/rules": "table ip t { chain c { masquerade; }; }" },
      "nft_masq -nft_quota",
    ],
    [
      "a distribution's script that calls another by name",
      {
        ...rcLocal("a"),
        "/usr/bin/a": script("b_id"),
        "/usr/bin/b_id": script("systemd-own"),
        "/usr/bin/systemd-own": script("modprobe vcan"),
      },
      "vcan",
    ],
    [
      "a script's arguments and environment",
      {
        ...service("Environment=M=tun\nExecStart=/opt/c vcan\nExecStart=/opt/c veth"),
        "/opt/c": script("modprobe -a $1 $M"),
      },
      "vcan veth tun",
    ],
    ["a script among a program's arguments", { ...loader, ...rcLocal("any --on-event=/opt/a/b/load") }, "vcan"],
    ["a script that is only copied", { ...loader, ...rcLocal("install /opt/a/b/load /run/") }, "-vcan"],
    ["code on an interpreter's command line", rcLocal(`perl -we 'system("modprobe", "vcan")'`), "vcan"],
    [
      "a distribution's script that is called with many arguments",
      {
        ...rcLocal("a"),
        "/usr/bin/a": script(`for m in ${[...Array(40).keys()].join(" ")} vcan; do b $m; done`),
        "/usr/bin/b": script("modprobe $1"),
      },
      "vcan",
    ],
    ["su", { ...loader, ...rcLocal("su - root -c 'true; /opt/a/b/load'") }, "vcan"],
    [
      "a name that a unit's test rules out",
      service(`Environment=M=none\nExecStart=/bin/sh -c '[ "$M" = none ] || modprobe $M; modprobe vcan'`),
      "vcan",
    ],
    [
      "an init script's setting that nothing sets",
      {
        "/etc/rc2.d/S01a": { link: "../init.d/a" },
        "/etc/init.d/a": script('. /etc/default/a\n[ -n "$A" ] && modprobe $A\n[ -z "$B" ] || modprobe $B'),
        "/etc/default/a": "B=vcan",
      },
      "vcan",
    ],
  ])("%s", (_, files, expected) => {
    expect(expectKept(files, expected).warnings).toEqual([]);
  });

  test("a script with too many choices to follow keeps the family, and is not refused", () => {
    const words = Array.from({ length: 200 }, (_, index) => `choice_number_${index}`).join(" ");
    const rules = 'iptables -A "$chain" -m comment --comment "$chain" -j ACCEPT\n'.repeat(5000);
    const { warnings } = expectKept(rcLocal(`for chain in ${words}; do\n${rules}iptables -m $chain\ndone`), "xt_LOG");
    expect(warnings).toEqual([
      expect.stringContaining("expands to over 2 MiB"),
      expect.stringContaining("keeping every"),
    ]);
  });

  const programs = { "/usr/bin/acme": PROGRAM, "/usr/bin/other": PROGRAM, "/etc/acme.lock": "" };
  table([
    ["acme other"],
    ["sudo -u other env A=1 timeout 5 acme other"],
    ["flock /etc/acme.lock acme"],
    ["D=/usr/bin/acme; start-stop-daemon --start --name other --exec $D -- other"],
    ["start-stop-daemon --stop --exec /usr/bin/other; exec acme"],
    ["other() { acme; }; other"],
    ["case $1 in other|a) x=$(acme);; esac; command -v other; [[ a && other ]]; /usr/bin/absent"],
  ])("the one program that is started: %j", (line) => {
    expect(survey({ ...programs, ...rcLocal(line) }).unknown).toEqual({ "/usr/bin/acme": "/etc/rc.local:2" });
  });

  test("a udev helper and a script in another language are started programs", () => {
    const { unknown } = survey({
      "/etc/udev/rules.d/1.rules": 'RUN+="acme_id %k"',
      "/usr/lib/udev/acme_id": PROGRAM,
      ...service("WorkingDirectory=/opt\nExecStart=python3 -u a.py"),
      "/opt/a.py": "print(1)",
    });
    expect(unknown).toEqual({
      "/usr/lib/udev/acme_id": "/etc/udev/rules.d/1.rules:1",
      "/opt/a.py": "/etc/systemd/system/own.service:3",
    });
  });
});
