import type { Image } from "../../image/image.ts";

/** One of the ways in which rpm keeps its packages' headers, each under a number. */
export interface Store {
  /** Its name in the database's folder. */
  file: string;
  /** Whether whoever has it open holds a lock on it. */
  isLocked?: boolean;
  read(image: Image, path: string): Map<number, Buffer>;
  /** Notes new headers for some packages, as the change of one file. */
  write(image: Image, path: string, headers: ReadonlyMap<number, Buffer>): void;
}
