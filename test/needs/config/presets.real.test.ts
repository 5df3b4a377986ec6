import { expect, test } from "vitest";
import { directoryImage } from "../../../src/image/formats/directory/storage.ts";
import { presetLinks } from "../../../src/system/presets.ts";
import { UnitFiles } from "../../../src/system/unit-files.ts";
import { fixtureRoot } from "../../support/hardware.ts";
import { scratch, sh } from "../../support/system.ts";
import { put } from "../../support/tree.ts";

const UNITS = {
  "plain.service": "WantedBy=multi-user.target b.service\nRequiredBy=basic.target\nAlias=other.service",
  "upheld.service": "UpheldBy=multi-user.target",
  "taken-back.service": "WantedBy=basic.target\nWantedBy=\nWantedBy=timers.target",
  "default@.service": "WantedBy=multi-user.target %i.target\nDefaultInstance=one",
  "listed@.service": "WantedBy=multi-user.target\nDefaultInstance=one",
  "handed-on@.service": "WantedBy=default@.service",
  "aliased@.service": "Alias=second@.service",
  "with.service": "Also=off-helper.socket off-each@%p.service",
  "off-helper.socket": "WantedBy=sockets.target",
  "off-each@.service": "WantedBy=multi-user.target",
  "off.service": "WantedBy=multi-user.target\nAlias=never.service",
  "ignored.service": "WantedBy=multi-user.target",
  "masked.service": "WantedBy=multi-user.target",
  "dropped-in.service": "",
};

test("a first boot makes the links that systemctl preset-all makes, for Debian's units and for odd ones", async () => {
  const [debian, root] = [await fixtureRoot("system13"), scratch()];
  await sh(
    `mkdir -p "$2"/usr/lib/systemd; cp -a "$1"/usr/lib/systemd/system{,-preset} "$2"/usr/lib/systemd`,
    debian,
    root,
  );
  put(root, {
    ...Object.fromEntries(
      Object.entries(UNITS).map(([name, lines]) => [`usr/lib/systemd/system/${name}`, `[Install]\n${lines}\n`]),
    ),
    "usr/lib/systemd/system/dropped-in.service.d/a.conf": "[Install]\nWantedBy=multi-user.target\n",
    "etc/systemd/system/masked.service": { link: "/dev/null" },
    "etc/systemd/system-preset/00.preset": "enable listed@.service a b\ndisable off*\nignore ignored.service\n",
  });
  const image = directoryImage(root);
  const ours = presetLinks(image, new UnitFiles(image)).map(({ path }) => path);
  const made = await sh(
    `libraries="$1/usr/lib/x86_64-linux-gnu"
    "$libraries/ld-linux-x86-64.so.2" --library-path "$libraries:$libraries/systemd" "$1/usr/bin/systemctl" \
      --root "$2" --preset-mode enable-only preset-all >&2
    find "$2/etc/systemd/system" -type l ! -lname /dev/null -printf '%P\\n'`,
    debian,
    root,
  );
  expect(ours).toContain("multi-user.target.wants/off-each@with.service");
  expect([...new Set(ours)].sort()).toEqual(made.trim().split("\n").sort());
});
