import { COMPRESSIONS } from "../../image/bytes/compression.ts";
import { Refusal } from "../../support/errors.ts";
import type { Warn } from "../../support/warnings.ts";
import { type Member, visitArchive, visitFiles } from "../core/archive.ts";
import { rememberFiles } from "../core/cache.ts";
import { parseVersion, type Version } from "../core/versions.ts";
import { treePaths } from "./tree-paths.ts";

/** The names of the files in a kernel's source. */
export interface SourceList {
  name: string;
  /** As its top Makefile has it. */
  version?: Version;
  files: Set<string>;
}

/** Debian's and Ubuntu's packages hold the tree as one archive. */
const PACKED_TREE = /\/linux[^/]*\.tar\.\w+$/;
/** The top Makefile lies no deeper than in usr/src/kernels/NAME. */
const TOP_MAKEFILE = /^(\/[^/]+){0,4}\/Makefile$/;
const STATED = /^VERSION *= *(\d+)\s+PATCHLEVEL *= *(\d+)\s+SUBLEVEL *= *(\d+)/m;

/** Lists a source package, an archive of the source, or its folder. */
export async function readSource(path: string, warn: Warn): Promise<SourceList> {
  const { version, files } = await rememberFiles("source", [path], () => list(path), warn);
  return { name: path, version: version === undefined ? undefined : parseVersion(version), files: new Set(files) };
}

async function list(path: string): Promise<{ version?: string; files: string[] }> {
  const paths: string[] = [];
  let version: string | undefined;
  const visit = async (member: Member): Promise<void> => {
    paths.push(member.path.slice(1));
    if (version === undefined && TOP_MAKEFILE.test(member.path))
      version = await member.read((content) => STATED.exec(content.read(0, 1024).toString())?.slice(1).join("."));
  };
  await visitFiles(`listing ${path}`, path, (member) => {
    const packing = PACKED_TREE.test(member.path) && COMPRESSIONS.find(({ endings }) => endings.test(member.path));
    return packing ? visitArchive(`${path}:${member.path}`, packing.magic, member.stream(), visit) : visit(member);
  });
  const files = [...treePaths(paths).values()];
  if (files.some((file) => file.endsWith(".c"))) return { version, files };
  throw new Refusal(
    "bad-input",
    `${path} holds no kernel source`,
    "give the package linux-source-VERSION, an archive of the source, or its folder",
  );
}
