import type { Image } from "../image/image.ts";
import type { Kernel, ModuleFile } from "../modules/kernels.ts";
import { type Modinfo, valuesOf } from "../modules/modinfo.ts";

export interface Parameter {
  name: string;
  type?: string;
  description?: string;
}

/** A module's parameters in modinfo's order, which is that of the source. */
export function parametersOf(info: Modinfo): Parameter[] {
  const parameters = new Map<string, Parameter>();
  for (const [key, value] of info) {
    const colon = value.indexOf(":");
    if (colon < 0 || (key !== "parm" && key !== "parmtype")) continue;
    const name = value.slice(0, colon);
    const part = key === "parm" ? "description" : "type";
    parameters.set(name, { name, ...parameters.get(name), [part]: value.slice(colon + 1) });
  }
  return [...parameters.values()].reverse();
}

export function describeParameter({ name, type, description = "" }: Parameter): string {
  return `${name}:${description}${type === undefined ? "" : ` (${type})`}`;
}

/** What `modinfo -F field` prints, a value a line. */
export function fieldValues(info: Modinfo, field: string): string[] {
  return field === "parm" ? parametersOf(info).map(describeParameter) : valuesOf(info, field);
}

/** The field that modinfo puts before a module's own: its path as `modinfo -b IMAGE` spells it. */
export function fileFields(image: Image, kernel: Kernel, { path, file }: ModuleFile): Modinfo {
  const usual = `/lib/modules/${kernel.version}/${path}`;
  return [["filename", image.describe(image.locate(usual) === file ? usual : file)]];
}

export function builtinFields(name: string, info: Modinfo = []): Modinfo {
  return [["name", name], ["filename", "(builtin)"], ...info];
}
