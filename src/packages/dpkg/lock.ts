import { accessSync, constants, existsSync, realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { createInterface } from "node:readline";
import type { Image } from "../../image/image.ts";
import { Refusal, systemCode } from "../../support/errors.ts";
import { printable } from "../../support/text.ts";
import { findTool, startTool, type Tool } from "../../support/tools.ts";
import { ADMIN_FOLDER } from "./status.ts";

const PERL: Tool = { command: "perl", package: "perl-base" };

/**
 * dpkg locks with fcntl, which Node.js lacks and flock(1) doesn't take. This holds the locks until its input ends,
 * so they go with kmodtrim however that ends.
 */
const HOLDER = String.raw`
use Fcntl;
$| = 1;
my ($seconds, @paths) = @ARGV;
my ($layout, $deadline, @held) = ("s s x![q] q q i x32", time + $seconds);
for my $path (@paths) {
  sysopen(my $file, $path, O_RDWR | O_CREAT | O_NOFOLLOW, 0640) or die "$path: $!\n";
  my $told;
  until (fcntl($file, F_SETLK, my $request = pack($layout, F_WRLCK, 0, 0, 0, 0))) {
    die "$path: $!\n" unless $!{EAGAIN} or $!{EACCES};
    fcntl($file, F_GETLK, my $found = pack($layout, F_WRLCK, 0, 0, 0, 0));
    my $pid = (unpack($layout, $found))[4];
    my $name = "unknown";
    if (open(my $comm, "<", "/proc/$pid/comm")) { chomp($name = <$comm>); }
    print "$path is locked by process $pid ($name)\n" unless $told++;
    exit 0 if time >= $deadline;
    vec(my $input = "", 0, 1) = 1;
    exit 0 if select($input, undef, undef, 0.1) > 0;
  }
  push @held, $file;
}
print "locked\n";
<STDIN>;
`;

/** How long to wait for dpkg or apt, in seconds. */
function patience(): number {
  const seconds = Number(process.env.KMODTRIM_LOCK_TIMEOUT || Number.NaN);
  return seconds >= 0 ? seconds : 60;
}

export async function withDpkgLocks<T>(image: Image, use: () => Promise<T>): Promise<T> {
  const paths = lockFiles(image);
  if (paths.length === 0) return use();
  for (const path of paths) requireWritable(existsSync(path) ? path : dirname(path), image.name);
  const { child, done } = startTool(PERL, ["-e", HOLDER, String(patience()), ...paths]);
  try {
    let holder = "";
    for await (const line of createInterface(child.stdout as NodeJS.ReadableStream)) {
      if (line === "locked") return await use();
      holder = line;
      if (patience() > 0) process.stderr.write(`kmodtrim: ${printable(holder)}; waiting up to ${patience()} s\n`);
    }
    await done;
    throw new Refusal("busy", holder, "run again when that has finished, or raise KMODTRIM_LOCK_TIMEOUT");
  } finally {
    child.stdin?.end();
    await done.catch(() => {});
  }
}

function requireWritable(path: string, root: string): void {
  try {
    accessSync(path, constants.W_OK);
  } catch (error) {
    if (systemCode(error) !== "EACCES") throw error;
    const owner = statSync(path).uid;
    throw new Refusal(
      "no-permission",
      `no permission to write ${path}, which changing ${root} needs`,
      `run this as ${owner === 0 ? "root, with sudo" : `its owner, user ${owner}`}; plan and --dry-run only read, and a tar or a filesystem image needs no root`,
    );
  }
}

function lockFiles(image: Image): string[] {
  if (!image.stat(`${ADMIN_FOLDER}/status`)) return [];
  const isLive = realpathSync(image.name) === "/";
  // apt holds the first while it runs dpkg, and says so to what dpkg starts.
  const names = process.env.DPKG_FRONTEND_LOCKED ? ["lock"] : ["lock-frontend", "lock"];
  const paths = names.flatMap((name) => image.hostFile(`${ADMIN_FOLDER}/${name}`) ?? []);
  // dpkg makes its lock files when it starts, so a root that lacks them has none running.
  return isLive ? paths : paths.filter((path) => existsSync(path) && findTool(PERL));
}
