import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { must, scratch } from "./system.ts";

const roundUp = (value, unit) => Math.ceil(value / unit) * unit;

/** An EFI program with just these sections: an object, or pairs where a name comes twice. It has no code. */
export function efiProgram(sections, { isSigned = false } = {}) {
  const pairs = Array.isArray(sections) ? sections : Object.entries(sections);
  const [optional, table] = [88, 328];
  const head = Buffer.alloc(1024);
  head.write("MZ");
  head.writeUInt32LE(64, 60);
  head.write("PE", 64);
  head.writeUInt16LE(pairs.length, 70);
  head.writeUInt16LE(table - optional, 84);
  let [start, address] = [head.length, 4096];
  const contents = pairs.map(([name, text], index) => {
    const content = Buffer.from(text);
    const stored = Buffer.concat([content], roundUp(content.length, 512));
    head.write(name, table + 40 * index);
    for (const [field, value] of [content.length, address, stored.length, start].entries())
      head.writeUInt32LE(value, table + 40 * index + 8 + 4 * field);
    [start, address] = [start + stored.length, address + roundUp(content.length, 4096)];
    return stored;
  });
  const fields = { 0: 0x20b, 32: 4096, 36: 512, 56: address, 60: head.length, 108: 16, 148: isSigned ? 8 : 0 };
  for (const [at, value] of Object.entries(fields)) head.writeUInt32LE(value, optional + Number(at));
  return Buffer.concat([head, ...contents]);
}

/** Makes `output` of Debian's stub and these sections in turn, as dracut does. */
export async function objcopyUki(sections, output) {
  const folder = scratch();
  let address = 0x20000;
  const flags = Object.entries(sections).flatMap(([name, content]) => {
    writeFileSync(join(folder, name), content);
    const own = ["--add-section", `${name}=${join(folder, name)}`, "--change-section-vma", `${name}=${address}`];
    address += roundUp(Buffer.byteLength(content), 4096);
    return own;
  });
  await must("objcopy", [...flags, "/usr/lib/systemd/boot/efi/linuxx64.efi.stub", output]);
}
