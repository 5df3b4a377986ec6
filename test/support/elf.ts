/**
 * A kernel module that kmod accepts, with no code in it. `info` is a list of `key=value`; `exports` and `imports`
 * are symbol names, and `weak` are imports that may be absent. `crcs` gives any of them a modversion CRC, which for an
 * export is in a table, or with `absoluteCrcs` as before Linux 5.19. `sections` adds others by name.
 */
export function elfModule({
  info = [],
  exports = [],
  imports = [],
  weak = [],
  crcs = {},
  absoluteCrcs = false,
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

  const versioned = exports.filter((name) => name in crcs);
  const used = Object.keys(crcs).filter((name) => !exports.includes(name));
  const [exportStrings, crcTable, absolute] = [4, 5, 0xfff1];
  const symbols = [
    { name: "", kind: 0, section: 0, value: 0 },
    ...versioned.flatMap((name, index) => [
      { name: `__ksymtab_${name}`, kind: 0, section: exportStrings, value: 0 },
      absoluteCrcs
        ? { name: `__crc_${name}`, kind: 0, section: absolute, value: crcs[name] }
        : { name: `__crc_${name}`, kind: 0, section: crcTable, value: 4 * index },
    ]),
    ...imports.map((name) => ({ name, kind: 0x10, section: 0, value: 0 })),
    ...weak.map((name) => ({ name, kind: 0x20, section: 0, value: 0 })),
  ];
  const symbolNames = symbols.map(({ name }) => name);
  const symbol = ({ kind, section, value }, index) => {
    const name = [4, offsetIn(symbolNames, index)];
    return bits === 64
      ? pack(name, [1, kind], [1, 0], [2, section], [8, value], [8, 0])
      : pack(name, [4, value], [4, 0], [1, kind], [1, 0], [2, section]);
  };
  const version = (name) => Buffer.concat([pack([word, crcs[name]]), Buffer.from(name)], 64);
  const parts = [
    ["", 0, Buffer.alloc(0)],
    [".strtab", 3, strings(symbolNames)],
    [".symtab", 2, Buffer.concat(symbols.map(symbol))],
    [".modinfo", 1, strings(info)],
    ...(exports.length > 0 ? [["__ksymtab_strings", 1, strings(exports)]] : []),
    ...(versioned.length > 0 ? [["__kcrctab", 1, pack(...versioned.map((name) => [4, crcs[name]]))]] : []),
    ...(used.length > 0 ? [["__versions", 1, Buffer.concat(used.map(version))]] : []),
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
    const links =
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
    return pack([4, offsetIn(sectionNames, index)], [4, type], [word, 0], [word, 0], ...place, ...links);
  });
  return Buffer.concat([
    Buffer.from([0x7f, 0x45, 0x4c, 0x46, bits / 32, bigEndian ? 2 : 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
    pack([2, 1], [2, machine], [4, 1], [word, 0], [word, 0], [word, offset], [4, 0]),
    pack([2, headerSize], [2, 0], [2, 0], [2, 16 + 6 * word], [2, parts.length], [2, parts.length - 1]),
    ...parts.map(([, , data]) => data),
    ...table,
  ]);
}
