import fc from "fast-check";
import { expect, test } from "vitest";
import { formatPax, parsePax } from "../../src/image/formats/tar/header.ts";
import { prune } from "../../src/index.ts";
import { AliasTable } from "../../src/modules/aliases.ts";
import { parseModprobeConfig } from "../../src/modules/modprobe-config.ts";
import { Status } from "../../src/packages/dpkg/status.ts";
import { computeClosure } from "../../src/plan/closure.ts";
import { formatActive, parseActive } from "../../src/selection/active/format.ts";
import { emptySelection, readSelection, writeSelection } from "../../src/selection/stored.ts";
import { decodeName, encodeName } from "../../src/support/file-names.ts";
import { fnmatch } from "../../src/support/fnmatch.ts";
import { memoryImage } from "../support/memory-image.ts";
import { sh } from "../support/system.ts";
import { dumpTree, smallRoot } from "../support/tree.ts";

fc.configureGlobal({ seed: 20261221, numRuns: 300 });

const NAMES = Array.from({ length: 12 }, (_, index) => `m${index}`);
const ALIASES = ["fs-a", "fs-b", "crypto-c"];
const some = (items, maxLength) => fc.uniqueArray(fc.constantFrom(...items), { maxLength });
const requests = some([...NAMES, ...ALIASES], 4);

/** Soft dependencies may loop; hard ones, as in any kernel, may not. */
const kernels = fc
  .tuple(
    ...NAMES.map(() =>
      fc.record({ depends: some(NAMES, 2), softdep: some([...NAMES, ...ALIASES], 1), alias: some(ALIASES, 1) }),
    ),
  )
  .map((modules) =>
    Object.fromEntries(
      modules.map((info, index) => [
        NAMES[index],
        { ...info, depends: info.depends.filter((name) => NAMES.indexOf(name) < index) },
      ]),
    ),
  );

function catalogOf(kernel) {
  const lines = (key, format) =>
    Object.entries(kernel)
      .flatMap(([name, info]) => info[key].map((value) => format(name, value)))
      .join("\n");
  return {
    modules: new Map(NAMES.map((name) => [name, { name, path: `kernel/${name}.ko` }])),
    dependencies: (name) => kernel[name].depends,
    builtin: new Map(),
    shadowedInfo: new Map(),
    loadedNames: new Map(),
    builtinInfo: new Map(),
    aliases: new AliasTable(() => lines("alias", (name, alias) => `alias ${alias} ${name}`)),
    builtinAliases: new AliasTable(() => ""),
    config: parseModprobeConfig(
      [{ path: "modules.softdep", text: lines("softdep", (name, target) => `softdep ${name} pre: ${target}`) }],
      () => {},
    ),
  };
}

const closureOf = (kernel, whats, drops = []) =>
  computeClosure(
    catalogOf(kernel),
    whats.map((what) => ({ what, reason: { kind: "keep", from: what } })),
    drops,
  ).needed;

test("the closure is exactly what its needs can reach", () => {
  fc.assert(
    fc.property(kernels, requests, (kernel, whats) => {
      const answering = (what) => NAMES.filter((name) => name === what || kernel[name].alias.includes(what));
      const reached = new Set(whats.flatMap(answering));
      for (const name of reached)
        for (const next of [...kernel[name].depends, ...kernel[name].softdep].flatMap(answering)) reached.add(next);
      expect(new Set(closureOf(kernel, whats).keys())).toEqual(reached);
    }),
  );
});

test("no drop breaks a hard dependency", () => {
  fc.assert(
    fc.property(kernels, requests, some(NAMES, 5), (kernel, whats, drops) => {
      const kept = [...closureOf(kernel, whats, drops).keys()];
      expect(kept).toEqual(expect.arrayContaining(kept.flatMap((name) => kernel[name].depends)));
    }),
  );
});

test("the closure grows with its needs, and their order changes not even a reason", () => {
  fc.assert(
    fc.property(kernels, requests, requests, some(NAMES, 2), (kernel, first, second, drops) => {
      const both = closureOf(kernel, [...first, ...second], drops);
      expect([...both.keys()]).toEqual(expect.arrayContaining([...closureOf(kernel, first, drops).keys()]));
      expect([...closureOf(kernel, [...first, ...second].reverse(), drops.toReversed())]).toEqual([...both]);
    }),
  );
});

test("a prune is idempotent", async () => {
  const keeps = fc.uniqueArray(fc.constantFrom(...NAMES), { minLength: 1, maxLength: 3 });
  await fc.assert(
    fc.asyncProperty(kernels, keeps, some(NAMES, 2), async (kernel, keep, drop) => {
      const root = await smallRoot(
        Object.fromEntries(NAMES.map((name) => [`kernel/${name}/${name}.ko`, kernel[name]])),
      );
      const options = { keep, drop: drop.filter((name) => !keep.includes(name)) };
      await prune(root, options);
      const pruned = await dumpTree(root);
      expect([(await prune(root)).outcome, (await prune(root, options)).outcome]).toEqual(["unchanged", "unchanged"]);
      expect(await dumpTree(root)).toBe(pruned);
    }),
    { numRuns: 20 },
  );
});

