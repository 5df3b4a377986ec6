import type { Argv } from "yargs";
import { UsageError } from "../support/errors.ts";

/** A flag that may be repeated, and that takes one value each time. */
export function repeatable(describe: string) {
  return {
    type: "string",
    nargs: 1,
    describe,
    coerce: (value: string | string[]): string[] => [value].flat(),
  } as const;
}

/** A flag with one value. */
export function single(name: string, describe: string) {
  const coerce = (value: string | string[]): string => {
    if (Array.isArray(value)) throw new UsageError(`--${name} is given twice`, "it takes one value");
    if (value === "") throw new UsageError(`--${name} is empty`, "give it a value, or leave it out");
    return value;
  };
  return { type: "string", nargs: 1, describe, coerce } as const;
}

export function toggle(describe: string) {
  return { type: "boolean", describe } as const;
}

export function withImageArgument<T>(yargs: Argv<T>) {
  return yargs
    .positional("image", {
      type: "string",
      demandOption: true,
      describe: "A root folder or an image file; - reads a tar",
    })
    .nargs("image", 1)
    .option("partition", single("partition", "The number or name of a disk image's root partition"));
}

export function withOutput<T>(yargs: Argv<T>) {
  return yargs.option("output", { ...single("output", "Where a file image goes; it may be the input"), alias: "o" });
}

export function withRoot<T>(yargs: Argv<T>) {
  return yargs.option("root", single("root", "The root folder [default: $DPKG_ROOT, or /]"));
}

export function rootOf({ root }: { root?: string }): string {
  return root ?? (process.env.DPKG_ROOT || "/");
}

/** What `add` and `remove` both take. */
export function withReferenceArguments<T>(yargs: Argv<T>) {
  return withRoot(yargs)
    .positional("modules", { type: "string", array: true, demandOption: true, describe: "Names, file names or paths" })
    .option("owner", single("owner", "The package that holds the reference [default: $DPKG_MAINTSCRIPT_PACKAGE]"));
}

export function ownerOf({ owner }: { owner?: string }): string | undefined {
  return owner ?? (process.env.DPKG_MAINTSCRIPT_PACKAGE || undefined);
}

/** Module arguments, which may also be separated by commas. */
export function modulesOf(written: readonly string[]): string[] {
  const modules = written.flatMap((text) => (text.includes(":") ? [text] : text.split(/[\s,]+/))).filter(Boolean);
  if (modules.length === 0) throw new UsageError("name at least one module");
  return modules;
}

function firmwareMode(mode: string): "safe" | "strict" {
  if (mode === "safe" || mode === "strict") return mode;
  throw new UsageError(`--firmware takes safe or strict, not ${mode}`);
}

export function withSelection<T>(yargs: Argv<T>) {
  const options = {
    keep: repeatable("Keep these: names, aliases, paths, globs or folders/"),
    drop: repeatable("Remove these, unless a kept module depends on them"),
    lsmod: repeatable("Keep what this output of lsmod names; - reads stdin"),
    live: toggle("Keep what this machine has loaded"),
    profile: repeatable("Keep the drivers for this capture, or list of modaliases"),
    dtb: repeatable("Keep the drivers for this device tree: a file, or a name"),
    preset: repeatable("Keep a ready set; kmodtrim presets lists them"),
    firmware: { type: "string", describe: "Remove firmware too: safe (the default) or strict", coerce: firmwareMode },
    "keep-firmware": repeatable("Keep the firmware that this glob matches"),
    "drop-firmware": repeatable("Remove the firmware that this glob matches"),
    infer: toggle("With --no-infer, take nothing from the image's configuration"),
    reset: toggle("Forget the selection stored in the image"),
    kernel: single("kernel", "Only this kernel version [default: every kernel]"),
    config: single("config", "A JSON or TOML file with these same keys"),
  } as const;
  return yargs.options(options).group(Object.keys(options), "Selection:");
}

export function withReport<T>(yargs: Argv<T>) {
  return yargs.option("report", single("report", "Also write a report to this HTML file"));
}

export function withEmlogFlags<T>(yargs: Argv<T>) {
  const options = {
    kdir: { ...single("kdir", "The kernel's headers, to build emlog with"), conflicts: "ko" },
    ko: single("ko", "A ready emlog.ko"),
    log: repeatable("A log to make at every boot: PATH:KIB[:MODE[:UID]]"),
    "sign-key": single("sign-key", "A private key to sign emlog.ko with"),
    "sign-cert": single("sign-cert", "The certificate of that key"),
  } as const;
  return yargs.options(options).group(Object.keys(options), "emlog:");
}
