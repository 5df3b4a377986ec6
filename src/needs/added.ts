import { normalAlias } from "../modules/names.ts";
import { baseName } from "../support/file-names.ts";
import { LIMITS, MIB } from "../support/limits.ts";
import { lazy } from "../support/remembered.ts";
import { continuedLines } from "../syntax/lines.ts";
import { isMakefile } from "../syntax/makefile.ts";
import { type AddedFile, attempt } from "../system/added-files.ts";
import { isVendors } from "../system/files/ownership.ts";
import { withAnyInstance } from "../system/unit-files.ts";
import { may } from "./core/need.ts";
import { at, type Reason } from "./core/reason.ts";
import { addDevice, deviceNamesIn } from "./programs/devices.ts";
import { addEntry, addPlugIns } from "./programs/entry-needs.ts";
import type { ReasonFor, Scanner } from "./programs/scanner.ts";
import { SCRIPT_ENDING, SHELL_SCRIPT, scriptCode, settingsCode } from "./scan/code.ts";
import { commandsIn, describeCommand } from "./scan/commands.ts";
import { standsAlone, tabledSigns, WordFinder } from "./scan/signs.ts";
import { withoutProse, wordsIn } from "./scan/words.ts";
import type { Survey } from "./survey/survey.ts";

// The net under the readers: what the image's maker added is evidence, whether or not a reader knows it.

/** A reader knows these to the last word, devices too. */
const READ_WHOLE =
  /^\/etc\/(fstab|(crypt|verity|integrity)tab|modules(-boot)?($|\.d\/)|default\/grub|kernel\/|lvm\/|mdadm)|\/(modprobe|modules-load|depmod|repart|sysctl|grub|dracut\.conf)\.d\/|\/(initramfs-tools|dracut|initcpio)\//;
/** A reader knows these, and that they count only where something starts them. Only the devices in them are news. */
const READ_WHEN_STARTED =
  /\/(systemd|udev|dbus-1)\/|^\/etc\/(init\.d|rc\.d|conf\.d|cron|anacrontab|inittab|sudoers|logrotate|sysctl\.conf|nftables|iptables|ufw|firewalld|wireguard|network\/|netplan|NetworkManager|cloud)|^\/var\/spool\/cron\//;
/** In an initramfs these are mostly its maker's tool's, and have a reader that knows which. */
const EARLY_SCRIPTS = /^\/(init$|init_functions|(scripts|conf|hooks|init\.d)\/)/;
const OWN_UNIT = /^\/(etc|usr\/local\/lib)\/systemd\/system\/[^/]+\.(service|socket)$/;

const MOST_TEXT = 64 * MIB;
/** A file that names more is a list of all there is, such as a copy of modules.dep. */
const MOST_MODULES = 500;

/** Reads the files that no package has, or that were changed. `readJobs` reads what that puts in the survey's queue. */
export function readAddedFiles(survey: Survey, scanner: () => Scanner, readJobs: () => void): void {
  const reader = new AddedReader(survey, scanner);
  const { files, unread } = survey.system.added();
  for (const path of unread) survey.unread.add(path);
  for (const file of files) {
    if (reader.cost > MOST_TEXT) {
      survey.unread.add(`all from ${file.path} on`);
      break;
    }
    attempt(survey.unread, file.path, () =>
      survey.quietly(() => {
        reader.read(file);
        readJobs();
      }),
    );
  }
}

class AddedReader {
  /** The bytes of all the text that was read. */
  cost = 0;
  private readonly tabled = lazy(() => new WordFinder(tabledSigns(this.survey.programs().withStrings)));

  constructor(
    private readonly survey: Survey,
    private readonly scanner: () => Scanner,
  ) {}

