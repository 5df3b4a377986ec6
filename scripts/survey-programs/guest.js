// A guest that boots once. Each trial runs from a snapshot of it, so that what is loaded is that trial's doing.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";

const BOOT_SECONDS = 600;
const TRIAL_SECONDS = 300;
const MACHINE = [
  ...["-M", "q35", "-m", "1024", "-smp", "1", "-display", "none", "-no-reboot"],
  ...["-serial", "file:console", "-serial", "mon:stdio"],
  ...[0, 1].flatMap(() => ["-nic", "user,model=virtio-net-pci,restrict=on"]),
  ...["vda", "vdb", "vdc"].flatMap((disk) => ["-drive", `file=${disk}.qcow2,if=virtio,cache=unsafe`]),
  ...["-kernel", "root/vmlinuz", "-initrd", "root/initrd.img", "-append"],
  "root=/dev/vda rw console=ttyS0 quiet mitigations=off net.ifnames=0 apparmor=0 cryptomgr.notests " +
    "trace_buf_size=8M trace_event=sched:sched_process_exec,module:module_request",
];
/** The keys that switch the serial port over to QEMU's monitor. */
const TO_MONITOR = "\x01c";
const AWAIT = 'await() { for _ in 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15; do "$@" && return; sleep 1; done; false; }';

/** The file that lists the modules which are loaded before a trial. It exists once the snapshot does. */
export const idleListOf = (work) => join(work, "idle-modules");

/** Runs `action` while no test's guest does. */
export async function inTurn(action) {
  const holder = spawn("flock", [join(tmpdir(), "kmodtrim-guest.lock"), "sh", "-c", "echo; exec cat"]);
  await once(holder.stdout, "data");
  try {
    await action();
  } finally {
    holder.stdin.end();
    await once(holder, "close");
  }
}

export async function takeSnapshot(work) {
  const { idle, ready } = await talk(work, { seconds: BOOT_SECONDS, last: "ready", closing: "savevm idle\nquit\n" });
  if (ready.length === 0) throw new Error(`the guest did not come up: see ${join(work, "console")}`);
  writeFileSync(idleListOf(work), `${idle.join("\n")}\n`);
}

export async function runTrial(work, trial) {
  const { status, output, ran, asked, loaded } = await talk(work, {
    flags: ["-loadvm", "idle"],
    input: `${TRIAL_SECONDS} ${trial.since ?? "start"} ${Buffer.from(scriptOf(trial)).toString("base64")}\n`,
    seconds: TRIAL_SECONDS + 60,
    last: "status",
    closing: "quit\n",
  });
  const idle = readFileSync(idleListOf(work), "utf8").split("\n");
  return { worked: status[0] === "0", output, ran, asked, loaded: loaded.filter((name) => !idle.includes(name)) };
}

/** Runs QEMU, and gives the agent's `@kind text` lines by kind. After the `last`, the monitor is told `closing`. */
async function talk(work, { flags = [], input = "", seconds, last, closing }) {
  const qemu = spawn("timeout", [String(seconds), "qemu-system-x86_64", ...MACHINE, ...flags], {
    cwd: work,
    stdio: ["pipe", "pipe", "inherit"],
  });
  const closed = once(qemu, "close");
  const lines = { waiting: [], idle: [], ready: [], output: [], ran: [], asked: [], loaded: [], status: [] };
  for await (const line of createInterface({ input: qemu.stdout })) {
    const [, kind, text] = /^@(\w+) ?(.*)/.exec(line) ?? [];
    lines[kind]?.push(text);
    // Input that comes before the snapshot is restored would be lost.
    if (kind === "waiting" && lines.waiting.length === 1) qemu.stdin.write(input);
    if (kind === last) qemu.stdin.write(TO_MONITOR + closing);
  }
  await closed;
  return lines;
}

function scriptOf({ files = {}, prepare = "", start = "", use = "" }) {
  const writes = Object.entries(files).map(
    ([path, text]) => `mkdir -p ${dirname(path)}; cat >${path} <<'END-OF-FILE'\n${text.trimEnd()}\nEND-OF-FILE`,
  );
  return [AWAIT, ...writes, prepare, start, use, ""].join("\n");
}
