import type { Image } from "../image/image.ts";
import { meaningfulLines } from "../support/text.ts";
import type { Variables } from "../syntax/shell/variables.ts";

export interface User {
  name: string;
  home: string;
}

export const ROOT_HOME = "/root";

export class Accounts {
  /** The fields of each line of /etc/passwd. */
  private readonly lines: string[][];
  private readonly byName = new Map<string | undefined, string[]>();

  constructor(image: Image) {
    this.lines = meaningfulLines(image.readText("/etc/passwd") ?? "").map(({ text }) => text.split(":"));
    for (const fields of this.lines.toReversed()) this.byName.set(fields[2], fields).set(fields[0], fields);
  }

  /** By name or by number. An account that the image lacks may be made at the first boot. */
  named(name: string): User {
    const [own = name, , , , , home] = this.byName.get(name) ?? [];
    return { name: own, home: home || (name === "root" ? ROOT_HOME : `/home/${name}`) };
  }

  /** Those who have a shell, and root in any case. */
  whoLogIn(): User[] {
    const names = this.lines.flatMap(([name = "", , , , , , shell]) => (/^$|sh$/.test(shell ?? "-") ? name : []));
    return [...new Set(["root", ...names])].map((name) => this.named(name));
  }

  /** Every home folder, as a path or a glob. */
  homes(): string[] {
    const listed = this.lines.flatMap(([, , , , , home]) => (home && !home.startsWith("/home/") ? home : []));
    return [...new Set([ROOT_HOME, "/home/*", ...listed])];
  }
}

/** The environment of what starts in a user's home. */
export const atHome = ({ home }: User): Variables => new Map(["HOME", "PWD"].map((name) => [name, [home]]));
