import { basename, dirname } from "node:path";
import { expect, test, vi } from "vitest";
import { prune } from "../../src/index.ts";
import { editImage, MODULES, made, pruneMade, unprivileged } from "../support/images.ts";
import { must, sh } from "../support/system.ts";
import { dumpTree, smallRoot, VERSION } from "../support/tree.ts";

const FOLDER = `usr/lib/modules/${VERSION}`;
const ACL = "0x0200000001000600ffffffff02000400e803000004000400ffffffff10000400ffffffff20000400ffffffff";
const SIGNED = expect.stringMatching(/security.ima and security.evm no longer fit .*modules\.dep.* sign .* again/);
const TAR = "tar --xattrs --xattrs-include='*'";

/** Every file of the kernel is signed and labelled, and modules.dep is also a hard link's second name. */
async function signedRoot() {
  const root = await smallRoot(MODULES);
  await sh(
    `cd "$1"; ln "$2/modules.dep" usr/lib/a-first-name
    for name in security.ima security.evm user.kept; do find "$2" -type f -exec setfattr -n $name -v 0x0300ff {} +; done
    find "$2" -type f -exec setfattr -n security.selinux -v system_u:object_r:modules_dep_t:s0 {} +`,
    ...[root, FOLDER],
  );
  return root;
}

const xattrs = (file) =>
  sh(`cd "$1"; getfattr -d -m - -e hex "$2" | tail -n +2 | LC_ALL=C sort`, dirname(file), basename(file));

test.for([
  ["a folder", `mkdir in; ${TAR} -C "$1" -c . | ${TAR} -C in -x`, "mv in tree"],
  ["a tar", `${TAR} --sort=name -C "$1" -cf in .`, `mkdir tree; ${TAR} -C tree -xf out`],
  ["a squashfs", `mksquashfs "$1" in -quiet -no-progress`, "unsquashfs -q -n -d tree out"],
  ["an lz4 squashfs", `mksquashfs "$1" in -quiet -no-progress -comp lz4`, "unsquashfs -q -n -d tree out"],
  [
    "ext4",
    `mke2fs -q -t ext4 -d "$1" in 8M`,
    `mkdir tree; debugfs -R 'rdump usr tree' out; cd tree; for file in $(find usr -type f); do
      for name in $(debugfs -R "ea_list $file" ../out | sed -n 's/^  \\(\\S*\\) .*/\\1/p'); do
        debugfs -R "ea_get -f ../value $file $name" ../out; setfattr -n $name -v 0s$(base64 -w0 ../value) $file
      done
    done`,
  ],
])("in %s, a rewritten file loses its signatures and keeps its other xattrs", async ([kind, pack, unpack]) => {
  const root = await signedRoot();
  const at = await made(pack, root);
  const { warnings } = await pruneMade(at, kind === "a folder" ? { output: undefined } : {});
  expect(warnings).toEqual([SIGNED]);
  await sh(`cd "$1"; ${unpack}`, at(""));
  const signed = await xattrs(`${root}/${FOLDER}/modules.dep`);
  expect(signed).toMatch(/evm.*\n.*ima.*\n.*selinux.*\nuser.kept/);
  expect(await xattrs(at(`tree/${FOLDER}/kernel/fs/wanted.ko`))).toBe(signed);
  for (const name of ["modules.dep", "modules.dep.bin"])
    expect(await xattrs(at(`tree/${FOLDER}/${name}`))).toBe(signed.replace(/security\.(ima|evm).*\n/g, ""));
});

test("a file replaced in a folder keeps its ACL and capability, whatever its name", async () => {
  const at = await made(
    `mkdir r; cd r; echo old >f; setfattr -n system.posix_acl_access -v ${ACL} f; setcap cap_net_raw+ep f
    cp -a f ./$'-caf\\351\\n'`,
  );
  const before = await xattrs(at("r/f"));
  await editImage(at("r"), undefined, (image) => image.write("/-caf\udce9\n", "new"));
  expect(await sh(`cd "$1"; mv ./-caf* g; cat g`, at("r"))).toBe("new");
  expect(before).toMatch(/capability.*\n.*posix_acl/);
  expect(await xattrs(at("r/g"))).toBe(before);
});

