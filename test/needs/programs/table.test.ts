import { basename } from "node:path";
import { expect, test } from "vitest";
import { startedByHand } from "../../../scripts/survey-programs/by-hand.js";
import { readSeen, readTrials } from "../../../scripts/survey-programs/trials.js";
import { entrySchema, tellsOfCalls } from "../../../src/needs/table/entry.ts";
import { PRESETS } from "../../../src/needs/table/sets.ts";
import { shippedEntries } from "../../../src/needs/table/table.ts";
import { scratch } from "../../support/system.ts";
import { put } from "../../support/tree.ts";

const entries = shippedEntries();
const seen = readSeen();
const repeated = (names) => names.filter((name, index) => names.indexOf(name) !== index);

test("every entry fits the schema, which no run checks", () => {
  const schema = entrySchema();
  const faults = entries.flatMap((entry) => {
    const { description, boots, software, ...set } = entry;
    const { error } = schema.safeParse(PRESETS.includes(entry) ? set : entry);
    return error ? { entry, issues: error.issues } : [];
  });
  expect(faults).toEqual([]);
});

test("every trial of the survey has its result", () => {
  const trials = readTrials().map(({ name }) => name);
  expect(Object.keys(seen).sort()).toEqual(trials.sort());
});

test.for([
  [{ start: "systemctl start lab@a old" }, []],
  [{ start: "modprobe tun && /usr/sbin/labd -f &" }, ["labd"]],
  [{ prepare: "oldd", start: "lab up" }, ["oldd", "lab"]],
  [{ start: "labd --make-keys", tools: "labd" }, []],
])("the survey finds what the trial %j starts by hand", ([trial, programs]) => {
  const root = scratch();
  put(root, {
    "var/lib/dpkg/info/lab.list": "/lib/systemd/system/lab@.service\n/etc/init.d/old\n",
    "lib/systemd/system/lab@.service": "[Service]\nExecStart=-/usr/sbin/labd %i\n",
    "etc/init.d/old": 'DAEMON="/usr/sbin/oldd"\n',
  });
  expect(startedByHand(root, { packages: ["lab"], ...trial })).toEqual(programs);
});

test("an entry is booted exactly if it names a trial", () => {
  expect(entries.filter(({ basis, trial }) => (basis === "booted") !== (trial !== undefined))).toEqual([]);
});

test("the trials of a booted entry ran all its programs, and each ran some", () => {
  const booted = entries.filter(({ basis }) => basis === "booted");
  // No glob passes, since it could stand for a program that never ran. "[[]" is only how "[" is written.
  const ran = (trial, program) => seen[trial]?.ran.split(" ").includes(basename(program).replace("[[]", "["));
  const isProven = ({ programs = [], trial = [] }) => {
    const trials = [trial].flat();
    return (
      programs.length > 0 &&
      programs.every((program) => trials.some((each) => ran(each, program))) &&
      trials.every((each) => programs.some((program) => ran(each, program)))
    );
  };
  expect(booted.flatMap(({ programs }) => programs).length).toBeGreaterThan(500);
  expect(booted.filter((entry) => !isProven(entry))).toEqual([]);
});

test("each program has one entry, which gives its basis unless it only tells how to read a call", () => {
  expect(repeated(entries.flatMap(({ programs }) => [...new Set(programs)]))).toEqual([]);
  const unproven = entries.filter(({ programs, basis }) => programs && !basis);
  const saysMore = (key) => key !== "programs" && !tellsOfCalls({ [key]: true });
  expect(unproven.filter((entry) => !tellsOfCalls(entry) || Object.keys(entry).some(saysMore))).toEqual([]);
});

test("each set that is used is defined once", () => {
  const defined = entries.flatMap(({ set }) => set ?? []);
  const used = entries.flatMap((entry) => [entry, ...(entry.cases ?? [])]).flatMap(({ uses = [] }) => uses);
  expect(repeated(defined)).toEqual([]);
  expect(used.filter((name) => !defined.includes(name))).toEqual([]);
});
