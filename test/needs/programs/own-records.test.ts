// All that the built-in table can say of a program, a user can say in programs.d.
// The files lie where a package's would, so that only the entry leads to them.
import { expect, test } from "vitest";
import { plan } from "../../../src/index.ts";
import { compiled, programsRoot, started } from "./programs.ts";

const LOADS = "#!/bin/sh\nmodprobe can_raw\n";

async function planWith(entry, command, files = {}) {
  const root = await programsRoot({
    ...started(command),
    "opt/acme/acmed": compiled([]),
    "usr/lib/acme/load": LOADS,
    "usr/bin/load": LOADS,
    "etc/kmodtrim/programs.d/acme.json": JSON.stringify({ programs: ["/opt/acme/acmed"], ...entry }),
    ...files,
  });
  const { kernels, warningCodes } = await plan(root, { keep: ["video"] });
  return { kept: kernels[0].keep.map(({ name }) => name), warningCodes };
}

test.for([
  ["hooks", { hooks: ["/usr/share/acme/events/*-up"] }, "", { "usr/share/acme/events/link-up": LOADS }],
  ["sourced", { sourced: ["/usr/share/acme/rc"] }, "", { "usr/share/acme/rc": "modprobe can_raw\n" }],
  ["starts", { starts: ["/usr/lib/acme/load"] }],
  [
    "settings by key",
    { settings: { files: ["/usr/share/acme/a"], keys: ["on_up"] } },
    "",
    { "usr/share/acme/a": "ON_UP = modprobe can_raw" },
  ],
  [
    "settings that an option names",
    { settings: { options: ["-c"], command: "^run <(.+)>" } },
    "-c /usr/share/acme/a",
    { "usr/share/acme/a": "run <modprobe can_raw>" },
  ],
  ["a setting as an option", { settings: { keys: ["up"] } }, "--up load"],
  [
    "mayRun",
    { mayRun: [{ syntax: "shell", files: ["~/.acmerc"] }] },
    "",
    { "etc/passwd": "acme:x:9:9::/usr/lib/acme:", "usr/lib/acme/.acmerc": "modprobe can_raw" },
  ],
  ["a wrapper", { arguments: { are: "command" } }, "--quiet load"],
  ["a wrapper's option", { arguments: { are: "command", programOptions: ["--run"] } }, "--run=load"],
  ["a line", { arguments: { are: "line" } }, '"true; load"'],
  ["a shell", { arguments: { are: "shell" } }, "/usr/share/acme/rc", { "usr/share/acme/rc": "modprobe can_raw\n" }],
  ["a reader", { reader: "modprobe" }, "can_raw"],
  ["eachCall", { eachCall: { needs: ["can-proto-1"] } }],
])("an entry's %s keeps what the program would lose without it", async ([, entry, args = "", files]) => {
  const command = `/opt/acme/acmed ${args}`;
  expect(await planWith(entry, command, files)).toEqual({ kept: ["video", "can_raw", "can"], warningCodes: [] });
  expect((await planWith({}, command, files)).kept).toEqual(["video"]);
});

test.for([
  [{ are: "data" }, "/usr/lib/acme/load"],
  [{ are: "command", unless: ["--stop"] }, "--stop load"],
  [{ are: "command", after: ["run"] }, "show load"],
])("with the arguments %j, a script that is only named is not taken to run", async ([how, args]) => {
  expect((await planWith({ arguments: how }, `/opt/acme/acmed ${args}`)).kept).toEqual(["video"]);
  expect((await planWith({ arguments: { are: "command" } }, `/opt/acme/acmed ${args}`)).kept).toContain("can_raw");
});

test("a user's hooks add to those of a built-in entry", async () => {
  const files = {
    "usr/sbin/tincd": compiled([]),
    "etc/tinc/tinc-up": { link: "/usr/bin/load" },
    "usr/share/acme/up": "#!/bin/sh\nmodprobe exfat\n",
  };
  const { kept } = await planWith({ programs: ["tincd"], hooks: ["/usr/share/acme/up"] }, "/usr/sbin/tincd", files);
  expect(kept).toEqual(expect.arrayContaining(["tun", "can_raw", "exfat"]));
});

test("a generator starts its command once one of its files is there", async () => {
  const entry = {
    programs: ["acme-generator"],
    generates: { from: ["/usr/share/acme/*.acme"], runs: "modprobe can_raw" },
  };
  const generator = { "etc/systemd/system-generators/acme-generator": compiled([]) };
  expect((await planWith(entry, "true", generator)).kept).toEqual(["video"]);
  expect((await planWith(entry, "true", { ...generator, "usr/share/acme/a.acme": "" })).kept).toContain("can_raw");
});

test("a built-in entry that only tells how to read a call leaves its program unknown", async () => {
  const { warningCodes } = await planWith({}, "/usr/bin/tini /usr/lib/acme/load", { "usr/bin/tini": compiled([]) });
  expect(warningCodes).toEqual(["unknown-programs"]);
});

test.for([
  [{ reader: "iptable" }, "reader"],
  [{ arguments: { are: "wrapper" } }, "arguments.are"],
  [{ settings: { files: ["/a"] } }, "must have either keys or command"],
  [{ settings: { keys: ["("] } }, "is no regular expression"],
  [{ programs: undefined, set: "a", hooks: ["/a"] }, "must name the programs"],
])("%j is refused", async ([entry, cause]) => {
  await expect(planWith(entry, "true")).rejects.toThrow(cause);
});
