import { appendFileSync, existsSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { plan, prune } from "../../../src/index.ts";
import { namesOf } from "../../support/hardware.ts";
import { kmodtrim, succeed } from "../../support/kmodtrim.ts";
import { must } from "../../support/system.ts";
import { dumpTree, put } from "../../support/tree.ts";
import { compiled, programsRoot, started } from "./programs.ts";

const KEEP = { keep: ["video"] };
const APP = { ...started("/opt/app/app --mode vlan"), "opt/app/app": compiled(["/dev/net/tun"]) };
const UNIT = "/etc/systemd/system/app.service:2";
const OWN = "etc/kmodtrim/programs.d/own.json";
const pathsOf = ({ unknownPrograms }) => unknownPrograms.map(({ path }) => path);

test("a scanned program stays unknown: one warning lists all of them, and check repeats it", async () => {
  const root = await programsRoot({
    ...APP,
    "etc/rc.local": "#!/bin/sh\nsleep 1; report\n",
    "usr/bin/sleep": compiled([]),
    "usr/bin/report": "#!/usr/bin/perl\n",
  });
  const result = await prune(root, KEEP);
  expect(namesOf(result)).toEqual(["tun", "video"]);
  expect(result).toMatchObject({
    unknownPrograms: [
      { path: "/opt/app/app", from: UNIT },
      { path: "/usr/bin/report", from: "/etc/rc.local:2" },
    ],
    warnings: [
      expect.stringMatching(
        /2 programs.*\n +\/opt\/app\/app.*\n +\/usr\/bin\/report.*\n.*--learn=WORKLOAD.*\n.*--preset software.*\n.*drivers.*\n.*--trust.*programs\.d/,
      ),
    ],
    warningCodes: ["unknown-programs"],
  });
  expect(await kmodtrim(["check", root])).toMatchObject({
    status: 0,
    stderr: `warning: [unknown-programs] ${result.warnings[0]}\n`,
  });
  expect(await succeed(["why", root, "tun"])).toContain('tun: program: /opt/app/app: the string "/dev/net/tun"');
});

test.for([
  ["a program that is not started", { "opt/app/app": compiled([]) }, []],
  ["a shell script", { ...started("/opt/run"), "opt/run": "#!/bin/sh\necho\n" }, []],
  [
    "the user's own program with a plain tool's name",
    { ...started("/opt/sync"), "opt/sync": compiled([]) },
    ["/opt/sync"],
  ],
  ["a busybox applet", { ...started("/bin/ntpd"), "bin/ntpd": { link: "busybox" }, "bin/busybox": compiled([]) }, []],
  [
    "a script, not its interpreter",
    { ...started("/usr/bin/python3 /opt/a.py"), "usr/bin/python3": compiled([]), "opt/a.py": "pass" },
    ["/opt/a.py"],
  ],
  [
    "code on the command line, by the file that holds it",
    { ...started("/usr/bin/perl -e sleep"), "usr/bin/perl": compiled([]) },
    ["/etc/systemd/system/app.service"],
  ],
  [
    "one program by two paths",
    { ...started("/lib/a"), "etc/rc.local": "/usr/lib/a\n", "usr/lib/a": compiled([]) },
    [expect.stringMatching(/lib\/a$/)],
  ],
  [
    "a script that isn't found",
    { ...started("/usr/bin/python3 main.py"), "usr/bin/python3": compiled([]) },
    ["/usr/bin/python3"],
  ],
  [
    "an init script's one-liner",
    { ...started("/etc/init.d/a"), "etc/init.d/a": "#!/bin/sh\nperl -pe s/a/b/ /etc/a", "usr/bin/perl": compiled([]) },
    [],
  ],
  ["Java", { ...started("/usr/bin/java -jar /opt/a.jar"), "usr/bin/java": compiled([]) }, ["/usr/bin/java"]],
  ["a program on another partition", started("/data/bin/app"), ["/data/bin/app"]],
  [
    "a script on another partition",
    { ...started("/usr/bin/python3 /data/a.py"), "usr/bin/python3": compiled([]) },
    ["/data/a.py"],
  ],
  ["a program that the distribution left out", started("/usr/bin/plymouth"), []],
])("what is unknown: %s", async ([_, files, expected]) => {
  expect(pathsOf(await plan(await programsRoot(files), KEEP))).toEqual(expected);
});

test.for([
  ["/opt/app/app", true],
  ["/opt/app", true],
  ["/opt/*", true],
  ["app", true],
  ["opt/app/", true],
  ["/srv/app/app", true],
  ["/opt/ap", false],
  ["/usr/*", false],
])("--trust %s settles it: %s", async ([trust, isSettled]) => {
  const root = await programsRoot({ ...APP, srv: { link: "opt" } });
  await prune(root, { ...KEEP, trust: [trust] });
  const again = await plan(root);
  expect([pathsOf(again), again.warnings.length, namesOf(again)]).toEqual([
    isSettled ? [] : ["/opt/app/app"],
    isSettled ? 0 : 1,
    ["tun", "video"],
  ]);
});

test("an enabled service keeps what its entry says, even before its program is installed", async () => {
  const result = await plan(
    await programsRoot({ ...started("/usr/sbin/app"), [OWN]: '{"programs":["app"],"keep":["tun"]}' }),
    KEEP,
  );
  expect([namesOf(result), result.warnings]).toEqual([["tun", "video"], []]);
});

test("hundreds of long scripts are not taken for a loop", async () => {
  const scripts = Array.from({ length: 300 }, (_, index) => [
    `etc/init.d/S${index}`,
    `#!/bin/sh\n#${"-".repeat(120_000)}\nmodprobe tun\n`,
  ]);
  expect(namesOf(await plan(await programsRoot(Object.fromEntries(scripts)), KEEP))).toEqual(["tun", "video"]);
});

describe("an entry in the image", () => {
  const entry = (rest) => JSON.stringify({ programs: ["app"], ...rest });
  const conditional = { files: ["/usr/share/a.d/*"], matches: "^fs *= *(\\w+)", mounts: ["$1"] };

  test.for([
    [entry({}), ""],
    [entry({ scan: true }), "tun"],
    [`\ufeff[${entry({ keep: ["i2c-dev.ko"], families: ["can-proto-*"] })}]\r\n`, "can can_raw i2c_dev"],
    [entry({ uses: ["tun"], runs: ["modprobe sch_htb"] }), "sch_htb tun"],
    [entry({ cases: [conditional] }), "exfat"],
    [entry({ cases: [{ files: ["/usr/share/a.d/b"], keep: ["i2c-dev.ko"] }] }), "i2c_dev"],
    [`[${entry({ uses: ["own"] })}, { "set": "own", "keep": ["i2c-dev.ko"] }]`, "i2c_dev"],
    [
      entry({
        cases: [
          { files: ["/usr/share/a.d/b"], keep: ["tun"] },
          { files: ["/etc/none"], keep: ["can"] },
        ],
      }),
      "tun",
    ],
    [entry({ cases: [{ args: true, matches: "--mode (\\w+)", keep: ["rtnl-link-$1"] }] }), "8021q"],
    [
      entry({
        cases: [
          { when: ["video"], keep: ["tun"] },
          { when: ["bridge"], keep: ["can"] },
        ],
      }),
      "tun",
    ],
    [entry({ cases: [{ files: ["/usr/share/a.d/b"], matches: "^run=(.*)", runs: ["echo $1"] }] }), ""],
  ])("%s", async ([text, expected]) => {
    const settings = "# fs = overlay\nFS = exfat\nrun=a; modprobe can\n";
    const result = await plan(await programsRoot({ ...APP, [OWN]: text, "usr/share/a.d/b": settings }), KEEP);
    expect([
      namesOf(result)
        .filter((name) => name !== "video")
        .join(" "),
      result.warnings,
    ]).toEqual([expected, []]);
  });

  const byScript = { "etc/rc.local": "#!/bin/sh\n/opt/app/app\n", "opt/app/app": compiled([]) };

  test.for([
    ["in an entry", APP, { keep: ["tunn"] }],
    ["in a case", APP, { cases: [{ args: true, matches: "vlan", keep: ["tunn"] }] }],
    ["for a program that a script starts", byScript, { keep: ["tunn"] }],
  ])("a mistyped module gets a warning: %s", async ([_, files, rest]) => {
    const { warnings } = await plan(await programsRoot({ ...files, [OWN]: entry(rest) }), KEEP);
    expect(warnings).toEqual([expect.stringMatching(/^\/opt\/app\/app: .* has no module tunn$/)]);
  });

  test.for([
    ["{", /own\.json.*not valid JSON/],
    [entry({ kep: [] }), 'unknown key "kep"; did you mean keep'],
    [`[${entry({})}, {}]`, /entry 2: .*must have one of programs/],
    [entry({ uses: ["tunn"] }), "there is no set tunn; did you mean tun"],
    [entry({ cases: [{ matches: "(" }] }), '"cases.0.matches" is no regular expression'],
  ])("%s is refused", async ([text, message]) => {
    await expect(prune(await programsRoot({ ...APP, [OWN]: text }), KEEP)).rejects.toFailWith(message);
  });
});

describe("--strict", () => {
  test("fails a plan or a prune that warns, and changes nothing", async () => {
    const root = await programsRoot(APP);
    await must("tar", ["-C", root, "-cf", `${root}.tar`, "."]);
    const before = await dumpTree(root);
    for (const args of [
      ["plan", root],
      ["prune", root],
      ["prune", root, "-n"],
      ["prune", `${root}.tar`, "-o", `${root}.out`],
    ]) {
      const stderr = expect.stringMatching(
        /^warning: \[unknown-programs\] .*\n( .*\n)+kmodtrim: --strict .* --accept unknown-programs\n$/,
      );
      expect(await kmodtrim([...args, "--keep", "video", "--strict"])).toMatchObject({ status: 1, stderr });
    }
    expect([await dumpTree(root), existsSync(`${root}.out`)]).toEqual([before, false]);
  });

  test("passes once the code is accepted, which is stored and hides no other", async () => {
    const root = await programsRoot(APP);
    const result = await prune(root, { ...KEEP, strict: true, accept: ["unknown-programs"] });
    expect(result).toMatchObject({ outcome: "pruned", warnings: [], unknownPrograms: [{ path: "/opt/app/app" }] });
    expect(await kmodtrim(["check", root])).toMatchObject({ status: 0, stderr: "" });
    put(root, { "etc/modules": "absent\n" });
    await expect(prune(root, { strict: true })).rejects.toMatchObject({
      code: "strict",
      hint: expect.stringMatching(/--accept unknown-module$/),
    });
    expect(existsSync(join(root, "var/lib/kmodtrim/selection.json"))).toBe(true);
  });

  test("a mistyped code is refused", async () => {
    await expect(plan(await programsRoot(), { ...KEEP, accept: ["unknown-program"] })).rejects.toFailWith(
      "did you mean unknown-programs",
    );
  });
});

test("the warning doesn't advise a preset that is given", async () => {
  const { warnings } = await plan(await programsRoot(APP), { ...KEEP, preset: ["software"] });
  expect(warnings).toEqual([expect.stringMatching(/^(?!.*--preset software).*covers the drivers of devices/s)]);
});

test("an expression that never ends is refused, with its file", async () => {
  const cases = [{ files: ["/etc/a"], matches: "^(\\w+ ?)+= *yes", keep: ["tun"] }];
  const root = await programsRoot({
    ...APP,
    [OWN]: JSON.stringify({ programs: ["app"], cases }),
    "etc/a": "a".repeat(64),
  });
  await expect(plan(root, KEEP)).rejects.toMatchObject({ code: "limit", message: expect.stringContaining(OWN) });
});

test("a file that the user's entry describes keeps what the entry says, and no more", async () => {
  const cases = [{ files: ["/etc/a"], matches: "^fs = (\\w+)", mounts: ["$1"] }];
  const files = { ...APP, "etc/a": "fs = exfat\nunused = br_netfilter" };
  const described = { ...files, [OWN]: JSON.stringify({ programs: ["app"], cases }) };
  expect(namesOf(await plan(await programsRoot(described), KEEP))).toEqual(["exfat", "video"]);
  expect(namesOf(await plan(await programsRoot(files), KEEP))).toContain("br_netfilter");
});

test("a program too large to hold is scanned to its end", async () => {
  const root = await programsRoot({ ...APP, "opt/app/app": compiled([]) });
  truncateSync(join(root, "opt/app/app"), 136 * 2 ** 20 - 6);
  appendFileSync(join(root, "opt/app/app"), "br_netfilter\0");
  expect(namesOf(await plan(root, KEEP))).toContain("br_netfilter");
});

test("--trust of an interpreter covers a module that it is given by name", async () => {
  const root = await programsRoot({
    "etc/rc.local": "#!/bin/sh\ncd /opt/a; python3 -m pkg\n",
    "usr/bin/python3": compiled([]),
    "opt/a/pkg/__main__.py": "print(1)\n",
  });
  expect(pathsOf(await plan(root, KEEP))).toEqual(["/opt/a/pkg/__main__.py"]);
  expect(pathsOf(await plan(root, { ...KEEP, trust: ["python3"] }))).toEqual([]);
});
