import { mkdirSync, writeFileSync } from "node:fs";
import { setImmediate } from "node:timers/promises";
import { createContext, Script } from "node:vm";
import fc from "fast-check";
import { BLOCK, seal } from "../src/image/formats/tar/header.ts";
import { Refusal } from "../src/support/errors.ts";

const RUNS = Number(process.env.FUZZ_RUNS ?? 1000);
const SEED = Number(process.env.FUZZ_SEED ?? 1);
const PATIENCE_MS = 10_000;
const CALL = new Script("call()");

const TOKENS = [
  "\0",
  "\n",
  " ",
  "\\",
  '"',
  "'",
  "{",
  "}",
  "(",
  "[",
  "*",
  "$(",
  "${",
  "/",
  "../",
  ":",
  "=",
  ",",
  "#",
  "%",
  "a",
  "0",
  "-1",
  "99999999999",
  "__proto__",
  "constructor",
];
const NUMBERS = ["ff", "80", "00", "ffffffff", "7fffffff", "ffffff7f", "00000000", "01000000", "00000001"];
const token = fc.oneof(
  fc.constantFrom(...TOKENS.map((text) => Buffer.from(text)), ...NUMBERS.map((hex) => Buffer.from(hex, "hex"))),
  fc.uint8Array({ minLength: 1, maxLength: 4 }).map((bytes) => Buffer.from(bytes)),
);
const edit = fc.record({
  kind: fc.constantFrom(
    "overwrite",
    "overwrite",
    "overwrite",
    "overwrite",
    "insert",
    "flood",
    "delete",
    "repeat",
    "truncate",
  ),
  place: fc.integer({ min: 0, max: 2 ** 30 }),
  length: fc.integer({ min: 1, max: 200 }),
  token,
});

/** Most of a filesystem or an archive is zeros that nothing reads, so edits go next to the bytes that aren't. */
function usedOffset(bytes, place) {
  let count = 0;
  for (let at = 0; at < bytes.length; at++) if (bytes[at] !== 0) count++;
  for (let at = 0, left = place % count; at < bytes.length; at++) if (bytes[at] !== 0 && left-- === 0) return at;
  return 0;
}

function applyEdit(bytes, { kind, place, length, token }, keepsSize) {
  const at = usedOffset(bytes, place) + (length % 4 === 0 ? 1 : 0);
  const [head, tail] = [bytes.subarray(0, at), bytes.subarray(at)];
  if (kind === "truncate") return head;
  if (kind === "overwrite" || keepsSize) return Buffer.concat([head, token, tail.subarray(token.length)], bytes.length);
  if (kind === "delete") return Buffer.concat([head, tail.subarray(length)]);
  const [part, times] = {
    insert: [token, 1],
    flood: [token, length * 200],
    repeat: [tail.subarray(0, length), length],
  }[kind];
  return Buffer.concat([head, Buffer.alloc(part.length * times, part), tail]);
}

/**
 * Gives `read` damaged copies of `sample`. It must succeed or refuse, and soon. An input that fails is saved in
 * build/fuzz. `share` scales the number of runs for a slow reader; `mend` may fix checksums so that the damage is reached.
 */
export async function fuzz(name, sample, read, { share = 1, keepsSize = false, mend = (bytes) => bytes } = {}) {
  await read(Buffer.from(sample));
  const cases = fc.sample(fc.array(edit, { minLength: 1, maxLength: 4 }), {
    seed: SEED,
    numRuns: Math.ceil(RUNS * share),
    unbiased: true,
  });
  const context = createContext();
  for (const edits of cases) {
    const input = mend(edits.reduce((bytes, each) => applyEdit(bytes, each, keepsSize), Buffer.from(sample)));
    const started = Date.now();
    try {
      // The timeout interrupts even a loop or a regular expression that never yields.
      await CALL.runInContext(Object.assign(context, { call: () => read(input) }), { timeout: PATIENCE_MS });
      if (Date.now() - started > PATIENCE_MS) throw new Error("it took too long");
    } catch (error) {
      if (error instanceof Refusal && Date.now() - started <= PATIENCE_MS) continue;
      const saved = `build/fuzz/${name.replace(/\W+/g, "-")}`;
      mkdirSync("build/fuzz", { recursive: true });
      writeFileSync(saved, input);
      throw new Error(`${name} failed on ${saved}: ${error.message}`, { cause: error });
    }
  }
  console.log(`${name}: ${cases.length} cases`);
  // The readers that never wait would otherwise hold the reporter's output back until the last test.
  await setImmediate();
}

/** Mends the checksums of a tar's headers. */
export function resealed(tar) {
  for (let at = 0; at + BLOCK <= tar.length; at += BLOCK) {
    if (tar.toString("latin1", at + 257, at + 262) === "ustar") seal(tar.subarray(at, at + BLOCK));
  }
  return tar;
}
