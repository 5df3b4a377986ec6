import { join } from "node:path";
import { expect, test } from "vitest";
import { keptNames } from "../../support/kmodtrim.ts";
import { modelRoot } from "../../support/model.ts";
import { must } from "../../support/system.ts";
import { started } from "./programs.ts";

const SOURCE = `
#include <linux/if_alg.h>
#include <sys/mount.h>
#include <sys/socket.h>
int main(int count, char **words) {
  struct sockaddr_alg address = {.salg_family = AF_ALG, .salg_type = "hash", .salg_name = "cmac(serpent)"};
  int fd = socket(AF_ALG, SOCK_SEQPACKET, 0);
  bind(fd, (void *)&address, sizeof address);
  return accept(fd, 0, 0) + mount(words[count - 1], "/media/xfs", "xfs", 0, 0);
}`;

test.for([
  ["gcc", "-O0"],
  ["gcc", "-O2"],
  ["aarch64-linux-gnu-gcc", "-O2"],
])("C from %s %s keeps the filesystem that it mounts and the cipher that it binds", async ([compiler, level]) => {
  const root = await modelRoot(started("/usr/sbin/acmed"));
  await must(compiler, [level, "-s", "-x", "c", "-o", join(root, "usr/sbin/acmed"), "-"], { input: SOURCE });
  const kept = await keptNames(root, "--keep", "ext4");
  expect(kept).toEqual(expect.arrayContaining(["xfs", "algif_hash", "cmac", "serpent_generic"]));
  expect(kept).not.toContain("exfat");
});
