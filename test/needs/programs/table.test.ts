import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { shippedEntries } from "../../../src/needs/programs/table.ts";
import { checkout } from "../../support/system.ts";

const SURVEY = join(checkout, "scripts/survey-programs");
const readYaml = (...path) => parse(readFileSync(join(SURVEY, ...path), "utf8"));
const entries = shippedEntries();
const repeated = (names) => names.filter((name, index) => names.indexOf(name) !== index);

test("every trial of the survey has its result", () => {
  const trials = readdirSync(join(SURVEY, "trials")).flatMap((file) => Object.keys(readYaml("trials", file)));
  expect(Object.keys(readYaml("seen.yaml")).sort()).toEqual(trials.sort());
});

test("a program is marked as booted only if a trial ran it", () => {
  const ran = new Set(Object.values(readYaml("seen.yaml")).flatMap((result) => result.ran.split(" ")));
  const booted = entries.flatMap((entry) => (entry.package && entry.basis === "booted" ? entry.programs : []));
  expect(booted.length).toBeGreaterThan(150);
  expect(booted.filter((program) => !ran.has(basename(program)))).toEqual([]);
});

test("each program has one entry, which gives its basis", () => {
  expect(repeated(entries.flatMap(({ programs }) => [...new Set(programs)]))).toEqual([]);
  expect(entries.filter(({ programs, basis }) => programs && !basis)).toEqual([]);
});

test("each set that is used is defined once", () => {
  const defined = entries.flatMap(({ set }) => set ?? []);
  const used = entries.flatMap((entry) => [entry, ...(entry.cases ?? [])]).flatMap(({ uses = [] }) => uses);
  expect(repeated(defined)).toEqual([]);
  expect(used.filter((name) => !defined.includes(name))).toEqual([]);
});
