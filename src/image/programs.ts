import type { Image } from "./tree/image.ts";

/** Root's search path, in its order. */
const PROGRAM_FOLDERS = ["/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"];

/** Each path at which the image has a program of this name, the one that a shell would run first. */
export function programPaths(image: Image, name: string): string[] {
  return PROGRAM_FOLDERS.map((folder) => `${folder}/${name}`).filter((path) => image.stat(path)?.type === "file");
}

export const hasProgram = (image: Image, name: string): boolean => programPaths(image, name).length > 0;
