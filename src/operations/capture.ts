import { assetPath, readAsset } from "../support/assets.ts";
import { runTool, SHELL } from "../support/tools.ts";

const SCRIPT = "templates/capture.sh";

/** The POSIX sh script that prints a profile of the device that runs it. */
export function captureScript(): string {
  return readAsset(SCRIPT);
}

/** A profile of this machine. It comes from the same script, so that there is one writer of the format. */
export async function captureProfile(): Promise<Buffer> {
  return (await runTool(SHELL, [assetPath(SCRIPT)])).stdout;
}
