import { beforeAll, expect, test } from "vitest";
import { directoryImage } from "../../../src/image/formats/directory/storage.ts";
import { loadCatalog } from "../../../src/modules/catalog.ts";
import { chooseKernels } from "../../../src/modules/kernels.ts";
import { configurationNeeds } from "../../../src/needs/configuration.ts";
import { sourceText } from "../../../src/needs/core/reason.ts";
import { computeClosure } from "../../../src/plan/closure.ts";
import { System } from "../../../src/system/system.ts";
import { memoryImage } from "../../support/memory-image.ts";
import { compiled, programsRoot, started } from "./programs.ts";

let catalog;
beforeAll(async () => {
  const root = await programsRoot();
  const image = directoryImage(root);
  catalog = await loadCatalog(image, chooseKernels(image)[0], expect.fail);
});

function scan(program, files = {}, command = "/opt/app/app") {
  const image = memoryImage(
    Object.fromEntries(
      Object.entries({ ...started(command), "opt/app/app": program, ...files }).map(([path, content]) => [
        `/${path}`,
        content,
      ]),
    ),
  );
  return computeClosure(catalog, configurationNeeds({ system: new System(image), catalog, warn: expect.fail })).needed;
}
const kept = (...args) => [...scan(...args).keys()].sort().join(" ");
const go = (text, symbols = "") => compiled([text], { sections: { ".gopclntab": Buffer.from(`\0${symbols}\0`) } });

test.for([
  ["nothing", compiled(["hello", "usage: %s"]), ""],
  ["a module's name", compiled(["br_netfilter"]), "br_netfilter bridge"],
  ["a name within a longer word", compiled(["xbr_netfilter", "br_netfilter_x"]), ""],
  ["a common word alone", compiled(["bridge", "overlay", "vlan"]), ""],
  ["a common word beside modprobe", compiled(["/sbin/modprobe", "overlay", "no bridge here"]), "overlay"],
  ["a common word beside libkmod", compiled(["overlay"], { libraries: ["libkmod.so.2"] }), "overlay"],
  ["a driver that is a common word", compiled(["modprobe", "video"]), ""],
  ["a driver in a command", compiled(["/sbin/modprobe -q video 2>/dev/null"]), "video"],
  ["a driver's name in a list of devices", compiled(["pps_gpio"]), ""],
  ["a driver's name beside modprobe", compiled(["pps-gpio", "modprobe"]), "pps_gpio"],
  ["a name that is completed at run time", compiled(["modprobe ip_vs_%s"]), "ip_vs ip_vs_rr"],
  ["a name that only the running program knows", compiled(["modprobe %s"]), ""],
  ["a kind of link", compiled(["vlan", "cannot open netlink socket"]), "8021q"],
  ["a kind that shares the end of another string", compiled(["macvlan"], { symbols: ["mnl_socket_open"] }), "8021q"],
  ["a netlink family, with its plug-ins", compiled(["IPVS"], { symbols: ["genl_connect"] }), "ip_vs ip_vs_rr"],
  ["a line discipline, with the drivers behind it", compiled(["can't set line discipline"]), "sermouse serport"],
  ["a device", compiled(["cannot open /dev/net/tun: %m"]), "tun"],
  ["a device that is completed at run time", compiled(["/dev/i2c-%d"]), "i2c_dev"],
  ["a target", compiled(["thin-pool", "/dev/mapper/control"]), "dm_mod dm_thin_pool"],
  ["a filesystem in a program that mounts", compiled(["exfat"], { symbols: ["mount"] }), "exfat"],
  ["a filesystem in one that doesn't", compiled(["exfat"], { symbols: ["statfs"] }), ""],
  ["mount as a helper", compiled(["mount -t exfat %s /mnt"]), "exfat"],
  ["ip as a helper", compiled(["ip link add link %s name %s.%d type vlan id %d"]), "8021q"],
  ["iptables as a helper", compiled(["/usr/sbin/iptables"]), "nfnetlink_queue xt_mark"],
  ["a queue", compiled(["htb", "cannot add the qdisc"]), "sch_htb"],
  ["a library that asks by number", compiled([], { libraries: ["libnetfilter_queue.so.1"] }), "nfnetlink_queue"],
  ["Go", go("closedbr_netfilterinvalid/dev/net/tunvlanexfat"), "br_netfilter bridge tun"],
  [
    "Go with netlink and mount",
    go("closedvlanexfatinvalid", "github.com/a/netlink.LinkAdd\0syscall.Mount"),
    "8021q exfat",
  ],
  ["Rust", compiled(["RUST_BACKTRACEfull/dev/net/tunbr_netfiltercalled"]), "br_netfilter bridge tun"],
  ["a program with no sections", Buffer.from("\x7fELF\x02\x01\0\0/dev/net/tun\0"), "tun"],
  ["a 32-bit, big-endian program", compiled([], { libraries: ["libi2c.so.0"], bits: 32, bigEndian: true }), "i2c_dev"],
  ["Python's list", '#!/usr/bin/python3\nrun(["ip", "link", "add", name, "type", "vlan"])\n', "8021q"],
  ["Python's format", '#!/usr/bin/python3\nos.system(f"mount -t exfat {device} /mnt")\n', "exfat"],
  ["Python's socket", "#!/usr/bin/env python3\nsocket.socket(socket.AF_CAN, socket.SOCK_RAW)\n", "can can_raw"],
  ["Python's own names", "#!/usr/bin/python3\nfrom a import br_netfilter\n", ""],
  ["Python's comment", "#!/usr/bin/python3\n# once used /dev/net/tun\n", ""],
  ["Perl", "#!/usr/bin/perl\nopen(my $t, '+<', '/dev/net/tun');\nsystem 'modprobe', 'video';\n", "tun video"],
])("%s", ([_, program, expected]) => expect(kept(program)).toBe(expected));

