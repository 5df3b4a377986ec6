import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { test } from "vitest";
import { identify } from "../src/cves/map/binary.ts";
import { readKernelImage } from "../src/cves/map/kernel-image.ts";
import { lineTableFiles } from "../src/cves/map/line-tables.ts";
import { signsOf } from "../src/cves/map/strings.ts";
import { treePaths } from "../src/cves/map/tree-paths.ts";
import { readRecords } from "../src/cves/records.ts";
import { Elf } from "../src/modules/elf.ts";
import { archiveOf, binaryOf, dataOf, folderOf, idOf, record } from "../test/support/cves.ts";
import { scratch, sh } from "../test/support/system.ts";
import { fuzz, resealed } from "./damage.ts";

const warn = () => {};
process.env.XDG_CACHE_HOME = scratch();

test.for(["-gdwarf-4", "-gdwarf-5", "-gdwarf-5 -m32", "-gdwarf-5 -gz"])("a module built with %s", async (flags) => {
  const tree = folderOf({
    "fs/a.c": '#include "a.h"\nconst char *a(number b) { return __FILE__; }',
    "fs/a.h": "typedef int number;",
  });
  await sh(`cd "$1"; gcc $2 -c fs/a.c`, tree, flags);
  await fuzz(`line tables ${flags}`, readFileSync(join(tree, "a.o")), (bytes) => {
    const elf = new Elf(bytes, "a.ko");
    return [identify(elf, "a.ko"), signsOf(elf, bytes), treePaths(lineTableFiles(elf) ?? [])];
  });
});

test("a packed kernel", () =>
  fuzz("vmlinuz", gzipSync(binaryOf("vmlinux")), (bytes) => readKernelImage(bytes, warn), { share: 0.2 }));

test("a CVE record, and an archive of them", async () => {
  const text = record(["fs/a.c"], { score: 7.8 });
  const data = dataOf([text]);
  const archive = await archiveOf(data, "tar");
  const readAs = (file, path) => (bytes) => {
    writeFileSync(file, bytes);
    return readRecords(path, warn);
  };
  await fuzz("CVE record", text, readAs(join(data, `cve/published/2026/${idOf(0)}.json`), data), { share: 0.3 });
  await fuzz("CVE archive", readFileSync(archive), readAs(archive, archive), { share: 0.3, mend: resealed });
});
