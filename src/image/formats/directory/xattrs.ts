// Node.js has no calls for xattrs. tar lists them and cp copies them, and every Debian system has both.
import { decodeName, encodeName } from "../../../support/file-names.ts";
import { findTool, requireTool, runTool, type Tool } from "../../../support/tools.ts";
import { bufferBytes } from "../../bytes/bytes.ts";
import { SIGNATURE_XATTRS } from "../common/signed.ts";
import { xattrName } from "../tar/header.ts";
import { readMember } from "../tar/members.ts";

const TAR: Tool = { command: "tar", package: "tar" };
const XARGS: Tool = { command: "xargs", package: "findutils" };
const GETFATTR: Tool = { command: "getfattr", package: "attr" };
const SETFATTR: Tool = { command: "setfattr", package: "attr" };
const LISTING = ["-cPf-", "--format=pax", "--xattrs", "--xattrs-include=*", "--hard-dereference", "--null", "-T-"];
/** How xargs ends when its command failed. */
const COMMAND_FAILED = 123;

/** A name that is not UTF-8 can't be an argument, so names go to a tool's input. */
const nameList = (paths: readonly string[]): Buffer => encodeName(paths.map((path) => `${path}\0`).join(""));

type Names = Map<string, string[]>;

/** The names of the xattrs of regular files, by their absolute paths. Undefined if no tool of the host can tell. */
export async function xattrNames(paths: readonly string[]): Promise<Names | undefined> {
  return paths.length === 0 ? new Map() : ((await namesByTar(paths)) ?? namesByGetfattr(paths));
}

async function namesByTar(paths: readonly string[]): Promise<Names | undefined> {
  if (!findTool(TAR)) return undefined;
  const options = { input: nameList(paths), accept: [1, 2, 64], env: { TAR_OPTIONS: undefined } };
  const archive = bufferBytes("the list of xattrs", (await runTool(TAR, LISTING, options)).stdout);
  // Another tar than GNU's refuses these options.
  if (archive.size === 0) return undefined;
  const found: Names = new Map();
  for (let at = 0; at < archive.size; ) {
    const next = readMember(archive, at);
    if (!next) break;
    const names = next.extensions.pax.flatMap(([key]) => xattrName(key) ?? []);
    if (names.length > 0) found.set(next.member.name, names);
    at = next.member.end;
  }
  return found;
}

async function namesByGetfattr(paths: readonly string[]): Promise<Names | undefined> {
  const getfattr = findTool(GETFATTR);
  if (!getfattr) return undefined;
  const args = ["-0", getfattr, "--absolute-names", "-m", "-", "--"];
  const { stdout } = await runTool(XARGS, args, { input: nameList(paths), accept: [COMMAND_FAILED] });
  const unescaped = (text: string): string =>
    decodeName(
      Buffer.from(
        text.replace(/\\([0-7]{3})/g, (_, code) => String.fromCharCode(Number.parseInt(code, 8))),
        "latin1",
      ),
    );
  const files = stdout.toString("latin1").matchAll(/^# file: (.*)\n((?:.+\n)+)/gm);
  return new Map(
    Array.from(files, ([, path = "", names = ""]) => [unescaped(path), names.slice(0, -1).split("\n").map(unescaped)]),
  );
}

/** Gives `to` the xattrs `names` of `from`, but for the signatures, and tells which of them could not be set. */
export async function copyXattrs(from: string, to: string, names: readonly string[]): Promise<string[]> {
  // An ACL counts as a part of the mode.
  const copy = ["-0", "cp", "--attributes-only", "--preserve=mode,xattr", "--"];
  await runTool(XARGS, copy, { input: nameList([from, to]), accept: [COMMAND_FAILED] });
  const copied = (await xattrNames([to]))?.get(to) ?? [];
  for (const name of SIGNATURE_XATTRS.filter((each) => copied.includes(each))) {
    await runTool(XARGS, ["-0", requireTool(SETFATTR), "-x", name, "--"], { input: nameList([to]) });
  }
  return names.filter((name) => !copied.includes(name) && !SIGNATURE_XATTRS.includes(name));
}
