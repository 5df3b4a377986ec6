import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";

export function setup({ provide }) {
  execFileSync(process.execPath, ["scripts/build.js"], { stdio: "inherit" });
  const shared = mkdtempSync("/var/tmp/kmodtrim-test-");
  provide("sharedFolder", shared);
  return () => rmSync(shared, { recursive: true, force: true });
}
