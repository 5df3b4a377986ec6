import * as z from "zod/mini";

const SUBJECTS = ["programs", "libraries", "strings", "frameworks", "set"] as const;

/** Each reads a command line, and the files that its program would, as the program of that name does. */
const READERS = [
  ...(["modprobe", "systemctl", "service", "run-parts", "cron", "anacron", "login"] as const),
  ...(["echo", "mkdir", "sysctl", "cpupower", "docker"] as const),
  ...(["mount", "automount", "cryptsetup", "veritysetup", "systemd-sysext", "zramctl", "mdadm"] as const),
  ...(["nft", "iptables", "ipset", "ufw", "firewalld", "ip", "tc", "ifconfig"] as const),
  ...(["wg-quick", "ifup", "systemd-networkd", "NetworkManager", "nmcli"] as const),
  ...(["uci", "fw4", "config_generate"] as const),
];
const SYNTAXES = ["logrotate", "apt", "sshd_config", "authorized_keys", "pam", "shell"] as const;

/**
 * An entry of templates/programs/, or of the image's programs.d. docs/programs.md explains the keys. Few images have
 * entries of their own, so the schema is made only when it is asked for.
 */
export function entrySchema() {
  const names = z.optional(z.array(z.string().check(z.minLength(1, "must not be empty"))));
  const text = z.optional(z.string());
  const flag = z.optional(z.boolean());
  const pattern = z.string().check(z.refine(isExpression, "is no regular expression"));
  const needs = { keep: names, families: names, mounts: names, uses: names, runs: names };
  const oneCase = z.strictObject({
    ...needs,
    files: names,
    args: flag,
    matches: z.optional(pattern),
    when: names,
    note: text,
  });
  const whenCalled = {
    arguments: z.optional(
      z.strictObject({
        are: z.enum(["data", "command", "line", "lines", "chroot", "shell", "code"]),
        after: names,
        unless: names,
        programOptions: names,
        takesLine: flag,
        takesLock: flag,
        user: z.optional(z.enum(["option", "operand"])),
      }),
    ),
    reader: z.optional(z.enum(READERS)),
    eachCall: z.optional(z.strictObject({ needs: names, keep: names, links: names })),
    hooks: names,
    sourced: names,
    starts: names,
    settings: z.optional(
      z
        .strictObject({
          files: names,
          options: names,
          keys: z.optional(z.array(pattern)),
          command: z.optional(pattern),
        })
        .check(z.refine(({ keys, command }) => !keys !== !command, "must have either keys or command")),
    ),
    mayRun: z.optional(z.array(z.strictObject({ syntax: z.enum(SYNTAXES), files: z.array(z.string()) }))),
    generates: z.optional(z.strictObject({ from: z.array(z.string()), runs: z.string() })),
  };
  return z
    .strictObject({
      programs: names,
      libraries: names,
      strings: names,
      frameworks: names,
      set: text,
      package: text,
      basis: z.optional(z.enum(["booted", "read"])),
      trial: z.optional(z.union([z.string(), z.array(z.string())])),
      ...needs,
      ...whenCalled,
      scan: flag,
      note: text,
      cases: z.optional(z.array(oneCase)),
    })
    .check(z.refine((entry) => SUBJECTS.some((key) => key in entry), `must have one of ${SUBJECTS.join(", ")}`))
    .check(z.refine((entry) => !tellsOfCalls(entry) || "programs" in entry, "must name the programs that it is for"));
}

export type Entry = z.infer<ReturnType<typeof entrySchema>>;
export type Arguments = NonNullable<Entry["arguments"]>;
export type MayRun = NonNullable<Entry["mayRun"]>[number];
export type Case = NonNullable<Entry["cases"]>[number];

const CALL_KEYS = ["arguments", "reader", "eachCall", "hooks", "sourced", "starts", "settings", "mayRun", "generates"];

/** Whether it says what else a call of its program runs or asks for. */
export const tellsOfCalls = (entry: object): boolean => CALL_KEYS.some((key) => key in entry);

function isExpression(source: string): boolean {
  try {
    return Boolean(new RegExp(source));
  } catch {
    return false;
  }
}

export function hasNeeds({ keep, families, mounts, uses, runs, cases, scan }: Entry): boolean {
  return [keep, families, mounts, uses, runs, cases, scan].some(Boolean);
}
