import { expect, test } from "vitest";
import { plan } from "../../../src/index.ts";
import { modelRoot } from "../../support/model.ts";

test("an install line's script counts where its module stays", async () => {
  const root = await modelRoot({
    "etc/modprobe.d/a.conf":
      "install dummy /opt/load vcan\ninstall tun /opt/load xfs\ninstall own /opt/load veth; modprobe btrfs\n",
    "opt/load": '#!/bin/sh\nmodprobe "$1"\n',
  });
  const kept = (await plan(root, { keep: ["dummy"] })).kernels[0].keep.map(({ name }) => name);
  expect(["vcan", "xfs", "veth", "btrfs"].filter((name) => kept.includes(name))).toEqual(["vcan", "veth"]);
});
