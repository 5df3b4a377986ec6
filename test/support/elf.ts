/**
 * A kernel module that kmod accepts, with no code in it. `info` is a list of `key=value`; `exports` and `imports`
 * are symbol names; `sections` adds others by name.
 */
export function elfModule({
  info = [],
  exports = [],
  imports = [],
  sections = {},
  bits = 64,
  bigEndian = false,
  machine = 62,
} = {}) {
  const word = bits / 8;
  const pack = (...fields) =>
    Buffer.concat(
      fields.map(([size, value]) => {
        const bytes = Buffer.alloc(8);
        bytes.writeBigUInt64LE(BigInt(value));
        return bigEndian ? bytes.subarray(0, size).reverse() : bytes.subarray(0, size);
      }),
    );
  const strings = (list) => Buffer.from(list.map((text) => `${text}\0`).join(""));
  const offsetIn = (list, index) => strings(list.slice(0, index)).length;

  const symbolNames = ["", ...imports];
  const symbol = (_, index) => {
    const [name, kind] = [
      [4, offsetIn(symbolNames, index)],
      [1, index === 0 ? 0 : 0x10],
    ];
    return bits === 64
      ? pack(name, kind, [1, 0], [2, 0], [8, 0], [8, 0])
      : pack(name, [4, 0], [4, 0], kind, [1, 0], [2, 0]);
  };
  const parts = [
    ["", 0, Buffer.alloc(0)],
    [".strtab", 3, strings(symbolNames)],
    [".symtab", 2, Buffer.concat(symbolNames.map(symbol))],
    [".modinfo", 1, strings(info)],
    ...(exports.length > 0 ? [["__ksymtab_strings", 1, strings(exports)]] : []),
    ...Object.entries(sections).map(([name, data]) => [name, 1, data]),
  ];
  const sectionNames = [...parts.map(([name]) => name), ".shstrtab"];
  parts.push([".shstrtab", 3, strings(sectionNames)]);

  const headerSize = 40 + 3 * word;
  let offset = headerSize;
  const table = parts.map(([, type, data], index) => {
    const place = [
      [word, offset],
      [word, data.length],
    ];
    offset += data.length;
    const symbols =
      type === 2
        ? [
            [4, 1],
            [4, 1],
            [word, 1],
            [word, 8 + 2 * word],
          ]
        : [
            [4, 0],
            [4, 0],
            [word, 1],
            [word, 0],
          ];
    return pack([4, offsetIn(sectionNames, index)], [4, type], [word, 0], [word, 0], ...place, ...symbols);
  });
  return Buffer.concat([
    Buffer.from([0x7f, 0x45, 0x4c, 0x46, bits / 32, bigEndian ? 2 : 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
    pack([2, 1], [2, machine], [4, 1], [word, 0], [word, 0], [word, offset], [4, 0]),
    pack([2, headerSize], [2, 0], [2, 0], [2, 16 + 6 * word], [2, parts.length], [2, parts.length - 1]),
    ...parts.map(([, , data]) => data),
    ...table,
  ]);
}
