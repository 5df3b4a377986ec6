/** How a setting is declared. Its flag, config key, library option, type and stored form all follow from that. */
export type Setting = Common & Kind;

interface Common {
  /** For `--help`, and the library's types. */
  help: string;
  /** The library's own wording, where `help` speaks of flags. */
  libraryHelp?: string;
  /** A one-letter flag. */
  alias?: string;
  /** Another setting that can't go with it. */
  conflicts?: string;
  /**
   * Where it outlasts the run: under its own key of selection.json, as it is or as what came of the files that it
   * names; among that file's observations; in the job of a prune that waits for dpkg; or nowhere.
   */
  stored: "selection" | "content" | "observations" | "queue" | "nowhere";
  /** Its key in selection.json, where that is not its name. */
  storedAs?: string;
  /** Set where it names files of the host. An `input-or-name` that is no file names something in the image. */
  file?: "input" | "input-or-name" | "output";
  /** Set where giving it says which modules are wanted, so that the prune is no bare repeat. */
  selects?: boolean;
}

type Kind =
  | List
  | { kind: "switch"; default?: boolean }
  | { kind: "text" }
  | { kind: "number" }
  /** The bare flag, like `true`, means the first choice, unless it `needsValue`. */
  | { kind: "choice"; choices: readonly [string, ...string[]]; needsValue?: boolean }
  /** A switch that may have a value, which `pattern` tells from an argument. With none, only `=` does. */
  | { kind: "amount"; pattern?: RegExp }
  /** A switch with settings of its own: flags beside it, or in the library an object. */
  | { kind: "group"; settings: Settings };

/** A flag that may be repeated. New items add to those of the config file, and to the stored ones. */
export interface List {
  kind: "list";
  /** Set where commas and spaces separate items. */
  splits?: boolean;
  /** The list that takes a stored item back by naming it. */
  opposite?: string;
  /** Set where the opposite wins even when one run gives both. */
  yields?: boolean;
  /** Set for selectors, of which `nvme-core` and `nvme_core.ko` are one. */
  hasSelectors?: boolean;
}

export type Settings = Readonly<Record<string, Setting>>;

export type ValueOf<S> = S extends { kind: "list" }
  ? string[]
  : S extends { kind: "switch" }
    ? boolean
    : S extends { kind: "number" }
      ? number
      : S extends { choices: readonly (infer Choice)[] }
        ? Choice
        : S extends { kind: "amount" }
          ? string | boolean
          : S extends { settings: infer Inner }
            ? boolean | OptionsOf<Inner>
            : string;

export type OptionsOf<Table> = { -readonly [Name in keyof Table]?: ValueOf<Table[Name]> };

/** Options as a user gives them: `false` turns off a setting that the image stores. */
export type GivenOf<Table> = {
  -readonly [Name in keyof Table]?:
    | ValueOf<Table[Name]>
    | (Table[Name] extends { stored: "selection" | "content" | "observations" } ? false : never);
};

export function canBeTurnedOff({ kind, stored }: Setting): boolean {
  return kind !== "switch" && stored !== "queue" && stored !== "nowhere";
}

/** The part of a table that is stored in one place. */
export type StoredIn<Table, Place> = {
  [Name in keyof Table as Table[Name] extends { stored: Place } ? Name : never]: Table[Name];
};

export function storedIn<Table extends Settings, Place extends Setting["stored"]>(
  table: Table,
  place: Place,
): StoredIn<Table, Place> {
  const entries = Object.entries(table).filter(([, { stored }]) => stored === place);
  return Object.fromEntries(entries) as StoredIn<Table, Place>;
}

/** Each setting of a table, with its value in `options`. */
export function settingsWith(table: Settings, options: object): [name: string, setting: Setting, value: unknown][] {
  return Object.entries(table).map(([name, setting]) => [name, setting, (options as Record<string, unknown>)[name]]);
}

/** Options of a table, with the value that `choose` gives for each setting. */
export function mapOptions<Table extends Settings>(
  table: Table,
  options: object,
  choose: (value: unknown, setting: Setting, name: string) => unknown,
): OptionsOf<Table> {
  const entries = settingsWith(table, options).map(([name, setting, value]) => [name, choose(value, setting, name)]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

/** The options with each path of the host changed. In a list, one may become several. */
export function mapFiles<Table extends Settings>(
  table: Table,
  options: object,
  change: (path: string, setting: Setting, name: string) => string | string[],
): OptionsOf<Table> {
  return mapOptions(table, options, (value, setting, name) => {
    if (setting.kind === "group" && typeof value === "object" && value)
      return mapFiles(setting.settings, value, change);
    if (!setting.file) return value;
    const changed = (path: unknown): unknown => (typeof path === "string" ? change(path, setting, name) : path);
    return Array.isArray(value) ? value.flatMap(changed) : changed(value);
  });
}

/** `keep-firmware` for `keepFirmware`. */
export function flagName(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}
