import { MIB } from "../../../support/limits.ts";
import { quoted } from "../../../support/text.ts";
import { type EfiHeaders, readEfiHeaders, type Section } from "../../../syntax/boot-loaders/efi-headers.ts";
import type { Bytes } from "../../bytes/bytes.ts";

/** One way to start a unified kernel image. Most have only one. */
interface Profile {
  commandLine: string;
  initramfs?: Section;
}

/** What the sections of an EFI program say. A unified kernel image has a kernel, and an add-on for one has none. */
export interface Unified {
  headers: EfiHeaders;
  kernel?: Section;
  /** The kernel's, as uname prints it. */
  version?: string;
  /** The release of systemd-stub, where that is what starts it. */
  stub?: number;
  /** That of the first profile that has one. It is the one that is opened as the image. */
  initramfs?: Section;
  profiles: Profile[];
  /** Completes "it is signed ...", where a change would make a signature stale. */
  signature?: string;
  /** Completes "damaged or truncated: ...". */
  damage?: string;
  /** Set where its text is longer than was read. */
  isCutShort: boolean;
}

/** A kernel takes a few thousand bytes of command line. */
const MOST_TEXT_BYTES = MIB;

export const headersOf = (program: Bytes): EfiHeaders | undefined =>
  readEfiHeaders((start, length) => program.read(start, length));

export const contentOf = (program: Bytes, { start, length }: Section): Bytes =>
  program.part(program.name, [[start, start + length]], length);

/** Reads the headers and the short sections. Undefined for what is no EFI program. */
export function readUnified(program: Bytes): Unified | undefined {
  const headers = headersOf(program);
  if (!headers) return undefined;
  const { sections, isSigned } = headers;
  let room = MOST_TEXT_BYTES;
  const textOf = (section: Section | undefined): string => {
    if (!section) return "";
    const text = program.read(section.start, Math.min(section.length, room)).toString();
    room -= section.length;
    return text.replace(/[\0\n]/g, " ").trim();
  };
  const named = (among: readonly Section[], name: string): Section | undefined =>
    among.find((each) => each.name === name && each.length > 0);

  // Each `.profile` starts a group of sections, which take the place of those before the first.
  const groups: Section[][] = [[]];
  for (const section of sections) section.name === ".profile" ? groups.push([]) : groups.at(-1)?.push(section);
  const [base = [], ...others] = groups;
  const [baseLine, baseInitramfs] = [named(base, ".cmdline"), named(base, ".initrd")];
  const profiles = (others.length > 0 ? others : [base]).map((own) => ({
    commandLine: textOf(named(own, ".cmdline") ?? baseLine),
    initramfs: named(own, ".initrd") ?? baseInitramfs,
  }));
  const cut = sections.find(({ start, length }) => length > 0 && start + length > program.size);
  return {
    headers,
    kernel: named(sections, ".linux"),
    version: textOf(named(sections, ".uname")) || undefined,
    stub: Number(/systemd-stub v?(\d+)/.exec(textOf(named(sections, ".sdmagic")))?.[1]) || undefined,
    initramfs: profiles.find(({ initramfs }) => initramfs)?.initramfs,
    profiles,
    signature: isSigned ? "for Secure Boot" : named(sections, ".pcrsig") && "for the TPM, in its section .pcrsig",
    damage: cut && `it ends before its section ${quoted(cut.name)} does`,
    isCutShort: room < 0,
  };
}

/** Also true of a program that stops within its headers, since it may have been one. */
export const isUnified = (program: Bytes): boolean =>
  headersOf(program)?.sections.some(({ name }) => name === ".linux") ?? (program.size < 4096 && program.has(0, "MZ"));

export const PRUNE_BEFORE_SIGNING =
  "prune the root or the initramfs before ukify, dracut or mkosi builds and signs the image";
