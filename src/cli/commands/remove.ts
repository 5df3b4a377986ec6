import { defineCommand, warn } from "../parts/command.ts";
import { modulesOf, ownerOf, rootOf, toggle, withReferenceArguments } from "../parts/flags.ts";

export const remove = defineCommand({
  command: "remove <modules..>",
  describe: "Drop a reference to modules; the next prune removes those with none",
  examples: [["Take back an earlier add.", "kmodtrim remove bridge --root rootfs"]],
  builder: (yargs) =>
    withReferenceArguments(yargs).option("unload", toggle("Also unload those whose last reference goes")),
  handler: async (args) => {
    const { removeReferences } = await import("../../operations/references.ts");
    const loading = args.unload ? await import("../../operations/loading.ts") : undefined;
    const root = rootOf(args);
    loading?.requireLiveRoot(root, "--unload");
    const released = await removeReferences(modulesOf(args.modules), { ...args, root, owner: ownerOf(args), warn });
    await loading?.unloadModules(released);
  },
});
