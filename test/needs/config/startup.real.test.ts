import { expect, test } from "vitest";
import { onBothKernels } from "./kernels.ts";

onBothKernels(({ survey }) => {
  test("an untouched Debian root asks for little, with no warning and nothing in vain", () => {
    const { kept, warnings, unknown, needs, from } = survey({});
    expect({ warnings, unknown }).toEqual({ warnings: [], unknown: {} });
    expect(needs.filter(({ optional }) => !optional).map(({ what }) => what)).toEqual(["fs-ext4"]);
    expect(kept).toEqual(expect.arrayContaining(["autofs4", "binfmt_misc", "configfs", "efi_pstore", "loop"]));
    expect(kept.length).toBeLessThan(40);
    expect(from("efi_pstore")).toEqual([expect.stringMatching(/systemd\/system\/modprobe@\.service:\d+$/)]);
  });

  test("udev's stock rules keep a bus's modules only where that bus stays", () => {
    const keptWith = (what) => survey({}, [{ what, reason: { kind: "lsmod", from: "a" } }]).kept;
    expect(keptWith("dummy").filter((name) => /^(tifm|ms|memstick|mmc|sg$)/.test(name) && name !== "msr")).toEqual([]);
    expect(keptWith("tifm_7xx1")).toEqual(expect.arrayContaining(["tifm_sd", "tifm_ms", "mspro_block"]));
    expect(keptWith("sd_mod")).toContain("sg");
  });
});
