import { isUtf8 } from "node:buffer";
import { posix } from "node:path";
import type { Image } from "../image/image.ts";
import { configFiles } from "../modules/config-files.ts";
import { Refusal, UsageError } from "../support/errors.ts";
import { baseName, decodeName } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import { decodeText, quoted } from "../support/text.ts";
import { continuedLines } from "../syntax/lines.ts";
import { systemdProgram } from "../system/init.ts";
import type { System } from "../system/system.ts";

export const LOGS_FILE = "/etc/emlog.conf";

/** A node that is made at every boot. */
export interface Log {
  path: string;
  kib: number;
  mode: number;
  uid: number;
}

/** The largest minor of a device. */
const MOST_KIB = 2 ** 20 - 1;
const MOST_UID = 2 ** 32 - 2;
const NAME_BYTES = 255;
const NOT_FOR_LOGS =
  /^\/((proc|sys)(\/|$)|dev(\/(emlog|null|zero|full|u?random|console|kmsg|tty\w*|std(in|out|err)))?$)/;
const HEADER = "# The logs that emlog-nodes makes at every boot, format 1. Each line is PATH:KIB[:MODE[:UID]].";

type Problem = [cause: string, hint: string];

/** Gives the log, or what is wrong with the text. */
function parseLog(text: string): Log | Problem {
  const [written = "", kib, mode = "0660", uid = "0", ...rest] = text.split(":");
  if (kib === undefined) return ["the size is missing", "write PATH:KIB[:MODE[:UID]], such as /var/log/app:64"];
  if (rest.length > 0) return ["it has too many parts", "write PATH:KIB[:MODE[:UID]], with no colon in PATH"];
  const path = posix.normalize(written);
  const problem = pathProblem(written, path);
  if (problem) return problem;
  if (!/^\d+$/.test(kib) || Number(kib) < 1 || Number(kib) > MOST_KIB)
    return [`the size ${quoted(kib)} is not valid`, `give a plain number of KiB, from 1 to ${MOST_KIB}`];
  if (!/^0*[0-7]{1,4}$/.test(mode || "0660"))
    return [`the mode ${quoted(mode)} is not valid`, "give it in octal, such as 0640"];
  if (!/^\d*$/.test(uid) || Number(uid) > MOST_UID)
    return [`the owner ${quoted(uid)} is not valid`, "give the user's number, from the image's /etc/passwd"];
  return { path, kib: Number(kib), mode: Number.parseInt(mode || "0660", 8), uid: Number(uid) };
}

function pathProblem(written: string, path: string): Problem | undefined {
  if (!written.startsWith("/")) return ["the path is not absolute", "start it with /"];
  if (/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\ufeff]/u.test(written))
    return ["the path has a control character, or is not UTF-8", "write it without"];
  if (written.split("/").includes("..")) return ["the path has a .. in it", "write it without"];
  if (/\/\.?$/.test(written)) return ["the path names a folder", "add the log's own name"];
  if (NOT_FOR_LOGS.test(path)) return [`${path} is the system's own`, "choose another path"];
  const isLong = path.split("/").some((name) => Buffer.byteLength(name) > NAME_BYTES);
  return isLong || Buffer.byteLength(path) >= LIMITS.pathBytes ? ["the path is too long", "shorten it"] : undefined;
}

function formatLog({ path, kib, mode, uid }: Log): string {
  return `${path}:${kib}:${mode.toString(8).padStart(4, "0")}:${uid}`;
}

/** The values of `--log`. */
export function parseLogOptions(texts: readonly string[]): Log[] {
  const logs = new Map<string, Log>();
  for (const text of texts) {
    const log = parseLog(text);
    if (Array.isArray(log)) throw new UsageError(`--log ${quoted(text)}: ${log[0]}`, log[1]);
    if (formatLog(logs.get(log.path) ?? log) !== formatLog(log))
      throw new UsageError(`--log ${quoted(log.path)} is given twice, in different ways`, "keep one");
    logs.set(log.path, log);
  }
  return [...logs.values()];
}

