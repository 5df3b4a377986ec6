import { bytesOf } from "../../image/enter.ts";
import { BOOT_POINTS } from "../../image/formats/disk/declared.ts";
import { withLastSection } from "../../image/formats/uki/rewrite.ts";
import { readUnified } from "../../image/formats/uki/unified.ts";
import type { Image } from "../../image/image.ts";
import { Refusal } from "../../support/errors.ts";
import { baseName } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { System } from "../../system/system.ts";
import type { Architecture } from "./kernel.ts";

/** The first systemd-stub that takes more words from SMBIOS. */
const STUB_WITH_SMBIOS = 254;
const EFI_NAMES = { amd64: "x64", arm64: "aa64" };
const GRUB_LINE = /^([ \t]*linux(?:efi)?[ \t]+\S+.*?)((?:[ \t]+---?(?:[ \t].*)?|[ \t]+#.*)?)$/gm;

interface UnifiedImage {
  path: string;
  commandLine: string;
  readsSmbios: boolean;
}

/** What a disk's firmware starts, and the files from which that takes a kernel's command line. */
export class BootLoader {
  readonly unifiedImages: UnifiedImage[];
  private readonly programs: string[];
  private readonly system: System;

  constructor(private readonly image: Image) {
    const points = image.mounts.map(({ point }) => point).filter((point) => BOOT_POINTS.includes(point));
    const files = [...new Set(points.flatMap((point) => [...image.walk(point).keys()]))];
    this.programs = files.filter((path) => /\.efi$/i.test(path) && image.stat(path)?.type === "file");
    this.unifiedImages = this.programs.flatMap((path) => this.unifiedImage(path) ?? []);
    this.system = new System(image);
  }

  /** Whether there is any command line that `addWords` can reach. */
  get takesWords(): boolean {
    return this.unifiedImages.length + this.menus.length > 0;
  }

  /** Whether some command line has these words. */
  says(words: string): boolean {
    return this.system.bootLines().some(({ text }) => text.includes(words));
  }

  /** The program that the firmware will start. With no variables set, it looks only in `fallback`. */
  firstProgram(architecture: Architecture): { path: string; fallback: string } | undefined {
    const name = EFI_NAMES[architecture];
    for (const pattern of [`boot/boot${name}`, `[^/]+/(systemd-boot|grub)${name}`, "linux/[^/]+"]) {
      const place = new RegExp(`/efi/${pattern}\\.efi$`, "i");
      const path = this.programs.findLast((program) => place.test(program));
      if (path) return { path, fallback: path.replace(place, `/EFI/BOOT/BOOT${name.toUpperCase()}.EFI`) };
    }
    return undefined;
  }

  /** Notes in `copy` the words at the end of each command line that SMBIOS can't add them to. */
  addWords(copy: Image, words: string): void {
    for (const path of this.menus) copy.write(path, this.menuWith(path, words) as string);
    for (const { path, commandLine } of this.unifiedImages.filter(({ readsSmbios }) => !readsSmbios)) {
      const program = this.image.read(path, LIMITS.initramfsBytes) as Buffer;
      const changed = withLastSection(program, ".cmdline", Buffer.from(`${commandLine} ${words}`));
      if (!changed)
        throw new Refusal(
          "cannot-boot",
          `boot can't add to the command line of ${this.image.describe(path)}`,
          "use --no-uefi",
        );
      copy.write(path, changed);
    }
  }

  private get menus(): string[] {
    const paths = new Set(this.system.bootSetups().flatMap(({ commandLines }) => commandLines));
    return [...paths].filter((path) => this.menuWith(path, "word") !== undefined);
  }

  private unifiedImage(path: string): UnifiedImage | undefined {
    const { kernel, profiles, stub = 0 } = readUnified(bytesOf(this.image, path, this.image.describe(path))) ?? {};
    return kernel && { path, commandLine: profiles?.[0]?.commandLine ?? "", readsSmbios: stub >= STUB_WITH_SMBIOS };
  }

  /** A loader entry or GRUB's menu with the words added. Undefined for a file that has no place for them. */
  private menuWith(path: string, words: string): string | undefined {
    const text = this.image.readText(path) ?? "";
    if (/\.cfg$/i.test(path) && /grub|\/EFI\//i.test(path)) {
      const added = text.replace(GRUB_LINE, (_, line: string, rest: string) => `${line} ${words}${rest}`);
      return added === text ? undefined : added;
    }
    if (!/\/loader\/entries\//i.test(path)) return undefined;
    const options = [...text.matchAll(/^[ \t]*options[ \t].*/gm)].at(-1);
    if (options) {
      const end = options.index + options[0].length;
      return `${text.slice(0, end)} ${words}${text.slice(end)}`;
    }
    // An entry's options would replace a unified image's own.
    const kernel = /^[ \t]*linux[ \t]+(\S+)/m.exec(text)?.[1];
    const isUnified = this.unifiedImages.some((each) => baseName(each.path) === baseName(kernel ?? ""));
    return kernel && !isUnified ? `${text}\noptions ${words}\n` : undefined;
  }
}
