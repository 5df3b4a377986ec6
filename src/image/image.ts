// What the layers above know of any image. The formats build on tree/, and so it lies in a folder of its own.
export { Image } from "./tree/image.ts";
export type { Entry, Mounted, Shrunk, ShrunkPartition, Storage, Write } from "./tree/storage.ts";
export { type Part, partOf } from "./tree/storage.ts";
