// A folder of src/ imports only from the layers before its own, types too. docs/architecture.md gives each one's job.
const LAYERS = [
  ["support"],
  ["syntax"],
  ["image"],
  ["modules"],
  ["packages"],
  ["system", "selection"],
  ["needs"],
  ["plan"],
  ["firmware", "trees", "initramfs", "device"],
  ["debian"],
  ["emlog"],
  ["verify", "inspect", "cves"],
  ["report"],
  ["operations"],
  ["cli", "index.ts"],
];

const within = (names) => `^src/(${names.join("|")})(/|$)`;

module.exports = {
  forbidden: [
    ...LAYERS.flatMap((layer, index) =>
      layer.map((name) => ({
        name: `${name}-imports-only-from-earlier-layers`,
        severity: "error",
        from: { path: within([name]) },
        to: { path: "^src/", pathNot: within([name, ...LAYERS.slice(0, index).flat()]) },
      })),
    ),
    {
      name: "needs-has-one-door",
      severity: "error",
      from: { pathNot: "^src/needs/" },
      to: { path: "^src/needs/", pathNot: "^src/needs/index\\.ts$" },
    },
    {
      name: "packages-has-one-door",
      severity: "error",
      from: { path: "^src/", pathNot: within(["packages", "debian"]) },
      to: { path: "^src/packages/[^/]+/" },
    },
    {
      name: "reports-read-only-plain-results",
      severity: "error",
      // boot's report is of no plan, and takes only the words of the restore command from there.
      from: { path: within(["report"]), pathNot: "^src/report/boot\\.ts$" },
      to: { path: within(["image", "modules", "system", "plan"]), pathNot: "^src/plan/result\\.ts$" },
    },
    {
      name: "every-folder-has-a-layer",
      severity: "error",
      from: { path: "^src/", pathNot: within(LAYERS.flat()) },
      to: {},
    },
  ],
  options: { parser: "swc", doNotFollow: "node_modules", tsPreCompilationDeps: true },
};