test("fnmatch agrees with the shell's", async () => {
  const text = fc.string({ unit: fc.constantFrom(..."ab-/"), minLength: 1, maxLength: 4 });
  const pattern = fc.string({
    unit: fc.constantFrom("a", "b", "*", "*", "?", "[a-b]", "[!a]", "[-b]", "\\a", "/"),
    minLength: 1,
    maxLength: 4,
  });
  const cases = fc.sample(fc.tuple(pattern, text), 2000);
  const verdicts = await sh(
    "while [ $# -gt 0 ]; do case $2 in $1) printf y ;; *) printf n ;; esac; shift 2; done",
    ...cases.flat(),
  );
  expect(cases.map((pair) => (fnmatch(...pair) ? "y" : "n")).join("")).toBe(verdicts);
  expect(verdicts.match(/y/g).length).toBeGreaterThan(100);
});

const bytes = fc.uint8Array().map((array) => Buffer.from(array));

test("any file name round-trips", () => {
  const name = fc
    .array(
      fc.oneof(
        bytes,
        fc.string({ unit: "binary" }).map((text) => Buffer.from(text)),
      ),
    )
    .map(Buffer.concat);
  fc.assert(fc.property(name, (each) => encodeName(decodeName(each)).equals(each)));
});

test("pax records round-trip", () => {
  const record = fc.tuple(
    fc.stringMatching(/^[\w.]{1,20}$/),
    fc.uint8Array({ maxLength: 1100, size: "max" }).map((array) => Buffer.from(array)),
  );
  fc.assert(
    fc.property(fc.array(record, { maxLength: 3 }), (records) => {
      expect(parsePax(formatPax(records))).toEqual(records);
    }),
  );
});

test("modules.active round-trips", () => {
  const owners = some(["app", "lib++1:arm64", "z"], 3).map((list) => list.toSorted());
  const reference = fc.oneof(
    fc.record({ isStatic: fc.constant(true), plain: fc.constant(0), owners }),
    fc.record({ isStatic: fc.constant(false), plain: fc.integer({ min: 1, max: 30000 }), owners }),
    fc.record({
      isStatic: fc.constant(false),
      plain: fc.constant(0),
      owners: owners.filter((list) => list.length > 0),
    }),
  );
  const references = fc
    .dictionary(fc.constantFrom(...NAMES), reference)
    .map((entries) => new Map(Object.entries(entries)));
  fc.assert(
    fc.property(references, some(["# a note", "#b:S"], 2), (map, comments) => {
      expect(parseActive(formatActive({ references: map, comments }), "")).toEqual({ references: map, comments });
    }),
  );
});

test("the stored selection round-trips", () => {
  const texts = fc.array(fc.string({ unit: "binary" }), { maxLength: 3 });
  const observations = fc.array(
    fc.record({ kind: fc.constantFrom("lsmod", "profile", "dtb"), from: fc.string(), data: texts }),
    { maxLength: 2 },
  );
  fc.assert(
    fc.property(
      fc.record({ keep: texts, drop: texts, restored: texts, observations, infer: fc.boolean() }),
      (parts) => {
        const image = memoryImage();
        writeSelection(image, { ...emptySelection(), ...parts });
        expect(readSelection(image)).toEqual({ ...emptySelection(), ...parts });
      },
    ),
  );
});

test("setting and removing a field of dpkg's status gives the same bytes back", () => {
  const line = fc.string({ unit: fc.constantFrom(..."ab :\t\xe9\x85#$&"), maxLength: 8 });
  const stanza = fc
    .tuple(line, line, fc.constantFrom("\n", "\n\n"))
    .map(([value, more, gap]) => `Package: p\nStatus: a b c\nX:${value}\n .${more}\n${gap}`);
  fc.assert(
    fc.property(
      fc.constantFrom("", "\n", "\n\n"),
      fc.array(stanza, { minLength: 1, maxLength: 4 }),
      fc.nat(),
      (lead, stanzas, pick) => {
        const text = Buffer.from(lead + stanzas.join(""), "latin1");
        const image = memoryImage({ "/var/lib/dpkg/status": text });
        for (const value of ["$&", undefined]) {
          const status = Status.read(image);
          status.stanzas[pick % stanzas.length].setField("Mark", value);
          status.save();
          expect(Status.read(image).stanzas[pick % stanzas.length].field("mark")).toBe(value);
        }
        expect(image.read("/var/lib/dpkg/status")).toEqual(text);
      },
    ),
  );
});
