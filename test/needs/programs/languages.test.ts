import { expect, test } from "vitest";
import { recipesOf } from "../../../src/syntax/makefile.ts";
import { onBothKernels, service } from "../config/kernels.ts";

/** A program of a package, so that only the scan reads it. */
const program =
  (interpreter, name = "app") =>
  (code) => ({
    ...service(`ExecStart=/usr/lib/acme/${name}`),
    [`/usr/lib/acme/${name}`]: `#!/usr/bin/${interpreter}\n${code}\n`,
  });

onBothKernels(({ cases, expectKept }) => {
  cases("Python", program("python3"), [
    ["socket.socket(socket.AF_RDS, socket.SOCK_SEQPACKET)", "rds"],
    ["socket.socket(30, socket.SOCK_RDM)", "tipc"],
    ["socket.socket(socket.AF_INET, socket.SOCK_STREAM, 132)", "sctp"],
    ["socket.socket(socket.AF_INET, socket.SOCK_STREAM, 0)", "-sctp -tipc"],
    ["fcntl.ioctl(fd, SET, N_PPP)", "ppp_async"],
    [
      's = socket.socket(socket.AF_ALG)\ns.bind(("skcipher", "xts(serpent)"))',
      "algif_skcipher xts serpent_generic -twofish_generic",
    ],
    ['run(["nft", "-f", "-"], input=rules)', "nft_masq"],
    ['RULES = """\ntable inet a {\n}"""', "nft_masq"],
    ['os.system("ip tunnel add " + name + " mode gre")', "ip_gre -vxlan"],
    ['check_call([\n  "mount", "-t", "exfat",\n  dev, "/mnt"])', "exfat -xfs"],
    ['run(f"tc qdisc add dev {name} root htb", shell=True)', "sch_htb -sch_cake"],
    ['run(["wg-quick", "up", name])', "wireguard"],
    ['for name in "vcan dummy".split():\n  run(["modprobe", name])', "vcan dummy"],
    ['libc.mount(dev, b"/mnt", b"xfs", 0, None)', "xfs"],
    ['print("mount point not found")', "-xfs"],
    ['def a():\n    """Needs no br_netfilter, nor modprobe sctp."""', "-sctp -br_netfilter"],
  ]);
  cases("Perl", program("perl"), [
    ["IO::Socket::INET->new(Proto => 'sctp');", "sctp"],
    ["socket(my $s, 29, 3, 1);", "can_raw"],
    ["socket(SOCK, PF_TIPC, SOCK_RDM, 0);", "tipc"],
    ['system("modprobe", $_) for qw(vcan dummy);', "vcan dummy"],
    ['system("ip", "link", "add", $name, "type", "veth");', "veth -vxlan"],
    ["my $out = `mount -t xfs $dev /mnt`;", "xfs -exfat"],
    ["system qw(ip link add a type veth);", "veth -vxlan"],
  ]);
  cases("Lua", program("lua", "app.lua"), [
    ['os.execute("ip link add m link " .. dev .. " type macvlan")', "macvlan -vxlan"],
    ["os.execute([[ip link add a type veth]])", "veth"],
    ["-- modprobe vcan\nlocal fd = S.socket(S.AF_TIPC, 2, 0)", "tipc -vcan"],
  ]);
  cases("JavaScript", program("node"), [
    ["spawn('mount', ['-t', 'xfs', dev, '/mnt']);", "xfs -exfat"],
    ["execSync(`ip link add link ${dev} name v type vlan id 5`);", "8021q -vxlan"],
    ["/*\n * modprobe vcan\n */", "-vcan"],
  ]);

  test("a package in node_modules counts with the program that imports it", () => {
    const bus = { "/usr/lib/acme/node_modules/bus/package.json": '{"main": "lib/a"}' };
    const main = { "/usr/lib/acme/node_modules/bus/lib/a.js": "open(AF_TIPC)" };
    expectKept({ ...program("node")('require("bus")'), ...bus, ...main }, "tipc");
    expectKept({ ...program("node")('require("fs")'), ...bus, ...main }, "-tipc");
  });
});

test.for([
  ["A := a \\\n b\nall:\n\t@-echo $(A) ${A}", [[4, "echo a   b a   b"]]],
  ["A = a\nA += b\nall: ; echo $(A) $(B) $@ $$c", [[3, "echo a b $unknown $unknown $c"]]],
  [
    "ifdef B\nA = a\nelse\nA = b\nendif\nall:\n\techo $(A)",
    [
      [7, "echo a"],
      [7, "echo b"],
    ],
  ],
  ["L = a b\nall:\n\t$(foreach m,$(L),modprobe $(m);)", [[3, "for m in a b; do modprobe $m; done;"]]],
  ["define load\nmodprobe $(1)\nendef\nall:\n\t$(call load,vcan)", [[5, "modprobe vcan\n"]]],
  ["A = $(shell cat a)\nall:\n\techo $(A) $$(date)", [[3, "echo $(cat a) $(date)"]]],
  ["A = $(A)\nall:\n\techo $(A)", [[3, "echo $unknown"]]],
  [
    "-include a.mk # b\nall:\n\techo $(A)",
    [
      [1, "true"],
      [3, "echo a"],
    ],
  ],
])("the recipes of %j", ([text, lines]) => {
  const included = (name) => (name === "a.mk" ? ["include a.mk\nA = a\nb:\n\ttrue"] : []);
  expect(recipesOf(text, included).map(({ number, text }) => [number, text])).toEqual(lines);
});
