import { accessSync, constants, existsSync, realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { createInterface } from "node:readline";
import type { Image } from "../../image/image.ts";
import { Refusal, systemCode } from "../../support/errors.ts";
import { isWritable } from "../../support/scratch.ts";
import { printable } from "../../support/text.ts";
import { findTool, startTool, type Tool } from "../../support/tools.ts";

const PERL: Tool = { command: "perl", package: "perl-base" };

/**
 * Node.js lacks fcntl, and flock(1) doesn't take such locks. This holds the locks until its input ends, so they go
 * with kmodtrim however that ends.
 */
const HOLDER = String.raw`
use Fcntl qw(:DEFAULT :flock);
$| = 1;
my ($kind, $seconds, @paths) = @ARGV;
my ($layout, $deadline, @held, @made) = ("s s x![q] q q i x32", time + $seconds);
sub holder {
  my ($path, $file) = @_;
  return flock($file, LOCK_EX | LOCK_NB) ? "" : "$path is locked by another process" if $kind eq "flock";
  return if fcntl($file, F_SETLK, my $request = pack($layout, F_WRLCK, 0, 0, 0, 0));
  die "$path: $!\n" unless $!{EAGAIN} or $!{EACCES};
  fcntl($file, F_GETLK, my $found = pack($layout, F_WRLCK, 0, 0, 0, 0));
  my ($pid, $name) = ((unpack($layout, $found))[4], "unknown");
  if (open(my $comm, "<", "/proc/$pid/comm")) { chomp($name = <$comm>); }
  return "$path is locked by process $pid ($name)";
}
for my $path (@paths) {
  my $isNew = !-e $path;
  sysopen(my $file, $path, O_RDWR | O_CREAT | O_NOFOLLOW, 0640) or die "$path: $!\n";
  my $told;
  while (my $holder = holder($path, $file)) {
    print "$holder\n" unless $told++;
    exit 0 if time >= $deadline;
    vec(my $input = "", 0, 1) = 1;
    exit 0 if select($input, undef, undef, 0.1) > 0;
  }
  redo if $kind eq "transient" and (stat $file)[3] == 0;
  push @made, $path if $kind eq "transient" and $isNew;
  push @held, $file;
}
END { unlink @made }
print "locked\n";
<STDIN>;
`;

/** How long to wait for a package manager, in seconds. */
export function patience(): number {
  const seconds = Number(process.env.KMODTRIM_LOCK_TIMEOUT || Number.NaN);
  return seconds >= 0 ? seconds : 60;
}

/**
 * Runs `use` while it holds a manager's locks on some files of a folder image. A lock with fcntl is one of lockf too,
 * and so is a transient one, whose holder makes the file and deletes it again.
 */
export async function withLocks<T>(
  image: Image,
  kind: "fcntl" | "flock" | "transient",
  files: readonly string[],
  use: () => Promise<T>,
): Promise<T> {
  const isLive = realpathSync(image.name) === "/";
  // A manager makes its lock files when it starts, so a root that lacks them has none running.
  const isUsed = (path: string): boolean =>
    existsSync(path) || (kind === "transient" && isWritable(`${dirname(path)}/.`));
  const paths = [...new Set(files.flatMap((file) => image.hostFile(file) ?? []))].filter((path) =>
    isLive ? existsSync(dirname(path)) : isUsed(path) && findTool(PERL),
  );
  if (paths.length === 0) return use();
  for (const path of paths) requireWritable(existsSync(path) ? path : dirname(path), image.name);
  const { child, done } = startTool(PERL, ["-e", HOLDER, kind, String(patience()), ...paths]);
  try {
    let holder = "";
    for await (const line of createInterface(child.stdout as NodeJS.ReadableStream)) {
      if (line === "locked") return await use();
      holder = line;
      noteWaiting(holder);
    }
    await done;
    throw new Refusal("busy", holder, "run again when that has finished, or raise KMODTRIM_LOCK_TIMEOUT");
  } finally {
    child.stdin?.end();
    await done.catch(() => {});
  }
}

export function noteWaiting(holder: string): void {
  if (patience() > 0) process.stderr.write(`kmodtrim: ${printable(holder)}; waiting up to ${patience()} s\n`);
}

export function requireWritable(path: string, root: string): void {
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
