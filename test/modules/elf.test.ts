import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { buildOf } from "../../src/modules/compatibility.ts";
import { Elf } from "../../src/modules/elf.ts";
import { readModinfo } from "../../src/modules/modinfo.ts";
import { signatureFields } from "../../src/modules/signature.ts";
import { readSymbols } from "../../src/modules/symbols.ts";
import { Refusal } from "../../src/support/errors.ts";
import { elfModule } from "../support/elf.ts";
import { hostFile } from "../support/hardware.ts";
import { must } from "../support/system.ts";

const MODULE = {
  info: ["firmware=a b,c.bin", "vermagic=6.1.0 SMP ", "parm=x:a=b"],
  exports: ["mine"],
  imports: ["theirs", "unversioned"],
  weak: ["perhaps"],
  crcs: { mine: 0xfedcba98, theirs: 0x89abcdef, module_layout: 7 },
};

describe.each([
  [32, false, 40, "Arm (32-bit, little-endian)"],
  [32, true, 20, "PowerPC (32-bit, big-endian)"],
  [64, false, 183, "arm64 (64-bit, little-endian)"],
  [64, true, 22, "s390 (64-bit, big-endian)"],
])("%i bits, big-endian: %s", (bits, bigEndian, machine, name) => {
  const bytes = (more = {}) => elfModule({ ...MODULE, bits, bigEndian, machine, ...more });

  test("reads the fields, and kmod reads the same file alike", async () => {
    const elf = new Elf(bytes(), "a.ko");
    expect(readModinfo(elf)).toEqual([
      ["firmware", "a b,c.bin"],
      ["vermagic", "6.1.0 SMP "],
      ["parm", "x:a=b"],
    ]);
    expect(buildOf(elf)).toEqual({ machine: name, vermagic: "6.1.0 SMP" });
    const file = hostFile("a.ko", bytes());
    expect(await must("modinfo", ["-F", "firmware", file])).toBe("a b,c.bin\n");
    expect(await must("modprobe", ["--show-modversions", file])).toContain("0x89abcdef\ttheirs\n");
  });

  test.each([false, true])("reads symbols and CRCs; absolute ones: %s", (absoluteCrcs) => {
    const { exported, needed } = readSymbols(new Elf(bytes({ absoluteCrcs }), "a.ko"));
    expect(Object.fromEntries(exported)).toEqual({ mine: 0xfedcba98 });
    expect(Object.fromEntries(needed)).toStrictEqual({ module_layout: 7, theirs: 0x89abcdef, unversioned: undefined });
  });

  test("refuses every truncation, and any damage is read or refused", () => {
    const whole = bytes();
    for (let length = 0; length < whole.length; length++)
      expect(() => new Elf(whole.subarray(0, length), "a.ko")).toThrow(Refusal);
    const edits = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { maxLength: 8 });
    fc.assert(
      fc.property(edits, (changes) => {
        const damaged = Buffer.from(whole);
        for (const [at, value] of changes) damaged[at] = value;
        try {
          const elf = new Elf(damaged, "a.ko");
          return Boolean(readModinfo(elf) && readSymbols(elf));
        } catch (error) {
          return error instanceof Refusal;
        }
      }),
      { numRuns: 500 },
    );
  });
});

test("reads the extended table of CRCs", () => {
  const sections = {
    __version_ext_crcs: Buffer.from("0100000002000000", "hex"),
    __version_ext_names: Buffer.from("a\0b\0"),
  };
  const { needed } = readSymbols(new Elf(elfModule({ imports: ["a", "b"], sections }), "a.ko"));
  expect(Object.fromEntries(needed)).toEqual({ a: 1, b: 2 });
});

test("a damaged signature gives no fields", () => {
  const trailer = Buffer.from("000002000000000000000004", "hex");
  expect(
    signatureFields(
      Buffer.concat([Buffer.from("3084ffff", "hex"), trailer, Buffer.from("~Module signature appended~\n")]),
    ),
  ).toEqual([]);
});
