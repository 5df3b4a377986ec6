import type { Catalog } from "../../modules/catalog.ts";
import { kernelConfig } from "../../modules/kernels.ts";
import type { Context } from "../need.ts";

const configs = new WeakMap<Catalog, Map<string, string> | undefined>();

/** An option that the kernel was built with, where the image has its config. */
export function buildOption({ image, catalog }: Context, name: string): string | undefined {
  if (!configs.has(catalog)) configs.set(catalog, kernelConfig(image, catalog));
  return configs.get(catalog)?.get(name);
}
