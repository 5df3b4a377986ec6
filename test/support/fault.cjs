// Preloaded into kmodtrim, this makes its FAULT_AT-th write to the disk fail: as a full disk does, or with
// FAULT=kill by ending the process on the spot. FAULT_CALLS names the only calls to count. It prints FAULT when it has struck.
const fs = require("node:fs");

let left = Number(process.env.FAULT_AT);
const WRITES = ["mkdir", "writeFile", "write", "rename", "unlink", "rmdir", "symlink", "ftruncate"];
// A sync can find the disk full, but a kill before it leaves the same files as one before the next write.
if (process.env.FAULT !== "kill") WRITES.push("fsync");
const print = fs.writeSync;

for (const name of (process.env.FAULT_CALLS?.split(" ") ?? WRITES).flatMap((call) => [call, `${call}Sync`])) {
  const real = fs[name];
  const wrapped = (...args) => {
    if (args[0] === 1 || args[0] === 2 || --left !== 0) return real(...args);
    print(2, "FAULT\n");
    if (process.env.FAULT === "kill") process.kill(process.pid, "SIGKILL");
    const error = Object.assign(new Error("ENOSPC"), { code: "ENOSPC", syscall: name });
    if (name.endsWith("Sync")) throw error;
    process.nextTick(args.at(-1), error);
  };
  // util.promisify reads the names of the results from a symbol on the function.
  for (const symbol of Object.getOwnPropertySymbols(real)) wrapped[symbol] = real[symbol];
  fs[name] = wrapped;
}
