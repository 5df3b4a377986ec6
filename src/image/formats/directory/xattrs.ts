// Node.js has no calls for xattrs. tar lists them and cp copies them, and every Debian system has both.
import { encodeName } from "../../../support/file-names.ts";
import { findTool, requireTool, runTool, type Tool } from "../../../support/tools.ts";
import { bufferBytes } from "../../bytes/bytes.ts";
import { SIGNATURE_XATTRS } from "../common/signed.ts";
import { xattrName } from "../tar/header.ts";
import { readMember } from "../tar/members.ts";

const TAR: Tool = { command: "tar", package: "tar" };
const XARGS: Tool = { command: "xargs", package: "findutils" };
const SETFATTR: Tool = { command: "setfattr", package: "attr" };
const LISTING = ["-cPf-", "--format=pax", "--xattrs", "--xattrs-include=*", "--hard-dereference", "--null", "-T-"];
/** How xargs ends when its command failed. */
const COMMAND_FAILED = 123;

/** A name that is not UTF-8 can't be an argument, so names go to a tool's input. */
const nameList = (paths: readonly string[]): Buffer => encodeName(paths.map((path) => `${path}\0`).join(""));

/** The names of the xattrs of regular files, by their absolute paths. Without GNU tar, none is found. */
export async function xattrNames(paths: readonly string[]): Promise<Map<string, string[]>> {
  const found = new Map<string, string[]>();
  if (paths.length === 0 || !findTool(TAR)) return found;
  const options = { input: nameList(paths), accept: [1, 2, 64], env: { TAR_OPTIONS: undefined } };
  const archive = bufferBytes("the list of xattrs", (await runTool(TAR, LISTING, options)).stdout);
  for (let at = 0; at < archive.size; ) {
    const next = readMember(archive, at);
    if (!next) break;
    const names = next.extensions.pax.flatMap(([key]) => xattrName(key) ?? []);
    if (names.length > 0) found.set(next.member.name, names);
    at = next.member.end;
  }
  return found;
}

/** Gives `to` the xattrs `names` of `from`, but for the signatures, and tells which of them could not be set. */
export async function copyXattrs(from: string, to: string, names: readonly string[]): Promise<string[]> {
  // An ACL counts as a part of the mode.
  const copy = ["-0", "cp", "--attributes-only", "--preserve=mode,xattr", "--"];
  await runTool(XARGS, copy, { input: nameList([from, to]), accept: [COMMAND_FAILED] });
  const copied = (await xattrNames([to])).get(to) ?? [];
  for (const name of SIGNATURE_XATTRS.filter((each) => copied.includes(each))) {
    await runTool(XARGS, ["-0", requireTool(SETFATTR), "-x", name, "--"], { input: nameList([to]) });
  }
  return names.filter((name) => !copied.includes(name) && !SIGNATURE_XATTRS.includes(name));
}
