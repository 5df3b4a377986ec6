import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { directoryImage } from "../../../src/image/formats/directory/storage.ts";
import { loadCatalog } from "../../../src/modules/catalog.ts";
import { chooseKernels } from "../../../src/modules/kernels.ts";
import { configurationNeeds } from "../../../src/needs/configuration.ts";
import { sourceText } from "../../../src/needs/core/reason.ts";
import { computeClosure } from "../../../src/plan/closure.ts";
import { System } from "../../../src/system/system.ts";
import { fixtureRoot } from "../../support/hardware.ts";
import { MODELS, sharedModelRoot } from "../../support/model.ts";
import { isQuickTier } from "../../support/system.ts";

const open = (root) => ({ root, image: directoryImage(root) });

/**
 * The model's root in the quick tier, and else Debian 12's with a real kernel. `survey(files)` reads it with those
 * files laid over it in memory (`{ link }` is a link, null removes), and gives what the configuration alone keeps.
 * A script or a program among them is executable.
 */
async function system(linux) {
  const rootOf = (each) => (isQuickTier() ? sharedModelRoot(each) : fixtureRoot(MODELS[each]));
  const [debian, own] = [open(await rootOf(isQuickTier() ? linux : "6.1")), open(await rootOf(linux))];
  const catalog = await loadCatalog(own.image, chooseKernels(own.image)[0], () => {});
  const config = `/boot/config-${catalog.version}`;
  const base = { [config]: readFileSync(join(own.root, config)) };
  const survey = (files, others = [], options = {}) => {
    const image = debian.image.original();
    for (const [path, content] of Object.entries({ ...base, ...files })) {
      image.remove(path);
      if (typeof content?.link === "string") image.symlink(path, content.link);
      else if (content !== null) image.write(path, content, /^(#!|.ELF)/.test(content) ? 0o755 : undefined);
    }
    const warnings = [];
    const unknown = {};
    const onUnknownProgram = (path, reason) => (unknown[path] ??= sourceText(reason));
    const needs = configurationNeeds(
      {
        system: new System(image),
        catalog,
        warn: (_, text) => warnings.push(text),
        onUnknownProgram,
      },
      options,
    );
    const { needed, unmet } = computeClosure(catalog, [...needs, ...others]);
    // The table of programs names what any kernel may need, and table.real.test.ts finds its typos.
    const missing = unmet
      .filter(({ optional, reason }) => !optional && reason.kind !== "program")
      .map(({ what }) => what);
    const from = (module) => needed.get(module)?.map(sourceText);
    return { version: catalog.version, needs, kept: [...needed.keys()], warnings, unknown, missing, from };
  };
  return { catalog, survey };
}

const words = (text = "") => text.match(/\S+/g) ?? [];

const systems = {};

/** Like `test.each`. The real tier repeats the quick one's rows, so there a table is one test, which names each failing row. */
export const table = (rows) => (title, check) => {
  if (isQuickTier()) return test.each(rows)(title, check);
  test(`${title.replace(/%[sj]/g, "...")} (${rows.length} rows)`, () => {
    const failures = rows.flatMap((row) => {
      try {
        check(...row);
        return [];
      } catch (error) {
        return { row: row[0], message: error.message, actual: error.actual };
      }
    });
    expect(failures).toEqual([]);
  });
};

/** Defines tests for Linux 6.1 and again for 6.12: on models in the quick tier, and on the real ones in the other. */
export function onBothKernels(define, options = {}) {
  describe.each(Object.keys(MODELS))("Linux %s", (linux) => {
    let loaded;
    let untouched;
    beforeAll(async () => {
      systems[linux] ??= system(linux);
      loaded = await systems[linux];
      untouched = loaded.survey({}, [], options).kept;
    });
    const survey = (files, others = []) => loaded.survey(files, others, options);

    /** `expected` names the modules that the files add; `-name` must go, and `name?` counts where the kernel has it. */
    const expectKept = (files, expected) => {
      const result = survey(files);
      const has = (module) => loaded.catalog.modules.has(module);
      const staying = words(expected).flatMap((word) =>
        word.startsWith("-") || (word.endsWith("?") && !has(word.slice(0, -1))) ? [] : word.replace("?", ""),
      );
      const going = words(expected).flatMap((word) => (word.startsWith("-") ? word.slice(1) : []));
      expect({
        lost: staying.filter((module) => !result.kept.includes(module)),
        keptAnyway: staying.filter((module) => untouched.includes(module)),
        surplus: going.filter((module) => result.kept.includes(module) || !has(module)),
      }).toEqual({ lost: [], keptAnyway: [], surplus: [] });
      return result;
    };

    /** A test for each `[input, expected]`, which `filesOf` puts in the image. None may warn or ask in vain. */
    const cases = (title, filesOf, rows) =>
      table(rows)(`${title}: %j`, (input, expected) => {
        const { warnings, missing } = expectKept(filesOf(input), expected);
        expect({ warnings, missing }).toEqual({ warnings: [], missing: [] });
      });

    /** The same for `[input, expected, warning]`. */
    const unclearCases = (title, filesOf, rows) =>
      table(rows)(`${title} that can't be understood: %j`, (input, expected, warning) => {
        expect(expectKept(filesOf(input), expected).warnings).toEqual([expect.stringContaining(warning)]);
      });

    /** Each alias of the kernel that the pattern matches, as `[module, ...groups]`. */
    const aliases = (pattern) =>
      loaded.catalog.aliases.all().flatMap(({ pattern: alias, module }) => {
        const match = pattern.exec(alias);
        return match ? [[module, ...match.slice(1)]] : [];
      });
    const modules = (pattern) => [...loaded.catalog.modules.keys()].filter((module) => pattern.test(module));
    define({ survey, expectKept, cases, unclearCases, aliases, modules, catalog: () => loaded.catalog });
  });
}

export const enabled = (unit, target = "multi-user") => ({
  [`/etc/systemd/system/${target}.target.wants/${unit}`]: {
    link: `/lib/systemd/system/${unit.replace(/@.*\./, "@.")}`,
  },
});

/** An enabled service with these lines. */
export const service = (lines) => ({
  ...enabled("own.service"),
  "/etc/systemd/system/own.service": `[Service]\n${lines}\n`,
});

export const networkd = (name) => (text) => ({
  ...enabled("systemd-networkd.service"),
  [`/etc/systemd/network/${name}`]: text,
});

export const rcLocal = (lines) => ({ "/etc/rc.local": `#!/bin/sh\n${lines}\n` });
