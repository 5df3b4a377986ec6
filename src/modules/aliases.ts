import { fnmatch } from "../support/fnmatch.ts";
import { lazy, remembered } from "../support/remembered.ts";
import { sortedSet } from "../support/text.ts";
import { normalAlias } from "./names.ts";

export interface Alias {
  /** With underscores for dashes; it may have wildcards. */
  pattern: string;
  module: string;
}

interface Candidate extends Alias {
  /** The longest plain stretch of the pattern, which rules out most requests cheaply. */
  fragment: string;
}

const HEAD = 3;
/** The heads of nine lines in ten. A search for any other passes over those just once. */
const BULK = ["pci", "usb", "of:", "i2c", "hid", "pcm", "acp", "spi", "hda", "dmi"];
const NOT_BULK = new RegExp(`\\nalias (?!${BULK.join("|")}).*`, "g");
const WILDCARD = /[*?[\\]/;

/**
 * The lines of modules.alias or modules.symbols. A kernel has some 30,000, nearly all for PCI, USB and device
 * trees, and most runs ask for none of those. So lines are found by their first letters and parsed when asked for.
 */
export class AliasTable {
  private readonly byHead = new Map<string, Candidate[]>();
  private readonly answers = new Map<string, string[]>();
  private readonly byStart = new Map<string, Set<string>>();
  private readonly patternsByHead = new Map<string, Set<string>>();
  private readonly whole = lazy(() => `\n${this.load()}`);
  private readonly rest = lazy(() => this.whole().match(NOT_BULK)?.join("") ?? "");
  private readonly wildHeads = lazy(() => this.scan(`[^\\s*?[\\\\]{0,${HEAD - 1}}[*?[\\\\]`, this.rest()));
  readonly all: () => readonly Alias[] = lazy(() => this.scan("", this.whole()));

  /** `load` gives lines of `alias PATTERN MODULE`. */
  constructor(readonly load: () => string) {}

  /** The modules that answer a request, such as a modalias. */
  providers(request: string): string[] {
    const key = normalAlias(request);
    return remembered(this.answers, key, () => {
      const matches = ({ fragment, pattern }: Candidate): boolean => key.includes(fragment) && fnmatch(pattern, key);
      return modulesOf([...this.withHead(key).filter(matches), ...this.wildHeads().filter(matches)]);
    });
  }

  /** The modules with an alias that `glob` matches, such as every `nft-expr-*`. */
  family(glob: string): string[] {
    return modulesOf(this.matching(glob));
  }

  matching(glob: string): Alias[] {
    const key = normalAlias(glob);
    const candidates = key.length < HEAD || WILDCARD.test(key.slice(0, HEAD)) ? this.all() : this.withHead(key);
    return candidates.filter(({ pattern }) => fnmatch(key, pattern));
  }

  /** The modules that declare exactly this pattern. */
  declaring(alias: string): string[] {
    const key = normalAlias(alias);
    return modulesOf(this.withHead(key).filter(({ pattern }) => pattern === key));
  }

  /** Whether any module declares exactly this pattern. It is quick enough to ask of every string in a file. */
  has(alias: string): boolean {
    const key = normalAlias(alias);
    const patterns = (): Set<string> => new Set(this.withHead(key).map(({ pattern }) => pattern));
    return remembered(this.patternsByHead, key.slice(0, HEAD), patterns).has(key);
  }

  /** The modules with an alias that starts as a regular expression says. It parses no pattern, so it suits a whole bus. */
  declarers(start: string, text = this.whole()): ReadonlySet<string> {
    return remembered(this.byStart, start, () => {
      const lines = text.match(new RegExp(`\\nalias ${start}.*`, "g")) ?? [];
      return new Set(lines.map((line) => line.slice(line.lastIndexOf(" ") + 1)));
    });
  }

  /** The same for a start of letters, digits, colons and underscores. */
  startingWith(start: string): ReadonlySet<string> {
    return this.declarers(start.replaceAll("_", "[-_]"), this.textFor(start.slice(0, HEAD)));
  }

  private withHead(key: string): Candidate[] {
    const head = key.slice(0, HEAD);
    return remembered(this.byHead, head, () => {
      const escaped = Array.from(head, (char) => (char === "_" ? "[-_]" : char.replace(/[\\^$.*+?()[\]{}|]/, "\\$&")));
      return this.scan(escaped.join(""), this.textFor(head));
    });
  }

  private textFor(head: string): string {
    return BULK.some((one) => one.startsWith(head)) ? this.whole() : this.rest();
  }

  private scan(headExpression: string, text: string): Candidate[] {
    return (text.match(new RegExp(`\\nalias ${headExpression}.*`, "g")) ?? []).map((line) => {
      // A pattern may have spaces, as in `platform:Fixed MDIO bus`.
      const cut = line.lastIndexOf(" ");
      const pattern = normalAlias(line.slice("\nalias ".length, cut));
      const fragment = WILDCARD.test(pattern) ? longestPlain(pattern) : pattern;
      return { pattern, module: line.slice(cut + 1), fragment };
    });
  }
}

function longestPlain(pattern: string): string {
  return pattern.split(/[*?]|[[\\].*/).reduce((longest, part) => (part.length > longest.length ? part : longest));
}

function modulesOf(aliases: readonly Alias[]): string[] {
  return sortedSet(aliases.map(({ module }) => module));
}