/** The lines of emlog.conf: each a log, or a comment or blank line as it was written. */
export function parseLogsFile(text: string, source: string): (Log | string)[] {
  return text
    .trimEnd()
    .split("\n")
    .map((raw, index) => {
      const line = raw.trim();
      if (line === "" || line.startsWith("#")) return line;
      const log = parseLog(line.replace(/(:\d+)\s+#[^:]*$/, "$1"));
      if (Array.isArray(log))
        throw new Refusal("bad-input", `${source}:${index + 1}: ${quoted(line)}: ${log[0]}`, log[1]);
      return log;
    });
}

/** A guess at a code page would turn a path into another, so such bytes stay as they are. */
function readLogsFile(image: Image): string | undefined {
  const bytes = image.read(LOGS_FILE, LIMITS.configurationBytes);
  return bytes && (isUtf8(bytes) || bytes.includes(0) ? decodeText(bytes) : decodeName(bytes));
}

/** All the logs and the text of emlog.conf, once `added` have joined those declared earlier or taken their place. */
export function withLogs(image: Image, added: readonly Log[]): { logs: Log[]; text: string } {
  const stored = parseLogsFile(readLogsFile(image) || HEADER, image.describe(LOGS_FILE));
  const lines = new Map<string | number, Log | string>();
  for (const [index, line] of [...stored, ...added].entries())
    lines.set(typeof line === "string" ? index : line.path, line);
  const logs = [...lines.values()].filter((line) => typeof line !== "string");
  const paths = new Set(logs.map(({ path }) => path));
  for (const path of paths) {
    for (let above = posix.dirname(path); above !== "/"; above = posix.dirname(above)) {
      if (paths.has(above))
        throw new Refusal("conflict", `the log ${path} lies below the log ${above}`, "choose another path");
    }
  }
  const text = Array.from(lines.values(), (line) => `${typeof line === "string" ? line : formatLog(line)}\n`).join("");
  return { logs, text };
}

/** Of two values for a parameter the later wins, so this sorts late. */
export const SIZE_FILE = "/etc/modprobe.d/zz-emlog-size.conf";
const DEFAULT_KIB = 1024;

/** The text of `SIZE_FILE`, if a log is larger than the `emlog_max_size` that the image would have without it. */
export function raisedLimit(image: Image, logs: readonly Log[]): string | undefined {
  const needed = logs.reduce((most, { kib }) => Math.max(most, kib), 0);
  const setting = configFiles(image, "modprobe.d")
    .filter(({ path }) => path !== SIZE_FILE)
    .flatMap(({ path, text }) =>
      continuedLines(text).flatMap((line) => {
        const kib = /^options\s+emlog\s(?:.*\s)?emlog[_-]max[_-]size=(\w+)/.exec(line.text)?.[1];
        return kib ? [{ path, line: line.number, kib: Number(kib) }] : [];
      }),
    )
    .at(-1);
  if (needed <= (setting?.kib ?? DEFAULT_KIB)) return undefined;
  if (setting && baseName(setting.path) > baseName(SIZE_FILE)) {
    throw new Refusal(
      "conflict",
      `${image.describe(setting.path)}:${setting.line}: emlog_max_size is too small for a log`,
      `raise it to ${needed}`,
    );
  }
  return `options emlog emlog_max_size=${needed}\n`;
}

interface Mount {
  point: string;
  fault?: string;
}

const READ_ONLY = /^(squashfs|erofs|cramfs|iso9660|romfs)$/;
const NO_NODES = /^(vfat|msdos|exfat)$/;

function faultOf(type: string, options: string[]): string | undefined {
  const last = (pattern: RegExp): string | undefined => options.findLast((option) => pattern.test(option));
  if (READ_ONLY.test(type) || last(/^r[ow]$/) === "ro") return "is read-only";
  if (NO_NODES.test(type)) return `is ${type}, which holds no device nodes`;
  // The options that let users mount it imply nodev.
  return (last(/^((no)?dev|users?|owner|group)$/) ?? "dev") === "dev" ? undefined : "is mounted nodev";
}

/** What the booted image will have mounted. Of two at one point the later counts. */
function mountsOf(system: System): Mount[] {
  const { image, fstab } = system;
  const units = ["/usr/lib/systemd/system", "/lib/systemd/system", "/etc/systemd/system"];
  const hasTmpMount = units.some((folder) => image.lstat(`${folder}/local-fs.target.wants/tmp.mount`));
  const nodev = systemdProgram(system) ? ["/run", "/dev/shm", ...(hasTmpMount ? ["/tmp"] : [])] : [];
  const listed = fstab().flatMap(({ target: point, type, options }) => {
    if (!point.startsWith("/") || options.split(",").includes("noauto")) return [];
    return [{ point: image.realPath(point), fault: faultOf(type, options.split(",")) }];
  });
  return [
    { point: "/", fault: faultOf(image.raw?.filesystem ?? "", []) },
    { point: "/dev" },
    ...nodev.map((point) => ({ point, fault: "is mounted nodev" })),
    ...listed.filter(({ point, fault }) => point !== "/" || fault),
  ];
}

/** A warning for each log whose node won't work where it is declared. */
export function placeWarnings(system: System, logs: readonly Log[]): string[] {
  const { image } = system;
  if (logs.length === 0) return [];
  const mounts = mountsOf(system).sort((a, b) => a.point.length - b.point.length);
  return logs.flatMap(({ path }) => {
    const real = image.locate(path);
    const mount = mounts.findLast(({ point }) => point === "/" || real.startsWith(`${point}/`));
    if (mount?.fault) {
      return `the log ${path} will not work, as ${mount.point} ${mount.fault}; declare it under /dev, and make ${path} a link to that`;
    }
    const type = image.lstat(path)?.type ?? "other";
    if (type === "other") return [];
    return `${image.describe(path)} is a ${type === "file" ? "regular file" : type}, which is never replaced; move it away, or the log is not made`;
  });
}
