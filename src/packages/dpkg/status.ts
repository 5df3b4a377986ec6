import { type Fields, parse, stringify } from "debian-control/lib/control.js";
import type { Image } from "../../image/image.ts";
import { Refusal } from "../../support/errors.ts";
import { quoted } from "../../support/text.ts";

export const ADMIN_FOLDER = "/var/lib/dpkg";
const STATUS = `${ADMIN_FOLDER}/status`;

/** One package in dpkg's status. */
export class Stanza {
  private fields: Map<string, string> | undefined;

  constructor(
    /** The bytes as Latin-1, with the last line's newline. */
    public text: string,
    /** The blank lines after it. */
    public gap: string,
  ) {}

  get name(): string {
    return /^Package:[ \t]*(\S+)/im.exec(this.text)?.[1] ?? "";
  }

  /** The last word of Status, such as `installed` or `unpacked`. */
  get state(): string {
    return this.field("Status")?.split(/\s+/)[2] ?? "";
  }

  /** Whether dpkg has started to install or configure it, and has not finished. */
  get isMidway(): boolean {
    return ["half-installed", "unpacked", "half-configured"].includes(this.state);
  }

  /** What its files in dpkg's info folder are called, before their ending. */
  get infoName(): string {
    return this.field("Multi-Arch") === "same" ? `${this.name}:${this.field("Architecture")}` : this.name;
  }

  field(name: string): string | undefined {
    this.fields ??= new Map(
      Object.entries(parse(this.text)).map(([key, value]) => [key.toLowerCase(), [value].flat().join(" ").trim()]),
    );
    return this.fields.get(name.toLowerCase());
  }

  /** Sets a one-line field, or with no value removes it, and leaves every other byte alone. */
  setField(name: string, value: string | undefined): void {
    if (this.field(name) === value) return;
    const line = value === undefined ? "" : `${name}: ${value}\n`;
    const old = new RegExp(`^${name}:.*\\n(?:[ \\t].*\\n)*`, "im");
    this.text = old.test(this.text) ? this.text.replace(old, () => line) : this.text + line;
    this.fields = undefined;
  }
}

/** dpkg's status file. Parsing and printing it again would change stanzas, so edits splice the bytes. */
export class Status {
  readonly stanzas: Stanza[] = [];
  private readonly lead: string;

  private constructor(
    private readonly image: Image,
    private readonly original: string,
  ) {
    const [lead = "", ...parts] = `\n${original}`.split(/(?<=\n\n|^\n)(?=[^\n])/);
    this.lead = lead.slice(1);
    let line = lead.length;
    for (const part of parts) {
      const text = part.replace(/\n\n+$/, "\n");
      this.check(text, line);
      this.stanzas.push(new Stanza(text, part.slice(text.length)));
      line += part.split("\n").length - 1;
    }
  }

  /** Undefined for an image with no dpkg. */
  static read(image: Image): Status | undefined {
    const bytes = image.read(STATUS);
    return bytes && new Status(image, bytes.toString("latin1"));
  }

  /** The stanzas of `name`, or of `name:architecture`. */
  find(name: string): Stanza[] {
    const [plain, architecture] = name.split(":");
    return this.stanzas.filter(
      (stanza) => stanza.name === plain && (!architecture || stanza.field("Architecture") === architecture),
    );
  }

  /** Adds a package, or replaces its stanza. */
  put(fields: Fields): void {
    const stanza = new Stanza(`${Buffer.from(stringify(structuredClone(fields))).toString("latin1")}\n`, "\n");
    const [old] = this.find(stanza.name);
    if (old) {
      this.stanzas[this.stanzas.indexOf(old)] = new Stanza(stanza.text, old.gap);
      return;
    }
    const last = this.stanzas.at(-1);
    if (last) last.gap ||= "\n";
    const after = this.stanzas.findIndex(({ name }) => name > stanza.name);
    this.stanzas.splice(after < 0 ? this.stanzas.length : after, 0, stanza);
  }

  remove(stanza: Stanza): void {
    this.stanzas.splice(this.stanzas.indexOf(stanza), 1);
  }

  /** Writes it if it changed. With `backup`, the old one first becomes status-old, as when dpkg writes it. */
  save({ backup = false } = {}): void {
    const text = this.lead + this.stanzas.map((stanza) => stanza.text + stanza.gap).join("");
    if (text === this.original) return;
    this.checkJournal();
    if (backup) this.image.write(`${STATUS}-old`, this.image.original().read(STATUS) ?? "");
    this.image.write(STATUS, Buffer.from(text, "latin1"));
  }

  /** dpkg replays these files over the status, which would undo an edit. */
  private checkJournal(): void {
    if (!this.image.list(`${ADMIN_FOLDER}/updates`).some((name) => /^\d+$/.test(name))) return;
    throw new Refusal(
      "busy",
      `${this.image.describe(`${ADMIN_FOLDER}/updates`)} holds the work of a dpkg that was interrupted`,
      "run dpkg --configure -a in the image first",
    );
  }

  private check(text: string, firstLine: number): void {
    const damaged = (line: number, cause: string): Refusal =>
      new Refusal(
        "damaged-record",
        `${this.image.describe(STATUS)}:${firstLine + line}: ${cause}`,
        `mend it, or put back ${STATUS}-old`,
      );
    const lines = text.split("\n");
    if (lines.pop() !== "") throw damaged(lines.length, "the file stops in the middle of a line");
    const bad = lines.findIndex(
      (line, index) => line.includes("\0") || !(/^[^\s:]+[ \t]*:/.test(line) || (index > 0 && /^[ \t]/.test(line))),
    );
    if (bad >= 0) throw damaged(bad, `${quoted(lines[bad] ?? "")} is no field`);
    if (!/^Package:[ \t]*\S/im.test(text)) throw damaged(0, "this stanza has no Package field");
    if (!/^Status:[ \t]*\S+ +\S+ +\S/im.test(text)) throw damaged(0, "this stanza has no whole Status field");
  }
}
