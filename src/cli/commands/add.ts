import { defineCommand, warn } from "../parts/command.ts";
import { modulesOf, ownerOf, rootOf, toggle, withReferenceArguments } from "../parts/flags.ts";

export const add = defineCommand({
  command: "add <modules..>",
  describe: "Add a reference to modules, so that a prune keeps them",
  examples: [
    ["Make later prunes keep two modules.", "kmodtrim add vfat bridge --root rootfs"],
    ["Keep a module for good.", "kmodtrim add ext4 --static --root rootfs"],
    ["Do that in a file image.", "kmodtrim add ext4 --static --root rootfs.tar -o marked.tar"],
  ],
  builder: (yargs) =>
    withReferenceArguments(yargs)
      .option("static", toggle("Keep them for good"))
      .option("load", toggle("Also load them into the running kernel")),
  handler: async (args) => {
    const { addReferences } = await import("../../operations/references.ts");
    const loading = args.load ? await import("../../operations/loading.ts") : undefined;
    const root = rootOf(args);
    loading?.requireLiveRoot(root, "--load");
    const isLenient = Boolean(process.env.DPKG_MAINTSCRIPT_PACKAGE);
    const names = await addReferences(modulesOf(args.modules), {
      ...args,
      root,
      owner: ownerOf(args),
      isStatic: args.static,
      isLenient,
      warn,
    });
    await loading?.loadModules(names);
  },
});
