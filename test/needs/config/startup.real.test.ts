import { expect, test } from "vitest";
import { onBothKernels } from "./kernels.ts";

onBothKernels(({ survey }) => {
  test("an untouched Debian root asks for little, with no warning and nothing in vain", () => {
    const { kept, warnings, needs, from } = survey({});
    expect(warnings).toEqual([]);
    expect(needs.filter(({ optional }) => !optional).map(({ what }) => what)).toEqual(["fs-ext4"]);
    expect(kept).toEqual(expect.arrayContaining(["autofs4", "binfmt_misc", "configfs", "efi_pstore", "sg", "loop"]));
    expect(kept.length).toBeLessThan(40);
    expect(from("efi_pstore")).toEqual([expect.stringMatching(/systemd\/system\/modprobe@\.service:\d+$/)]);
  });
});
