import { statSync } from "node:fs";
import { version } from "../../package.json";
import { UsageError } from "../support/errors.ts";
import { sortedSet } from "../support/text.ts";
import { trace } from "../support/trace.ts";
import { examplesText, parser, print, startDebugging, warn } from "./parts/command.ts";
import { modulesOf, repeatable, rootOf, single, toggle, withRoot } from "./parts/flags.ts";
import { runAsProcess } from "./run.ts";

/** EX_OSERR, which limopack 0.1 exits with. */
const FAILURE = 71;

const options = withRoot(parser("limopack", process.argv.slice(2)))
  .usage("$0 [options]\n\nTracks the kernel modules in use and removes the rest, with the flags of limopack 0.1.")
  .version(false)
  .options({
    use: { ...repeatable("use", "The modules to act on, separated by commas [default: those loaded now]"), alias: "u" },
    list: { ...toggle("Print the modules and their dependencies as sorted paths"), alias: "l" },
    tree: { ...toggle("Print each module's path, then its dependencies"), alias: "e" },
    install: { ...toggle("Add a reference; without --use, mark the loaded modules static"), alias: "i" },
    static: { ...toggle("Mark the modules static"), alias: "s" },
    remove: { ...toggle("Drop a reference"), alias: "r", conflicts: "install" },
    apply: {
      ...toggle("Unregister the package, and delete the modules that nothing needs"),
      alias: "a",
      implies: "pkname",
      conflicts: ["use", "static", "tree", "list", "install", "remove"],
    },
    pkname: { ...single("pkname", "The kernel package to unregister"), alias: "p" },
    debug: { ...toggle("Say what is being done"), alias: "d" },
    version: { ...toggle("Show the version"), alias: "v" },
  })
  .epilogue(
    examplesText([
      ["Print the files that a module needs.", "limopack --root rootfs --use ext4 --list"],
      ["Keep that module for good.", "limopack --root rootfs --use ext4 --static"],
    ]),
  )
  .alias("help", "h");

async function main(): Promise<void> {
  if (process.argv.length === 2) return print((await options.getHelp()).split("\n"));
  const args = await options.parseAsync();
  if (args.help) return;
  if (args.version) return print([`Version: ${version}`]);
  const root = rootOf(args);
  if (args.debug) startDebugging();

  if (args.apply) {
    trace(`pruning ${root} and unregistering ${args.pkname}`);
    const [{ pruneImage }, { pruneSummary }] = await Promise.all([
      import("../operations/prune.ts"),
      import("../report/summary.ts"),
    ]);
    return print(
      pruneSummary(await pruneImage(root, { unregister: args.pkname, force: true, trustsCounts: true }, warn)),
    );
  }
  if (!(args.tree || args.list || args.install || args.static || args.remove)) {
    throw new UsageError("say what to do: --list, --tree, --install, --remove or --apply");
  }

  // A loaded module need not be one of this root's, so it only warns when it is unknown.
  const isLoaded = args.use === undefined;
  const modules = args.use ? modulesOf(args.use) : (await import("../needs/index.ts")).readLsmod("/proc/modules").data;
  trace(`acting on ${modules.join(", ")} in ${root}`);
  if (args.tree || args.list) {
    const found = await (await import("../operations/dependencies.ts")).listDependencies(root, modules, isLoaded, warn);
    return print(
      args.tree
        ? found.flatMap(([path, needed]) => [path, ...needed.map((each) => `  \\__${each}`)])
        : sortedSet(found.flat(2)),
    );
  }
  if (!statSync(root).isDirectory())
    throw new UsageError(`--root ${root} is no folder`, "for a file image, use kmodtrim add or remove");
  const { addReferences, removeReferences } = await import("../operations/references.ts");
  const isLenient = isLoaded || Boolean(process.env.DPKG_MAINTSCRIPT_PACKAGE);
  if (args.remove) await removeReferences(modules, { root, warn });
  else await addReferences(modules, { root, isStatic: args.static || isLoaded, isLenient, warn });
}

runAsProcess({ name: "limopack", failureStatus: () => FAILURE, main });
