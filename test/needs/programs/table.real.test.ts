import { expect, test } from "vitest";
import { isPresent, needsOf } from "../../../src/needs/core/need.ts";
import { shippedEntries } from "../../../src/needs/table/table.ts";
import { fixtureContext } from "../../support/hardware.ts";

/** What Debian doesn't build, what only earlier or later kernels have, and what is built outside the kernel's tree. */
const FROM_ELSEWHERE = ["gpio_ir_tx", "n_gsm", "nft-expr-counter", "ovpn*", "pwm_ir_tx", "rmnet", "zfs"];

test("every name in the table means something to one of Debian's kernels", async () => {
  const catalogs = [];
  for (const name of ["debian12", "kernel13", "kernel13-arm64"]) catalogs.push((await fixtureContext(name)).catalog);
  const needs = shippedEntries()
    .flatMap((entry) => [entry, ...(entry.cases ?? [])])
    .flatMap(({ keep, families, mounts = [], when = [] }) => [
      ...needsOf({ keep, families }),
      ...needsOf({ keep: [...when, ...mounts.filter((type) => type !== "auto").map((type) => `fs-${type}`)] }),
    ])
    .filter(({ what }) => !what.includes("$"));
  const meaningless = needs.filter((need) => !catalogs.some((catalog) => isPresent(need, catalog)));
  expect(needs.length).toBeGreaterThan(400);
  expect([...new Set(meaningless.map(({ what }) => what))].sort()).toEqual(FROM_ELSEWHERE);
});
