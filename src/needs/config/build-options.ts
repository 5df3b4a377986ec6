import type { Catalog } from "../../modules/catalog.ts";
import { type KernelOptions, kernelOptions } from "../../modules/kernels.ts";
import type { Context } from "../need.ts";

const configs = new WeakMap<Catalog, KernelOptions | undefined>();

/** An option that the kernel was built with, where the image has its config. */
export function buildOption({ image, catalog }: Context, name: string): string | undefined {
  if (!configs.has(catalog)) configs.set(catalog, kernelOptions(image, catalog));
  return configs.get(catalog)?.get(name);
}
