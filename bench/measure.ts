import { spawnSync } from "node:child_process";

function shell(script) {
  const start = process.hrtime.bigint();
  const { status, stderr } = spawnSync("bash", ["--norc", "-euo", "pipefail", "-c", script], {
    stdio: ["ignore", "ignore", "pipe"],
    // Extra certificates would slow every start of Node.js, and flatter the ratio to a bare one.
    env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, PATH: `${process.env.PATH}:/usr/sbin:/sbin` },
  });
  if (status !== 0) throw new Error(`${script} exited ${status}\n${stderr}`);
  return Number(process.hrtime.bigint() - start) / 1e9;
}

const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

/** A path as one word of a shell script. */
export const word = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

/**
 * Times the shell scripts `ours` and `baseline` in turn, each after the untimed `prepare` and a sync, and prints
 * their medians and the ratio beside the `target`.
 */
export function compare({ job, ours, baseline, beside, target, prepare = "", rounds = 5 }) {
  const times = [[], []];
  for (let round = 0; round < rounds; round++) {
    [ours, baseline].forEach((script, side) => {
      shell(`${prepare}\nsync`);
      times[side].push(shell(script));
    });
  }
  const [own, other] = times.map(median);
  const ratio = own / other;
  const verdict = target === undefined ? "" : ` (target ${target}: ${ratio <= target ? "met" : "MISSED"})`;
  console.log(
    `${job}: ${own.toFixed(3)} s beside ${other.toFixed(3)} s for ${beside}: ${ratio.toFixed(2)} times${verdict}`,
  );
}
