// Replays what `make survey` saw, with no guest: all that a trial loaded must be kept for an image that starts it.
import { beforeAll, expect, test } from "vitest";
import { readSeen, readTrials } from "../../../scripts/survey-programs/trials.js";
import { directoryImage } from "../../../src/image/formats/directory/storage.ts";
import { loadCatalog } from "../../../src/modules/catalog.ts";
import { chooseKernels } from "../../../src/modules/kernels.ts";
import { configurationNeeds } from "../../../src/needs/configuration.ts";
import { ruleNeeds } from "../../../src/needs/rules.ts";
import { computeClosure } from "../../../src/plan/closure.ts";
import { System } from "../../../src/system/system.ts";
import { sharedModelRoot } from "../../support/model.ts";

const seen = readSeen();
const trials = readTrials()
  .filter(({ name }) => seen[name].loaded)
  .map((trial) => ({ ...trial, ran: seen[trial.name].ran.split(" "), loaded: seen[trial.name].loaded.split(" ") }));

let model;
let catalog;
beforeAll(async () => {
  model = directoryImage(await sharedModelRoot("6.1"));
  catalog = await loadCatalog(model, chooseKernels(model)[0], () => {});
});

/** The programs are empty, so that a scan finds nothing in them. As in the survey's plan, `use` is left out. */
function imageOf({ ran = [], files = {}, defaults = {}, services = {}, start = "", since }) {
  const image = model.original();
  // What systemd loads at every boot would hide that an entry lacks it.
  if (since !== "boot") image.remove("/usr/lib/systemd/system/modprobe@.service");
  for (const path of ran.map((program) => `/usr/sbin/${program}`))
    if (!image.stat(path)) image.write(path, "\x7fELF", 0o755);
  for (const [unit, command] of Object.entries(services))
    image.write(`/usr/lib/systemd/system/${unit}.service`, `[Service]\nExecStart=/usr/sbin/${command}\n`);
  for (const [path, text] of Object.entries({ ...defaults, ...files })) image.write(path, text);
  image.write("/etc/rc.local", `#!/bin/sh\n${start}`, 0o755);
  return image;
}

/** A whole plan would also keep the drivers of any disk that might hold the root, such as `nbd`, and so hide faults. */
function replay(trial) {
  const complaints = [];
  const context = {
    system: new System(imageOf(trial)),
    catalog,
    warn: (_, text) => complaints.push(text),
    onUnknownProgram: (path) => complaints.push(`${path} is unknown`),
  };
  const { needed } = computeClosure(catalog, [...configurationNeeds(context), ...ruleNeeds(context)]);
  return { kept: [...needed.keys()], complaints };
}

test.each(trials)("all that the trial $name loaded is kept", (trial) => {
  const { kept, complaints } = replay(trial);
  const lacking = trial.loaded.filter((module) => !kept.includes(module));
  expect({ lacking, complaints }).toEqual({ lacking: [], complaints: [] });
});

test("an image that starts nothing keeps of all that only what systemd asks for", () => {
  const loaded = new Set(trials.flatMap((trial) => trial.loaded));
  expect(replay({}).kept.filter((module) => loaded.has(module))).toEqual(["ip_tables", "x_tables"]);
});
