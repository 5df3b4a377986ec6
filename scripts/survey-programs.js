// Usage: node scripts/survey-programs.js [--work FOLDER] [--no-boot] [TRIAL...]
// Runs Debian's daemons in a guest, one trial at a time, and reports what they loaded that kmodtrim's plan lacks.
// With --no-boot it compares the plans with what survey-programs/seen.yaml recorded. It needs root.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { startedByHand } from "./survey-programs/by-hand.js";
import { idleListOf, inTurn, runTrial, takeSnapshot } from "./survey-programs/guest.js";
import { installedIn, planTrial } from "./survey-programs/plan.js";
import { readSeen, readTrials, record, TRIALS } from "./survey-programs/trials.js";

const HERE = join(import.meta.dirname, "survey-programs");
/** After so long, the guests of tests get their turn. */
const TURN_MILLISECONDS = 200_000;

const listed = (names) => [...new Set(names)].sort().join(" ");

/** The root gains the packages that these trials need, and keeps those of earlier runs. */
function prepareDisks(base, work, trials) {
  const packages = trials.flatMap((trial) => trial.packages);
  const stamp = join(work, "made-from");
  const agent = readFileSync(join(HERE, "agent.sh"), "utf8");
  const isCurrent = existsSync(stamp) && readFileSync(stamp, "utf8") === agent;
  const installed = isCurrent ? installedIn(join(work, "root")) : new Map();
  const missing = new Set(packages.filter((name) => !installed.has(name)));
  if (missing.size === 0) return;
  mkdirSync(work, { recursive: true });
  for (const stale of [stamp, idleListOf(work)]) rmSync(stale, { force: true });
  execFileSync(join(HERE, "disk.sh"), [base, work, ...missing], { stdio: "inherit" });
  writeFileSync(stamp, agent);
}

/** Runs the trials, and gives the names of those that failed. */
async function boot(work, trials) {
  const [waiting, failed] = [[...trials], []];
  while (waiting.length > 0) {
    await inTurn(async () => {
      for (const end = Date.now() + TURN_MILLISECONDS; waiting.length > 0 && Date.now() < end; ) {
        const trial = waiting.shift();
        if (!(await attempt(work, trial))) failed.push(trial.name);
      }
    });
  }
  return failed;
}

/** Runs a trial, and records it if it works. */
async function attempt(work, trial) {
  const began = Date.now();
  const { worked, output, ran, asked, loaded } = await runTrial(work, trial);
  const outcome = `${worked ? "worked" : "FAILED"} in ${Math.round((Date.now() - began) / 1000)} s`;
  console.log(`${trial.name}: ${outcome}, and loaded ${listed(loaded) || "nothing"}`);
  if (asked.length > 0) console.log(`  the kernel asked for ${listed(asked)}`);
  for (const line of output) console.log(`  | ${line}`);
  if (worked) record(trial.name, { ran: listed(ran.map((path) => basename(path))), loaded: listed(loaded) });
  return worked;
}

/** Whether the plan has all that the trial loaded, and no warning. */
function compare(base, work, trial, { loaded }) {
  const { kept, warnings } = planTrial(base, work, trial);
  const lacking = loaded.split(" ").filter((name) => name && !kept.includes(name));
  console.log(`${trial.name}: keeps ${kept.length}${lacking.length > 0 ? `, LACKS ${listed(lacking)}` : ""}`);
  for (const warning of warnings) console.log(`  warns: ${warning}`);
  return lacking.length + warnings.length === 0;
}

const { values, positionals } = parseArgs({
  options: { work: { type: "string", default: "/var/tmp/kmodtrim-survey" }, "no-boot": { type: "boolean" } },
  allowPositionals: true,
});
const all = readTrials();
const unknown = positionals.filter((name) => !all.some((trial) => trial.name === name));
if (unknown.length > 0) {
  console.error(`no such trial in ${TRIALS}: ${listed(unknown)}`);
  process.exit(2);
}
const trials = all.filter(({ name }) => positionals.length === 0 || positionals.includes(name));
const work = resolve(values.work);
const fixture = execFileSync(join(HERE, "../../fixtures/build.sh"), ["debian12"], { encoding: "utf8" });
const base = join(fixture.trim(), "root");

prepareDisks(base, work, trials);
const byHand = trials.flatMap((trial) =>
  startedByHand(join(work, "root"), trial).map((program) => `${trial.name} starts ${program} by hand`),
);
if (byHand.length > 0) {
  console.error(
    `${byHand.join("\n")}\nStart its package's unit instead, or list it in the trial's tools if it is no daemon.`,
  );
  process.exit(2);
}
if (!existsSync(idleListOf(work))) await inTurn(() => takeSnapshot(work));
const failed = values["no-boot"] ? [] : await boot(work, trials);
const seen = readSeen();
const short = trials.filter(
  (trial) => failed.includes(trial.name) || !seen[trial.name] || !compare(base, work, trial, seen[trial.name]),
);
console.log(`${trials.length - short.length} of ${trials.length} trials work, and are planned whole with no warning`);
if (short.length > 0) console.log(`short: ${listed(short.map(({ name }) => name))}`);
process.exitCode = short.length > 0 ? 1 : 0;
