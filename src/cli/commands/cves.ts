import { SEVERITIES, type Severity } from "../../cves/core/result.ts";
import { CVES_SETTINGS } from "../../selection/settings.ts";
import { UsageError } from "../../support/errors.ts";
import { defineCommand, print, printJson, viewOf, warn } from "../parts/command.ts";
import { optionsOf, repeatable, single, toggle, withImageArgument } from "../parts/flags.ts";
import { RESULTS, withSettingsByTask } from "../parts/headings.ts";

const INPUTS = "The records, and which module has which file:";
/** `any` takes in the records that have no score. */
const GATES = [...SEVERITIES.slice(0, -1), "any"];

function severityOf(given: string): Severity {
  const severity = SEVERITIES[GATES.indexOf(single("fail-on", "").coerce(given).toLowerCase())];
  if (!severity) throw new UsageError(`--fail-on takes one of ${GATES.join(", ")}, not ${given}`);
  return severity;
}

export const cves = defineCommand({
  command: "cves <image>",
  describe: "Say which kernel CVEs the prune removes, and write VEX",
  examples: [
    ["See what a prune would clear.", "kmodtrim cves rootfs.tar --data vulns --lsmod lsmod.txt"],
    ["Write VEX for a pruned image.", "kmodtrim cves pruned.tar --data vulns --from rootfs.tar --vex vex.json"],
  ],
  builder: (yargs) =>
    withSettingsByTask(
      withImageArgument(yargs)
        .group([], "Positionals:")
        .options({
          data: { ...single("data", "A checkout or an archive of kernel.org's vulns.git"), demandOption: true },
          from: repeatable("from", "The unpruned image, or each package of the kernel"),
          symbols: repeatable("symbols", "The kernel's debug package or build folder; it finds more"),
          source: repeatable("source", "The kernel's source package or tree, to tell what was not built"),
        })
        .group(["data", "from", "symbols", "source"], INPUTS)
        .options({
          vex: single("vex", "Write the cleared CVEs to this OpenVEX file"),
          "fail-on": {
            ...single("fail-on", `Fail if a CVE this grave can apply: ${GATES.join(", ")}`),
            coerce: severityOf,
          },
          json: toggle("Print every open CVE as JSON"),
          verbose: { ...toggle("Show each CVE that can apply"), alias: "v" },
        })
        .group(["vex", "fail-on", "json", "verbose"], RESULTS),
      CVES_SETTINGS,
    ),
  handler: async (args) => {
    const { reportCves } = await import("../../operations/cves.ts");
    const { data, from = [], symbols = [], source = [], vex, failOn } = args;
    const report = await reportCves(
      args.image,
      { data, from, symbols, source, vex },
      optionsOf(CVES_SETTINGS, args),
      warn,
    );
    if (args.json) printJson(report);
    else
      process.stdout.write(
        (await import("../../report/cves/screen.ts")).cveScreen(report, viewOf(process.stdout, args.verbose)),
      );
    const failures = failOn ? (await import("../../report/cves/gate.ts")).gateFailures(report, failOn) : [];
    print(
      failures.map((line) => `kmodtrim: --fail-on: ${line}`),
      process.stderr,
    );
    if (failures.length > 0) process.exitCode = 1;
  },
});
