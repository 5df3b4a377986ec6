import { describeParameter } from "../inspect/fields.ts";
import type { Inspection, ModuleDetails, ModuleSummary } from "../inspect/modules.ts";
import { plural, someOf } from "../support/text.ts";

const LABEL_WIDTH = 16;

/** modinfo's layout, and after its fields what only the whole image can tell. */
export function detailLines({ kernels }: Inspection<ModuleDetails>): string[] {
  return kernels
    .flatMap(({ version, modules }) => modules.map((module) => rowsOf(version, module)))
    .flatMap((rows) => ["", ...rows.flatMap(rowLines)])
    .slice(1);
}

/** A value's further lines are indented, as a signature's already are, so that none can pass for a field. */
function rowLines([label, value]: [string, string]): string[] {
  const [first, ...rest] = valueLines(label, value);
  const indented = rest.map((line) => (line.startsWith("\t") ? line : " ".repeat(LABEL_WIDTH) + line));
  return [`${label}: `.padEnd(LABEL_WIDTH) + first, ...indented];
}

/** Modules break their prose over lines, and modinfo a signature. In any other field a line break is part of a name. */
export function valueLines(field: string, value: string): string[] {
  return ["parm", "description", "author", "signature"].includes(field) ? value.split("\n") : [value];
}

function rowsOf(version: string, module: ModuleDetails): [label: string, value: string][] {
  const { fields, parameters, bytes, references, loaded, symbols } = module;
  const list = (names: readonly string[]): string => names.join(" ") || "none";
  const ofFile = (value: string): string | undefined => (module.builtin ? undefined : value);
  const rows: [string, string | undefined][] = [
    ...Object.entries(fields).flatMap(([key, values]) => values.map((value): [string, string] => [key, value])),
    ...parameters.map((parameter): [string, string] => ["parm", describeParameter(parameter)]),
    ["kernel", version],
    ["size", ofFile(plural(bytes ?? 0, "byte"))],
    ["package", ofFile(module.package ?? "none")],
    ["dependencies", ofFile(list(module.dependencies))],
    ["dependents", ofFile(list(module.dependents))],
    ["references", references ? describeReferences(references) : "none"],
    ["loaded", loaded === undefined ? undefined : describeLoaded(loaded)],
    ["exports", ofFile(list(symbols.exported))],
    ["needs", ofFile(list(symbols.needed))],
  ];
  return rows.filter((row): row is [string, string] => row[1] !== undefined);
}

function describeReferences({ static: isStatic, count, owners }: NonNullable<ModuleSummary["references"]>): string {
  return (isStatic ? "static" : String(count)) + (owners.length > 0 ? `, claimed by ${owners.join(", ")}` : "");
}

function describeLoaded(loaded: NonNullable<ModuleSummary["loaded"]>): string {
  if (!loaded) return "no";
  const count = loaded.useCount === undefined ? "" : `, ${plural(loaded.useCount, "user")}`;
  const users = loaded.usedBy.length > 0 ? ` (${loaded.usedBy.join(", ")})` : "";
  return `yes, ${plural(loaded.bytes, "byte")}${count}${users}`;
}

/** A row a module, as in lsmod. On a live root it has the use count, and the users in place of all dependents. */
export function tableLines({ kernels }: Inspection<ModuleSummary>): string[] {
  return kernels.flatMap(({ version, modules }) => {
    const isLive = modules.some(({ loaded }) => loaded !== undefined);
    const width = modules.reduce((widest, { name }) => Math.max(widest, name.length), "Module".length);
    const row = (name: string, size: string, active: string, state: string, users: string): string =>
      `${name.padEnd(width)} ${size.padStart(9)}  ${active.padEnd(7)}${isLive ? state.padEnd(7) : ""}${users}`.trimEnd();
    return [
      ...(kernels.length > 1 ? [`${version}:`] : []),
      row("Module", "Size", "Active", "Loaded", "Used by"),
      ...modules.map(({ name, bytes, references, loaded, dependents }) =>
        row(
          name,
          String(bytes),
          references?.static ? "S" : String(references?.count ?? "-"),
          loaded ? "yes" : "no",
          loaded ? `${loaded.useCount ?? "-"} ${loaded.usedBy.join(",")}` : isLive ? "" : someOf(dependents, 5),
        ),
      ),
    ];
  });
}
