import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { plan, prune } from "../../../src/index.ts";
import { readProfile } from "../../../src/needs/hardware/loaded/profile.ts";
import { parseProfile } from "../../../src/needs/hardware/loaded/profile-text.ts";
import { Refusal } from "../../../src/support/errors.ts";
import { hostFile, namesOf } from "../../support/hardware.ts";
import { capture } from "../../support/kmodtrim.ts";
import { addKernel, smallRoot } from "../../support/tree.ts";
import { AHCI, BODY, LIST, PROFILE } from "./profiles.ts";

const factsIn = (content) => readProfile(hostFile("board.profile", content)).data;

describe("as people save it", () => {
  const listed = [`modalias ${AHCI}`, "modalias platform:Fixed MDIO bus"];
  const facts = ["driver pci - virtio-pci", ...listed, "module nvme_core", "mount vfat codepage=850"];

  test.each([
    ["as it is", (text) => text],
    ["CRLF and a BOM", (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`],
    ["UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
    ["prompts", (text) => `root@board:~# sh capture.sh\n${text}root@board:~# `],
    ["a title", (text) => `Board 7: taken on Monday\n\n${text}`],
    ["indented, with blank lines", (text) => text.replace(/^(.*)$/gm, "  $1 \n")],
    ["a kernel message within", (text) => text.replace("\n", "\n[   12.345678] random: crng init done\n")],
    ["twice", (text) => text + text],
  ])("%s", (_, change) => {
    expect(factsIn(change(PROFILE))).toEqual(facts);
    expect(factsIn(change(LIST))).toEqual(listed);
  });

  test("keywords in capitals, and tabs", () => {
    expect(factsIn(PROFILE.replace(/^([\w-]+) /gm, (_, word) => `${word.toUpperCase()}\t`))).toEqual(facts);
  });

  test.each(["MODALIAS=", "E: MODALIAS=", "/sys/devices/pci0000:00/0000:00:1f.2/modalias:", "./uevent:MODALIAS="])(
    "modaliases after %s",
    (prefix) => expect(factsIn(LIST.replace(/^(?=.)/gm, prefix))).toEqual(listed),
  );

  test.each([
    [PROFILE.replace("end\n", ""), ':1: this profile has no "end" line'],
    [`${BODY}end\n`, ":2: this profile has lost its first line"],
    [PROFILE.replace("profile 1", "profile 2"), ":1: this profile has format 2, from a later kmodtrim"],
    [PROFILE.replace("MDIO bus", "MD\nIO bus"), ':6: "IO bus" is no line of a profile'],
    [PROFILE.toLowerCase(), "its letter case was changed"],
    [LIST.toUpperCase(), "its letter case was changed"],
    [LIST.replace("bc01", "\nbc01"), "or it was cut"],
    [`${LIST}what now\n`, ':3: "what now" is no modalias'],
    [readFileSync(capture("q35-lsmod.txt")), "lsmod's goes to --lsmod"],
    ["", "names no devices"],
  ])("refused %#", (content, message) => expect(() => factsIn(content)).toFailWith(message));

  test("any text is read or refused", () => {
    const pieces = fc.array(fc.oneof(fc.string(), fc.constantFrom(...PROFILE.split(/(?<=\s)/), "constructor:x")));
    fc.assert(
      fc.property(pieces, (parts) => {
        try {
          parseProfile(parts.join(""), "x");
        } catch (error) {
          expect(error).toBeInstanceOf(Refusal);
        }
      }),
    );
  });
});

describe("plans", () => {
  test("profiles add up, outlive their files, obey the blacklist, and find a later kernel's drivers", async () => {
    const root = await smallRoot(
      {
        "kernel/old.ko": { alias: ["pci:v00008086d00002922sv*"] },
        "kernel/banned.ko": { alias: ["pci:v00008086d*"] },
        "kernel/other.ko": { alias: ["platform:other"] },
        "kernel/unused.ko": {},
      },
      { files: { "etc/modprobe.d/no.conf": "blacklist banned\n" } },
    );
    await prune(root, { profile: [hostFile("a", LIST), hostFile("b", "platform:other\n")] });
    await addKernel(
      root,
      { "kernel/new.ko": { alias: ["pci:v*bc01sc06i01*"] }, "kernel/x.ko": {} },
      { version: "7.0" },
    );
    const later = await plan(root);
    expect([namesOf(later, 0), namesOf(later, 1)]).toEqual([["old", "other"], ["new"]]);
  });
});
