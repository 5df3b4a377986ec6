import type { Image } from "../image/image.ts";
import { readElves } from "../modules/contents.ts";
import { chooseKernels, listedModules, moduleFiles, moduleFolders } from "../modules/kernels.ts";
import { withProgress } from "../support/progress.ts";
import type { Warn } from "../support/warnings.ts";
import { isKernelFile, readBootFile } from "./boot-files.ts";
import { identify, type SourceMap } from "./map/binary.ts";
import type { KernelImage } from "./map/kernel-image.ts";
import { type StockModule, signsOf, stemOf, stringsMap } from "./map/strings.ts";

/** The map of each kernel in an unpruned image, or in a kernel's packages. */
export async function readStock(image: Image, name: string, warn: Warn): Promise<SourceMap[]> {
  const kernelImages = await findKernelImages(image, warn);
  const maps: SourceMap[] = [];
  for (const kernel of chooseKernels(image)) {
    const modules: StockModule[] = [];
    await withProgress(`reading the modules of ${name}`, () =>
      readElves(image, moduleFiles(image, kernel), ({ path }, elf, bytes) => {
        const stem = stemOf(path);
        if (stem) modules.push({ ...identify(elf, path), stem, signs: signsOf(elf, bytes) });
      }),
    );
    const builtIn = [...listedModules(image, kernel, "modules.builtin").values()];
    const own = kernelImages.find(({ release }) => release === kernel.version);
    maps.push(stringsMap(modules, builtIn, own));
  }
  return maps;
}

async function findKernelImages(image: Image, warn: Warn): Promise<KernelImage[]> {
  const folders = ["/boot", ...moduleFolders(image).kernels.map(({ folder }) => folder)];
  const found: KernelImage[] = [];
  for (const path of folders.flatMap((folder) => image.list(folder).map((name) => `${folder}/${name}`))) {
    const file = isKernelFile(path) && image.stat(path)?.type === "file";
    const kernel = file && (await readBootFile(image, path, false, warn)).kernel;
    if (kernel) found.push(kernel);
  }
  return found;
}
