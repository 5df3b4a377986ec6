import { LIMITS, MIB } from "../../support/limits.ts";
import { remembered } from "../../support/remembered.ts";

/** The value is absent where a command finds it out at boot. A loop's variable has each word of its list in turn. */
export type Definition = [name: string, value: string | undefined, isList?: boolean];

const REFERENCE = /\$\{([\w.-]+)(?::[-=]([^${}]*))?\}|\$(\w+)/g;
const MOST_VALUES = 256;
const MOST_CHARACTERS = 4 * MIB;

/** Whether a text still has a variable or a command's output in it. */
export const isOpen = (text: string): boolean => /[$`]/.test(text);

/** The end of a name, after its last unknown variable. */
export const knownEnd = (name: string): string =>
  name.slice(Math.max(name.lastIndexOf("$"), 0)).replace(/^\$(\{[^}]*\}|\w*)/, "");

/**
 * The variables of boot scripts and their settings. Conditions aren't weighed, so each has every value that it is ever
 * given. One that is never set, or has too many values, stays in the text as it was written.
 */
export class BootVariables {
  /** Set once they have expanded to more than is read. */
  isExhausted = false;
  private readonly written = new Map<string, Set<string | undefined>>();
  private readonly resolved = new Map<string, string[] | undefined>();
  private readonly loops = new Set<string>();
  private room = MOST_CHARACTERS;

  constructor(definitions: Iterable<Definition>) {
    for (const [name, value, isList] of definitions) {
      remembered(this.written, name, () => new Set()).add(value);
      if (isList) this.loops.add(name);
    }
  }

  /** All that a text may stand for, with the values that were given last at the end. */
  expand(text: string, depth = 0): string[] {
    if (this.isExhausted || !text.includes("$")) return [text];
    let all = [""];
    let [at, longest] = [0, text.length];
    for (const { 0: whole, 1: braced, 2: fallback, 3: bare = "", index } of text.matchAll(REFERENCE)) {
      const given = this.valuesOf(braced ?? bare, depth);
      const known = fallback === undefined ? given : [fallback, ...(given ?? [])];
      const values = known && all.length * known.length <= MOST_VALUES ? known : [whole];
      longest += Math.max(0, ...values.map(({ length }) => length));
      this.isExhausted ||= all.length * values.length * longest > this.room;
      if (this.isExhausted) return [text];
      const before = text.slice(at, index);
      all = all.flatMap((start) => values.map((value) => start + before + value));
      at = index + whole.length;
    }
    this.room -= all.length * longest;
    return [...new Set(all.map((start) => start + text.slice(at)))];
  }

  private valuesOf(name: string, depth: number): string[] | undefined {
    const written = this.written.get(name);
    if (!written || this.resolved.has(name) || depth > LIMITS.includeDepth) return this.resolved.get(name);
    // Until it is resolved it is unknown, which ends a circle.
    this.resolved.set(name, undefined);
    const own = `\${${name}}`;
    const extend = (value = ""): boolean => [...value.matchAll(REFERENCE)].some((use) => (use[1] ?? use[3]) === name);
    const values = [...written].flatMap((value) =>
      value === undefined ? [own] : extend(value) ? [] : this.expand(value, depth + 1),
    );
    for (const value of [...written].filter(extend)) {
      this.resolved.set(name, values.length > 0 ? values : [""]);
      values.push(...this.expand(value ?? "", depth + 1));
    }
    this.resolved.set(name, this.loops.has(name) ? values.flatMap((list) => list.match(/\S+/g) ?? []) : values);
    return this.resolved.get(name);
  }
}

export const TOO_MANY_VALUES = "its variables expand to more than can be read";
