import { defineCommand, print } from "../parts/command.ts";
import { modulesOf, single } from "../parts/flags.ts";

export const snippets = defineCommand({
  command: "snippets <modules..>",
  describe: "Make a Debian package's maintainer scripts claim modules",
  examples: [["In a package's source folder, claim two modules for it.", "kmodtrim snippets can_raw vcan"]],
  builder: (yargs) =>
    yargs
      .positional("modules", {
        type: "string",
        array: true,
        demandOption: true,
        describe: "All that the package needs",
      })
      .option("package", single("package", "The binary package [default: the first in debian/control]"))
      .option("dir", single("dir", "The debian or DEBIAN folder [default: debian]")),
  handler: async (args) => {
    const { writeSnippets } = await import("../../debian/snippets.ts");
    print(writeSnippets(args.dir ?? "debian", modulesOf(args.modules), args.package));
  },
});