test("a user who may not set an xattr is told, and the others stay", async () => {
  const user = await unprivileged();
  await sh(`cp -a "$1" "$2/root"; chown -R nobody: "$2/root"`, await signedRoot(), user.folder);
  const file = `${user.folder}/root/${FOLDER}/modules.dep`;
  await must("setfattr", ["-n", "security.SMACK64", "-v", "label", file]);
  const { status, stderr } = await user.kmodtrim(["prune", "root", "--keep", "wanted"]);
  expect({ status, stderr }).toEqual({
    status: 0,
    stderr: expect.stringMatching(/security.SMACK64.* could not be set/),
  });
  expect(await xattrs(file)).toContain("user.kept");
});

test("a rewritten file that had fs-verity is named", async () => {
  const at = await made(
    `mke2fs -q -t ext4 -O verity -d "$1" in 8M; debugfs -w -R 'sif ${FOLDER}/modules.dep flags 0x180000' in`,
    await smallRoot(MODULES),
  );
  const { warnings } = await pruneMade(at);
  expect(warnings).toEqual([expect.stringMatching(/modules\.dep lost fs-verity/)]);
});

test("an lz4 squashfs keeps large xattrs, shared ones, and more sets than one block holds", async () => {
  const at = await made(
    `cp -a "$1" r; cd r; mkdir many; ln -s target link; setfattr -hn trusted.link -v 1 link
    for file in . usr many; do setfattr -n user.big -v "$(seq -s, 530)" $file; setfattr -n user.own -v $file $file; done
    for i in $(seq 600); do : >many/$i; printf '# file: many/%s\\nuser.number="%040d"\\n\\n' $i $i; done >../dump
    setfattr --restore=../dump; cd ..; mksquashfs r in -quiet -no-progress -comp lz4`,
    await smallRoot(MODULES),
  );
  expect((await pruneMade(at)).warnings).toEqual([]);
  await must("unsquashfs", ["-q", "-n", "-d", at("tree"), at("out")]);
  const dump = (folder) => sh(`cd "$1"; find . | LC_ALL=C sort | xargs getfattr -h -d -m -`, at(folder));
  expect(await dump("tree")).toBe(await dump("r"));
  expect(await dump("tree")).toContain(",529,530");
});

test.for([
  ["a folder", `mkdir in; ${TAR} -C "$1" -c . | ${TAR} -C in -x`, undefined],
  ["a tar", `${TAR} -C "$1" -cf in .`, "out"],
  ["a squashfs", `mksquashfs "$1" in -quiet -no-progress`, "out"],
  ["ext4", `mke2fs -q -t ext4 -d "$1" in 8M`, "out"],
])("with --strict, a signature that would be lost leaves %s as it was", async ([_, script, output]) => {
  const at = await made(script, await signedRoot());
  const before = await dumpTree(at("."));
  await expect(prune(at("in"), { keep: ["wanted"], strict: true, output: output && at(output) })).rejects.toMatchObject(
    {
      code: "strict",
    },
  );
  expect(await dumpTree(at("."))).toBe(before);
});

test.for([
  ["getfattr", [], "user.kept"],
  ["", [expect.stringMatching(/^xattrs-lost .*neither GNU tar nor getfattr/s)], ""],
])("with BusyBox's tar and the tool '%s', a folder's xattrs are kept or warned of", async ([tool, expected, kept]) => {
  const at = await made(
    `mkdir bin r; for each in flock xargs cp ${tool}; do ln -s "$(command -v $each)" bin; done
    printf '#!/bin/sh\\necho "tar: unrecognized option" >&2; exit 1\\n' >bin/tar; chmod +x bin/tar
    cd r; echo old >$'caf\\351\\n\\\\'; setfattr -n user.kept -v 1 caf*`,
  );
  const warnings = [];
  const warn = (code, message) => warnings.push(`${code} ${message}`);
  vi.stubEnv("PATH", at("bin"));
  await editImage(at("r"), undefined, (image) => image.write("/caf\udce9\n\\", "new"), { warn }).finally(() =>
    vi.unstubAllEnvs(),
  );
  expect(warnings).toEqual(expected);
  expect(await sh(`cd "$1"; mv caf* f; cat f; getfattr f | grep -o user.kept | tr -d '\\n' || true`, at("r"))).toBe(
    `new${kept}`,
  );
});
