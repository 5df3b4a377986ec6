import { type Image, partOf } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import type { InspectOptions } from "../inspect/choose.ts";
import { builtinFields, fieldValues, fileFields } from "../inspect/fields.ts";
import { readElves } from "../modules/contents.ts";
import { chooseKernels, type Kernel, type ModuleFile, moduleFiles } from "../modules/kernels.ts";
import { readModinfo } from "../modules/modinfo.ts";
import { signatureFields } from "../modules/signature.ts";
import { byText } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";

interface ModuleValues {
  name: string;
  /** Absent for a built-in module. */
  path?: string;
  values: string[];
}

export interface FieldResult {
  schema: 1;
  field: string;
  kernels: { version: string; modules: ModuleValues[] }[];
}

/** One field of some modules or of all, as `modinfo -F` has it. For all it needs no index. */
export function inspectField(source: string, field: string, options: InspectOptions, warn: Warn): Promise<FieldResult> {
  return withImage(source, { ...partOf(options), warn }, async (image) => {
    const result: FieldResult = { schema: 1, field, kernels: [] };
    if (!options.modules?.length) {
      for (const kernel of chooseKernels(image, options.kernel)) {
        const files = moduleFiles(image, kernel).sort((a, b) => byText(a.path, b.path));
        result.kernels.push({ version: kernel.version, modules: await readField(image, kernel, files, field) });
      }
      return result;
    }
    const { chooseModules } = await import("../inspect/choose.ts");
    for (const [catalog, names] of await chooseModules(image, options, warn)) {
      const files = names.flatMap((name) => catalog.modules.get(name) ?? []);
      const read = new Map((await readField(image, catalog, files, field)).map((module) => [module.name, module]));
      const modules = names.map(
        (name) =>
          read.get(name) ?? { name, values: fieldValues(builtinFields(name, catalog.builtinInfo.get(name)), field) },
      );
      result.kernels.push({ version: catalog.version, modules });
    }
    return result;
  });
}

async function readField(image: Image, kernel: Kernel, files: ModuleFile[], field: string): Promise<ModuleValues[]> {
  const values = new Map<string, string[]>();
  if (field === "filename") {
    for (const module of files) values.set(module.file, fieldValues(fileFields(image, kernel, module), field));
  } else {
    await readElves(image, files, ({ file }, elf, bytes) => {
      const info = readModinfo(elf);
      values.set(file, fieldValues(field.startsWith("sig") ? [...info, ...signatureFields(bytes)] : info, field));
    });
  }
  return files.map(({ name, path, file }) => ({ name, path, values: values.get(file) ?? [] }));
}
