import { expect, test } from "vitest";
import { parseFstab } from "../../src/syntax/fstab.ts";

test.each([
  ["/dev/sda1\t/  ext4 ro 0 1", { source: "/dev/sda1", target: "/", type: "ext4", options: "ro" }],
  ['LABEL="a b" /my\\040disk vfat', { source: 'LABEL="a b"', target: "/my disk", type: "vfat", options: "" }],
  ["# a\n\nsshfs#h: /m # note", { source: "sshfs#h:", type: "auto", fields: ["sshfs#h:", "/m"], line: { number: 3 } }],
])("reads %j", (text, entry) => {
  expect(parseFstab(text)).toMatchObject([entry]);
});
