import { spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { inject } from "vitest";

export const checkout = fileURLToPath(new URL("../..", import.meta.url));

/** What a program under test gets as its environment. A name that is `undefined` in `changes` is left out. */
export function environmentWith(changes) {
  const all = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin`, ...changes };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
}

/** Runs a program to its end and gives `{ status, signal, stdout, stderr }`. A missing one fails by name. */
export function run(command, args = [], { input = undefined, env = {}, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const child = spawn(command, args, { ...options, env: environmentWith(env) });
    const stdout = [];
    const stderr = [];
    child.stdout.on("data", (chunk) => stdout.push(chunk));
    child.stderr.on("data", (chunk) => stderr.push(chunk));
    child.on("error", (error) => reject(new Error(`the tests need ${command}: ${error.message}`)));
    child.on("close", (status, signal) =>
      resolve({ status, signal, stdout: Buffer.concat(stdout).toString(), stderr: Buffer.concat(stderr).toString() }),
    );
    child.stdin.on("error", () => {});
    child.stdin.end(input);
  });
}

/** The output of a command line that must have succeeded. */
export function outputOf(words, { status, stdout, stderr }) {
  if (status !== 0) throw new Error(`${words.join(" ")} exited ${status}\n${stdout}${stderr}`);
  return stdout;
}

/** Runs a program that must succeed, and gives its output. */
export const must = async (command, args = [], options = {}) =>
  outputOf([command, ...args], await run(command, args, options));

/** Runs a shell script that must succeed; `args` are its $1, $2... */
export const sh = (script, ...args) => must("bash", ["--norc", "-euo", "pipefail", "-c", script, "sh", ...args]);

/** Whether this file runs under `npm test`, which has no root, network, QEMU or fixture. */
export const isQuickTier = () => inject("tier") === "quick";

/** Further cases of a slow test, which only `make test-all` runs. */
export const inTestAll = (...cases) => (process.env.KMODTRIM_TEST_ALL ? cases : []);

function refuseInQuickTier(what) {
  if (isQuickTier()) throw new Error(`${what} is not for the quick tier: move this test to a NAME.real.test.ts`);
}

/**
 * `run` for a command that starts QEMU. Guests take turns on one core, and leave the other to the rest. Their queue
 * would outlast the suite, so where it is allowed they run ahead of the other tests.
 */
export function runGuest(command, args = [], options = {}) {
  refuseInQuickTier("runGuest()");
  const ahead = ["sh", "-c", 'renice -n -10 $$ >/dev/null 2>&1; exec "$@"', "sh"];
  return run("flock", [join(tmpdir(), "kmodtrim-guest.lock"), ...ahead, command, ...args], options);
}

/** The folder of a real fixture from fixtures/recipes, built on first use. It is shared: never change it. */
export async function fixture(name) {
  refuseInQuickTier(`fixture("${name}")`);
  return (await must(join(checkout, "fixtures/build.sh"), [name])).trim();
}

const cleanUps = [];

/** Has `cleanUp` run when this test file ends. A helper can't use `afterAll`, as it is loaded once for many files. */
export function afterFile(cleanUp) {
  cleanUps.push(cleanUp);
}

export async function cleanUpFile() {
  while (cleanUps.length > 0) await cleanUps.pop()();
}

/** A new empty folder, removed after the test file. It is on disk, where the fixtures can be hard-linked. */
export function scratch() {
  const folder = mkdtempSync("/var/tmp/kmodtrim-test-");
  afterFile(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A scratch folder that is a filesystem of its own in memory, where `sync` is free and a remount sets the size. */
export async function memoryDisk() {
  const folder = join(scratch(), "disk");
  mkdirSync(folder);
  await must("mount", ["-t", "tmpfs", "-o", "size=2G,mode=755", "disk", folder]);
  afterFile(() => must("umount", ["--lazy", folder]));
  return folder;
}

/** Moves a scratch root to where it stays for the whole run, for later test files to share. */
export function shared(root) {
  const moved = join(mkdtempSync(join(inject("sharedFolder"), "/")), "root");
  renameSync(root, moved);
  return moved;
}

/** A copy of a file or a folder, alone in a scratch folder. */
export async function copyOf(path) {
  const copy = join(scratch(), "image");
  await must("cp", ["-a", path, copy]);
  return copy;
}
