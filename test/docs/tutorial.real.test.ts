import { join } from "node:path";
import { expect, test } from "vitest";
import { LSMOD } from "../support/kmodtrim.ts";
import { pageText, workplace } from "../support/manual.ts";
import { checkout, fixture, run, runGuest } from "../support/system.ts";
import { isAsShown, transcriptOf } from "../support/transcript.ts";

/** Types a page's commands in a folder with `files`, and gives how many there were. */
async function follow(page, files) {
  const steps = transcriptOf(pageText(page));
  let { cwd, env } = workplace(files);
  let status = 0;
  for (const [index, { command, shown }] of steps.entries()) {
    const start = /^kmodtrim boot | --learn/.test(command) ? runGuest : run;
    const result = await start("sh", ["-c", `exec 2>&1; (exit ${status}); ${command}`], { cwd, env });
    status = result.status;
    if (!isAsShown(result.stdout, shown)) expect(result.stdout, command).toBe(shown);
    // A command may fail only where the page shows its status.
    if (steps[index + 1]?.command !== "echo $?") expect(status, command).toBe(0);
    if (command.startsWith("cd ")) cwd = join(cwd, command.slice("cd ".length));
  }
  return steps.length;
}

test("the README's commands print what it shows", async () => {
  const files = { "rootfs.tar": { link: join(await fixture("debian12"), "root.tar") }, "lsmod.txt": { link: LSMOD } };
  expect(await follow("README.md", files)).toBeGreaterThan(2);
});

test("the tutorial's commands print what it shows", async () => {
  expect(await follow("docs/tutorial.md", { fixtures: { link: join(checkout, "fixtures") } })).toBeGreaterThan(10);
});
