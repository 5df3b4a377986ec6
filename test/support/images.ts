import { createHash } from "node:crypto";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { withImage } from "../../src/image/open.ts";
import { prune } from "../../src/index.ts";
import { LSMOD, kmodtrim as runKmodtrim } from "./kmodtrim.ts";
import { checkout, copyOf, must, run, scratch, sh } from "./system.ts";
import { smallRoot } from "./tree.ts";

/** A folder that anyone may write to, and kmodtrim run there by a user with no rights, with its own scratch folder. */
export async function unprivileged() {
  const folder = scratch();
  mkdirSync(join(folder, "tmp"));
  await sh(
    `cd "$1"; cp -r "$2"/{dist,templates,package.json} .; cp "$3" .; cp "$4" node; chmod -R a+rwX .`,
    ...[folder, checkout, LSMOD, process.execPath],
  );
  const asNobody = ["--reuid=nobody", "--regid=nogroup", "--clear-groups", "env", "PATH=/usr/bin:/bin", "TMPDIR=tmp"];
  const kmodtrim = (args, env = {}) =>
    run("setpriv", [...asNobody, "./node", "dist/kmodtrim.cjs", ...args], { cwd: folder, env });
  return { folder, kmodtrim };
}

export const readImage = (path, use, options = {}) =>
  withImage(path, { warn: () => {}, ...options }, async (image) => use(image));

/** Commits what `change` notes. A folder is changed in place, with no `output`. */
export const editImage = (path, output, change, options = {}) =>
  withImage(path, { write: true, output, warn: () => {}, ...options }, async (image) => {
    change(image);
    return image.commit();
  });

/** Every path of an image of any format, with its type, mode, owner, and link target or hash. */
export const listImage = (path, options = {}) =>
  readImage(
    path,
    (image) =>
      Array.from(image.walk("/"), ([name, { type, mode, uid, gid, target }]) => {
        const content = type === "file" ? createHash("md5").update(image.read(name)).digest("hex") : (target ?? "");
        return `${JSON.stringify(name)} ${type} ${mode.toString(8)} ${uid}:${gid} ${content}`;
      }).filter((line) => !line.startsWith('"/lost+found"')),
    options,
  );

export const MODULES = {
  "kernel/fs/wanted.ko": { depends: ["base"] },
  "kernel/lib/base.ko": {},
  "kernel/net/spare.ko": {},
};

/** Names that a tool's script could take for its own syntax. The last is Latin-1. */
const AWKWARD_NAMES = ["a b", 'q"uo""te', "it's\\", "x\nrm bystander", "cr\r", "!ls", "#c", "-r", "<2>", "caf\udce9"];

/** What only root can put in a folder, and the xattrs, which need tools of their own. */
const PRIVILEGED = `mknod node c 300 70000; chown 70000:70001 owned medium; chmod 4750 medium
  setcap cap_net_raw+ep medium; setfattr -n user.binary -v 0x000aff3d00 medium
  setfattr -n user.big -v "$(seq -s, 150)" medium large small`;

/** A small root with a kernel, and with all that a rewrite could get wrong. */
async function awkwardRoot(isPrivileged) {
  const root = await smallRoot(MODULES);
  await editImage(root, undefined, (image) => {
    for (const name of AWKWARD_NAMES)
      for (const folder of ["gone", "replaced"]) image.write(`/${folder}/${name}`, name);
    for (let index = 0; index < 400; index++) image.write(`/many/a-name-that-fills-blocks-${index}`, String(index));
    for (const name of ["bystander", "to-link", "to-folder", "to-file/inner", "boot/vmlinuz"])
      image.write(`/${name}`, name);
    image.symlink("/long-link", "../".repeat(100));
    image.symlink("/link-to-file", "bystander");
  });
  await sh(
    `cd "$1"
    seq 200000 >large; seq 900 >medium; seq 30 >small; truncate -s 3M holes; echo end >>holes
    echo shared >first; ln first second; ln first third; echo pair >left; ln left right
    mkfifo fifo; mkdir owned
    ${isPrivileged ? PRIVILEGED : ""}`,
    root,
  );
  return root;
}

/** Every kind of change, for an `awkwardRoot`. */
export function everyChange(image) {
  for (const path of ["/gone", "/large", "/first", "/long-link", "/fifo"]) image.remove(path);
  for (const name of AWKWARD_NAMES) {
    image.write(`/replaced/${name}`, "new");
    image.write(`/owned/${name}/${name}`, name, 0o600);
    image.symlink(`/links/${name}`, name);
  }
  for (let index = 0; index < 400; index += 2) image.remove(`/many/a-name-that-fills-blocks-${index}`);
  for (let index = 0; index < 300; index++) image.write(`/many/another-name-that-fills-blocks-${index}`, "");
  image.write("/medium", "0123456789".repeat(40_000));
  image.write("/left", "no longer a pair");
  image.write("/lib/through-a-link", Buffer.alloc(20_000), 0o755);
  image.symlink("/to-link", `/${"far/".repeat(50)}`);
  removeRetyped(image);
  for (const path of ["/to-folder/inner", "/to-file", "/link-to-file"]) image.write(path, "other type");
}

function removeRetyped(image) {
  for (const path of ["/to-folder", "/to-file", "/link-to-file"]) image.remove(path);
}

/** An `awkwardRoot`, and its listings before and after `everyChange` as a folder takes it. */
export async function awkwardCase({ isPrivileged = true } = {}) {
  const root = await awkwardRoot(isPrivileged);
  const changed = await copyOf(root);
  for (const step of [removeRetyped, everyChange]) await editImage(changed, undefined, step);
  return { root, before: await listImage(root), after: await listImage(changed) };
}

/** Runs a script in a new scratch folder, and gives a function that names a file there. */
export async function made(script, ...args) {
  const folder = scratch();
  await sh(`cd ${folder}\n${script}`, ...args);
  return (name) => join(folder, name);
}

export const isSame = async (a, b) => (await run("cmp", ["-s", a, b])).status === 0;

/** Prunes `in` of a `made` folder to `out` in this process, keeping `wanted`. */
export const pruneMade = (at, options = {}) => prune(at("in"), { keep: ["wanted"], output: at("out"), ...options });

/** `in` is the root as an ext filesystem with hashed folders, which `then` may change. */
export const madeExt = (root, options = "-t ext4", then = "", size = "24M") =>
  made(`mke2fs -qF ${options} -E root_owner -L label -d "$1" in ${size}; e2fsck -fyD in || [ $? = 1 ]\n${then}`, root);

export const debugfs = (file, request) => must("debugfs", ["-R", request, file]);

export const extField = async (file, name) =>
  new RegExp(`^${name}: +(.*)`, "m").exec(await must("dumpe2fs", ["-h", file]))[1];

/** The file `in` that a script makes is refused in one line, which says what it is. */
export async function expectForeign([message, recipe]) {
  const at = await made(recipe);
  const { status, stderr } = await runKmodtrim(["prune", at("in"), "--keep", "ext4", "-o", at("out")]);
  expect({ status, stderr }).toEqual({
    status: 1,
    stderr: expect.stringMatching(`^kmodtrim: .*/in is ${message}.*\n$`),
  });
  expect(await sh(`ls -A "$1"`, at(""))).not.toContain("out");
}
