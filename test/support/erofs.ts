import { join } from "node:path";
import { fixture } from "./system.ts";

/** The folder of Debian 13's erofs-utils. The machine's own may be older, and then has only lz4. */
export const newErofsUtils = async () => join(await fixture("erofs13"), "bin");

/** Runs `work` with a folder first on the PATH. */
export async function withPath(folder, work) {
  const { PATH } = process.env;
  process.env.PATH = `${folder}:${PATH}`;
  try {
    return await work();
  } finally {
    process.env.PATH = PATH;
  }
}
