import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { checkout, must, scratch, shared } from "./system.ts";
import { addKernel, put } from "./tree.ts";

/** Each kernel that has a listing in fixtures/models, with the fixture that it was made from. */
export const MODELS = { 6.1: "debian12", 6.12: "kernel13" };

export const modelListing = (linux) => readFileSync(join(checkout, `fixtures/models/linux-${linux}.txt`), "utf8");

const UNITS = "usr/lib/systemd/system";
const PROGRAM = "\x7fELF";
const runs = (command) => `[Service]\nExecStart=${command}\n`;
const wanted = (unit, file = unit) => ({ [`${UNITS}/sysinit.target.wants/${unit}`]: { link: `../${file}` } });
const alternative = (tool, ending) => ({
  [`usr/sbin/${tool}${ending}`]: { link: `/etc/alternatives/${tool}${ending}` },
  [`etc/alternatives/${tool}${ending}`]: { link: `/usr/sbin/${tool}-nft${ending}` },
  [`usr/sbin/${tool}-nft${ending}`]: PROGRAM,
  [`usr/sbin/${tool}-legacy${ending}`]: PROGRAM,
});

/** As much of a Debian system with systemd as decides what its configuration needs. */
const SYSTEM = Object.assign(
  {
    ...Object.fromEntries(["bin", "lib", "sbin"].map((name) => [name, { link: `usr/${name}` }])),
    "etc/fstab": "/dev/vda / ext4 defaults 0 0\n",
    "etc/machine-id": "",
    "usr/lib/systemd/systemd": PROGRAM,
    "usr/sbin/init": { link: "/lib/systemd/systemd" },
    "usr/sbin/nft": PROGRAM,
    "usr/lib/udev/rules.d/80-drivers.rules":
      'SUBSYSTEM=="module", KERNEL=="parport_pc", RUN{builtin}+="kmod load ppdev"\n',
    "usr/lib/systemd/network/80-container-ve.network": "[Match]\nDriver=veth\n[Network]\nIPMasquerade=both\n",
    [`${UNITS}/modprobe@.service`]: runs("-/sbin/modprobe -abq %i"),
    [`${UNITS}/nftables.service`]: runs("/usr/sbin/nft -f /etc/nftables.conf"),
    [`${UNITS}/rc-local.service`]: `[Unit]\nConditionFileIsExecutable=/etc/rc.local\n${runs("/etc/rc.local start")}`,
    [`${UNITS}/systemd-journald.service`]: runs("/lib/systemd/systemd-journald"),
    [`${UNITS}/systemd-networkd.service`]: runs("/lib/systemd/systemd-networkd"),
    [`${UNITS}/wg-quick@.service`]: runs("/usr/bin/wg-quick up %i"),
    ...wanted("systemd-journald.service"),
  },
  ...["configfs", "efi_pstore", "fuse", "loop"].map((name) => wanted(`modprobe@${name}.service`, "modprobe@.service")),
  ...["iptables", "ip6tables", "ebtables", "arptables"].flatMap((tool) =>
    ["", "-restore"].map((ending) => alternative(tool, ending)),
  ),
);

async function build(linux) {
  const listed = { module: {}, builtin: {}, option: {} };
  for (const line of modelListing(linux).match(/^\w.*/gm)) {
    const [kind, subject, ...fields] = line.split("\t");
    const info = {};
    for (const [key, value] of fields.map((field) => field.split(/=(.*)/))) info[key] = [...(info[key] ?? []), value];
    listed[kind][subject] = info;
  }
  const [root, version] = [join(scratch(), "root"), `${linux}.0-model`];
  mkdirSync(join(root, "usr/lib"), { recursive: true });
  put(root, { ...SYSTEM, [`boot/config-${version}`]: `${Object.keys(listed.option).join("\n")}\n` });
  await addKernel(root, listed.module, { version, builtin: listed.builtin });
  return root;
}

const built = {};

/** The model's one root. It is shared: never change it. */
export function sharedModelRoot(linux = "6.1") {
  built[linux] ??= build(linux).then(shared);
  return built[linux];
}

/**
 * A small systemd root to change, with `files` put in it (see `put`). Its kernel, `6.1.0-model` or `6.12.0-model`, has
 * the names, dependencies and aliases of Debian's modules that drive no hardware. As with `realRoot`, its files are
 * hard links, so replace them and never write into them.
 */
export async function modelRoot(files = {}, linux = "6.1") {
  const root = join(scratch(), "root");
  await must("cp", ["-al", await sharedModelRoot(linux), root]);
  put(root, files);
  return root;
}
