import { Console } from "node:console";
import { Writable } from "node:stream";
import { isMainThread } from "node:worker_threads";
import { environmentWith } from "./system.ts";

/** These reach a descriptor of the process, or turn on what stays on. */
const NEEDS_PROCESS = /^(--[\w-]+=)?(-|\/dev\/std\w+)$|^--debug/;

let running = 0;

/**
 * Calls the source's command line as `run` would start it, at a fraction of the cost. It calls `spawn` instead for what
 * needs a process: standard input, any option but `env` and `cwd`, and commands that run at the same time.
 */
export async function runInProcess(args, { env = {}, cwd = undefined, ...others }, spawn) {
  running++;
  try {
    const [{ KMODTRIM }, { runProgram }] = await Promise.all([
      import("../../src/cli/program.ts"),
      import("../../src/cli/run.ts"),
    ]);
    const needsProcess =
      running > 1 ||
      Object.values(others).some((value) => value !== undefined) ||
      args.some((arg) => NEEDS_PROCESS.test(arg)) ||
      // A worker thread has no working folder of its own.
      (cwd !== undefined && !isMainThread);
    return await (needsProcess ? spawn() : asProcess({ env, cwd }, () => runProgram(KMODTRIM, args.map(String))));
  } finally {
    running--;
  }
}

/** Lends this process to `work`, and gives what `run` would. */
async function asProcess({ env, cwd }, work) {
  const [stdout, stderr] = [new Collector(), new Collector()];
  const undo = [
    replace(process, "stdout", stdout),
    replace(process, "stderr", stderr),
    // yargs prints its help through the console.
    replace(globalThis, "console", new Console(stdout, stderr)),
    enterEnvironment(environmentWith(env)),
  ];
  try {
    if (cwd !== undefined) undo.push(enterFolder(cwd));
    await work();
    return { status: process.exitCode ?? 0, signal: null, stdout: stdout.text(), stderr: stderr.text() };
  } finally {
    process.exitCode = undefined;
    for (const step of undo) step();
  }
}

class Collector extends Writable {
  #chunks = [];

  _write(chunk, _encoding, done) {
    this.#chunks.push(Buffer.from(chunk));
    done();
  }

  text() {
    return Buffer.concat(this.#chunks).toString();
  }
}

function replace(object, name, value) {
  const before = Object.getOwnPropertyDescriptor(object, name);
  Object.defineProperty(object, name, { value, configurable: true });
  return () => Object.defineProperty(object, name, before);
}

/** Changes process.env in place, since `os.tmpdir` and its like would not see another object. */
function enterEnvironment(variables) {
  const become = (wanted) => {
    for (const name of Object.keys(process.env)) if (!(name in wanted)) delete process.env[name];
    Object.assign(process.env, wanted);
  };
  const before = { ...process.env };
  become(variables);
  return () => become(before);
}

function enterFolder(folder) {
  const before = process.cwd();
  process.chdir(folder);
  return () => process.chdir(before);
}