  read({ path, entry }: AddedFile): void {
    const { survey } = this;
    const guess = { kind: "added", from: path, optional: true, isGuess: true };
    const reasonFor: ReasonFor = (detail, file = path, line = undefined) => ({ ...guess, from: file, line, detail });
    if (path.includes("/modprobe.d/")) this.readOptions(path);
    if (READ_WHOLE.test(path) || survey.described.has(path)) return;
    if (survey.image.format.isInitramfs && EARLY_SCRIPTS.test(path)) return;
    const table = survey.programs();
    const isTabled = table.called(path).length + table.programs.find([path]).length > 0;
    // A distribution's program that the table knows is as sure not to be started as one that a package lists.
    if (isVendors(path) && (isTabled || READ_WHEN_STARTED.test(path) || /\.so(\.[\d.]+)?$/.test(path))) return;

    const head = survey.image.head(path, 512) ?? "";
    // A running system may hold its own lock, which tells what stayed and asks for nothing.
    if (/^(\xef\xbb\xbf)?kmodtrim lock format \d/m.test(head)) return;
    const isStarted = survey.started.has(path);
    const isShell = SHELL_SCRIPT.test(head) || /\.(ba)?sh$|\/\.?(bash_?)?(profile|rc)$/.test(path);
    const isCode =
      head.startsWith("\x7fELF") ||
      (!isShell && (head.startsWith("#!") || SCRIPT_ENDING.test(path) || isMakefile(path)));
    const isReaders = READ_WHEN_STARTED.test(path) || survey.files.understood.has(path) || (isShell && isStarted);
    if (isCode && !isReaders) {
      if (!isStarted) this.scanner().scanFile(path, reasonFor, { isAlone: isVendors(path) });
      if (isTabled && !isStarted) survey.queue.script(path, guess);
      if (head.startsWith("\x7fELF")) return;
    }
    if (
      /^\s*(<!doctype html|<html|-----BEGIN )/i.test(head) ||
      (head.includes("\0") && !/^(\xff\xfe|\xfe\xff)/.test(head))
    )
      return;
    // Settings are never that large.
    if (entry.size > LIMITS.configurationBytes) return;

    this.cost += entry.size;
    const whole = survey.image.readText(path) ?? "";
    const text = isCode
      ? scriptCode(path, whole).text
      : isShell
        ? whole.replace(/(^|\s)#.*/gm, "$1")
        : withoutProse(whole);
    const lines = lazy(() => Array.from(text.matchAll(/\n/g), ({ index }) => index));
    const lineAt = (at: number): number => lines().findLastIndex((end) => end < at) + 2;
    for (const [name, at] of deviceNamesIn(text))
      addDevice(survey, name, { ...guess, line: lineAt(at) }, isVendors(path));
    if (OWN_UNIT.test(path)) survey.queue.service(withAnyInstance(baseName(path)), guess);
    if (isReaders || isCode) return;
    if (isShell) survey.queue.script(path, guess, { language: "shell" });
    else this.readWords(path, text, (detail, at) => reasonFor(detail, path, at === undefined ? at : lineAt(at)));
  }

  private readWords(path: string, text: string, reasonAt: (detail: string, at?: number) => Reason): void {
    const { survey } = this;
    const code = settingsCode(path, text);
    const words = wordsIn(survey.catalog, baseName(path), text);
    if (words.length > MOST_MODULES) return;
    const strings = this.tabled().find(text, (sign, at) => standsAlone(code, sign, at));
    const start = survey.needs.length;
    for (const { text: word, entry, at } of [...words, ...Array.from(strings, ([sign, at]) => ({ ...sign, at }))])
      addEntry(survey, entry, reasonAt(`the word "${word}"`, at));
    addPlugIns(survey, start, reasonAt);
    const table = survey.programs();
    for (const [command, at] of commandsIn(
      { ...code, layout: "script" },
      (word) => table.hasReader(word) && word.includes("/"),
    ))
      survey.queue.command(command, reasonAt(describeCommand(command), at));
  }

  /** Whoever gives a module its options expects it to load, unless they also stop it. */
  private readOptions(path: string): void {
    const { config } = this.survey.catalog;
    for (const { number, text } of continuedLines(this.survey.image.readText(path) ?? "")) {
      const name = normalAlias(/^options\s+(\S+)/.exec(text)?.[1] ?? "");
      const isStopped =
        config.blacklist.has(name) || config.linesFor("install", name).some(({ targets }) => targets.length === 0);
      if (name && !isStopped)
        this.survey.add({ ...at("added", path, number), detail: "its options", optional: true }, may(name));
    }
  }
}