const TUN = compiled(["/dev/net/tun"]);
const linked = (options) => compiled([], { libraries: ["libown.so.1"], ...options });
const opening = (...strings) => compiled(strings, { symbols: ["dlopen"] });

test.for([
  ["a library", linked(), { "usr/lib/x86_64-linux-gnu/libown.so.1": TUN }],
  [
    "a library's library",
    linked(),
    { "lib/libown.so.1": compiled([], { libraries: ["libown.so.1", "libb.so"] }), "lib/libb.so": TUN },
  ],
  ["a library in its run path", linked({ runPath: "$ORIGIN/../private" }), { "opt/private/libown.so.1": TUN }],
  [
    "a library in a folder of ld.so.conf",
    linked(),
    { "etc/ld.so.conf.d/a.conf": "/srv/l\n", "srv/l/libown.so.1": TUN },
  ],
  ["a plug-in in a folder that it names", opening("/opt/app/plugins"), { "opt/app/plugins/a/b.so": TUN }],
  ["a plug-in in a folder of its name", opening(), { "usr/lib/aarch64-linux-gnu/app/b.so": TUN }],
  ["a library that it opens", opening("libown.so.1"), { "usr/lib/libown.so.1": TUN }],
  ["a helper program", compiled(["/opt/app/helper"]), { "opt/app/helper": TUN }],
  ["a helper script", compiled(["/opt/app/up %s"]), { "opt/app/up": "#!/bin/sh\nmodprobe tun\n" }],
  ["its configuration", compiled([]), { "etc/app.conf": "device = /dev/net/tun\n" }],
  ["a Python module beside it", "#!/usr/bin/python3\nimport os, link\n", { "opt/app/link.py": "open('/dev/net/tun')" }],
  [
    "a Python package",
    "#!/usr/bin/python3\nfrom own.cli import main\n",
    { "usr/lib/python3/dist-packages/own/a/b.py": "open('/dev/net/tun')" },
  ],
  [
    "an entry point",
    "#!/usr/bin/python3\nload_entry_point('an-app==1', 'console_scripts', 'app')()",
    {
      "usr/lib/python3/dist-packages/an_app-1.egg-info/entry_points.txt": "[console_scripts]\napp = own.cli:main\n",
      "usr/lib/python3/dist-packages/own/cli.py": "open('/dev/net/tun')",
    },
  ],
  ["a Perl module", "#!/usr/bin/perl\nuse Own::Link;\n", { "usr/share/perl5/Own/Link.pm": "open(T, '/dev/net/tun')" }],
])("the scan takes in %s", ([_, program, files]) => {
  expect(kept(program, files)).toBe("tun");
  expect(kept(program)).toBe("");
});

test("it takes in the arguments, and the module of python -m", () => {
  expect(kept(compiled([]), {}, "/opt/app/app --bus=/dev/i2c-1")).toBe("i2c_dev");
  const files = {
    "usr/bin/python3": compiled([]),
    "usr/lib/python3/dist-packages/own/link.py": "open('/dev/net/tun')",
  };
  expect(kept("", files, "/usr/bin/python3 -m own.main")).toBe("tun");
});

test("a plain library is not scanned, and lends its means to the program", () => {
  const libmount = { "usr/lib/libmount.so.1": compiled(["overlay", "exfat"]) };
  expect(kept(compiled(["exfat"], { libraries: ["libmount.so.1"] }), libmount)).toBe("exfat");
});

test("the reason names the program, the sign and the file that has it", () => {
  expect(scan(linked(), { "usr/lib/libown.so.1": TUN }).get("tun").map(sourceText)).toEqual([
    '/opt/app/app: the string "/dev/net/tun" in /usr/lib/libown.so.1',
  ]);
});
