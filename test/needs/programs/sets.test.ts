import { expect, test } from "vitest";
import { PRESETS, presetWants } from "../../../src/needs/table/sets.ts";
import { onBothKernels, service } from "../config/kernels.ts";

const starting = (program, entry) => ({
  ...service(`ExecStart=${program}`),
  [program]: "\x7fELF",
  "/etc/kmodtrim/programs.d/own.json": JSON.stringify(entry),
});

onBothKernels(({ survey, expectKept, catalog }) => {
  const byPreset = (from) =>
    survey(
      {},
      presetWants(from, catalog()).map((need) => ({ ...need, reason: { kind: "preset", from } })),
    ).kept.sort();

  test.for(PRESETS.map(({ set }) => set))("--preset %s keeps the same as a program that uses that set", (name) => {
    expect(survey(starting("/opt/app", { programs: ["/opt/app"], uses: [name] })).kept.sort()).toEqual(byPreset(name));
  });

  test("the preset for IPsec has the transforms and ciphers that a peer may choose", () => {
    const wanted = ["xfrm_user", "af_key", "xfrm_interface", "esp4", "esp6", "ah4", "camellia_generic"];
    expect(byPreset("ipsec")).toEqual(expect.arrayContaining(wanted));
  });

  test("what a user adds to a set counts for the built-in programs that use a part of it", () => {
    expectKept(starting("/usr/sbin/dockerd", []), "veth -sctp");
    expectKept(starting("/usr/sbin/dockerd", { set: "containers", keep: ["sctp"] }), "veth sctp");
  });
});
