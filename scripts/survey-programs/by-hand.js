// A package's unit may start its daemon in a way that kmodtrim can't follow, and a trial that goes round it hides that.
import { existsSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";

const SERVICE = /\/systemd\/system\/[^/]+\.service$|^\/etc\/init\.d\/[^/]+$/;
const STARTED = /^\s*(?:ExecStart|DAEMON)=["'@:!+-]*(\S+?)["']?(?:\s|$)/gm;

/** The programs that a trial starts itself, although a unit or an init script of its packages is there for that. */
export function startedByHand(root, { packages, tools = "", prepare = "", start = "" }) {
  const read = (path) => (existsSync(join(root, path)) ? readFileSync(join(root, path), "utf8") : "");
  const services = packages
    .flatMap((name) => read(`/var/lib/dpkg/info/${name}.list`).split("\n"))
    .filter((path) => SERVICE.test(path));
  // A service that reaches its daemon through a script is most often named after the daemon.
  const daemons = services
    .flatMap((path) => [path.replace(/@?\.service$/, ""), ...Array.from(read(path).matchAll(STARTED), ([, it]) => it)])
    .map((path) => basename(path));
  const called = `${prepare}\n${start}`.split(/[\n;&|]/).map((command) => basename(command.trim().split(" ")[0]));
  const allowed = ["systemctl", ...tools.split(" ")];
  return [...new Set(called)].filter((name) => daemons.includes(name) && !allowed.includes(name));
}
