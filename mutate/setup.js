// Modules outlive a mutant's run, so none may be loaded under one. Stryker turns the mutant on before the first test.
globalThis.__stryker__.activeMutant = undefined;

// The three that are left out run a command as they load.
const modules = import.meta.glob(["../src/**/*.ts", "!../src/cli/{kmodtrim,limopack,launch}.ts", "!**/*.d.ts"]);
for (const load of Object.values(modules)) await load();
