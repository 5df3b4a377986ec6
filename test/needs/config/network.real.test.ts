import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { sourceText } from "../../../src/needs/core/reason.ts";
import { fixture } from "../../support/system.ts";
import { networkd, onBothKernels } from "./kernels.ts";

const manual = async (page) =>
  gunzipSync(readFileSync(join(await fixture("debian12"), `root/usr/share/man/man5/${page}.5.gz`))).toString();

onBothKernels(({ survey }) => {
  test("every kind of link in systemd's manual", async () => {
    const kinds = Array.from((await manual("systemd.netdev")).matchAll(/^T\{\n\\fI(\w+)\\fR$/gm), ([, kind]) => kind);
    expect(kinds.length).toBeGreaterThan(35);
    const files = kinds.map((kind) => networkd(`${kind}.netdev`)(`[NetDev]\nKind=${kind}`));
    const { needs, missing } = survey(Object.assign({}, ...files));
    const asks = (kind) =>
      needs.some(({ reason, optional }) => sourceText(reason).endsWith(`/${kind}.netdev:2`) && !optional);
    expect(kinds.filter((kind) => !asks(kind))).toEqual([]);
    // Debian doesn't build this one.
    expect(missing).toEqual(["rtnl-link-bareudp"]);
  });

  test("every qdisc in systemd's manual", async () => {
    const sections = Array.from((await manual("systemd.network")).matchAll(/^\.SH "\[(\w+)\]/gm), ([, name]) => name);
    const qdiscs = sections.slice(sections.indexOf("QDISC"), -1).filter((name) => !/FIFO|CLASS$/.test(name));
    expect(qdiscs.length).toBeGreaterThan(15);
    const { needs, missing } = survey(networkd("a.network")(qdiscs.map((name) => `[${name}]\n`).join("")));
    expect(needs.filter(({ what }) => what.startsWith("sch_")).length).toBe(qdiscs.length);
    expect(missing).toEqual([]);
  });
});
