import { join } from "node:path";
import { expect, test } from "vitest";
import { withImage } from "../src/image/open.ts";
import { loadCatalog } from "../src/modules/catalog.ts";
import { chooseKernels } from "../src/modules/kernels.ts";
import { configurationNeeds } from "../src/needs/configuration.ts";
import { computeClosure } from "../src/plan/closure.ts";
import { memoryImage } from "../test/support/memory-image.ts";
import { fixture } from "../test/support/system.ts";
import { fuzz } from "./damage.ts";

/** Starts the programs whose files count only when something runs them. */
const STARTER = {
  "/etc/rc.local": `#!/bin/sh
nft -f /etc/nftables.conf; iptables-restore </etc/rules.v4; ipset restore -f /etc/ipsets; ifup -a
/lib/systemd/systemd-networkd; NetworkManager; wg-quick up wg0; systemctl start app; /opt/script
`,
  "/lib/systemd/systemd": "",
};

test.each([
  [
    "/etc/fstab",
    "/dev/sda1 /boot vfat noauto,iocharset=utf8,codepage=850 0 0\n/a\\040b.iso /mnt iso9660 loop\nh:/ /n nfs4 vers=4.1\n",
  ],
  ["/etc/crypttab", "data /dev/sdb none cipher=aes-cbc-essiv:sha256,hash=sha512\n"],
  [
    "/etc/nftables.conf",
    'define A = { 1, 2 }\ninclude "/etc/nft*.conf"\ntable inet f {\n chain i { type filter hook input priority 0; ct state new limit rate 1/second log prefix "x" reject; }\n}\n',
  ],
  [
    "/etc/rules.v4",
    '*nat\n:POSTROUTING ACCEPT [0:0]\n-A POSTROUTING -m comment --comment "a b" -p tcp --dport 1 -j MASQUERADE\nCOMMIT\n',
  ],
  ["/etc/ipsets", "create a hash:ip family inet\nadd a 192.0.2.1\n"],
  [
    "/etc/network/interfaces",
    "source /etc/network/inter*\nauto br0 eth0.5\niface br0 inet dhcp\n bridge_ports eth0\n up ip link add v type vxlan id 1\n",
  ],
  ["/etc/systemd/network/a.netdev", "[NetDev]\nName=a\nKind=vlan\n[VLAN]\nId=\\\n 5\n"],
  ["/etc/NetworkManager/system-connections/a.nmconnection", "[connection]\ntype=bond\n[ipv4]\nmethod=shared\n"],
  [
    "/etc/netplan/a.yaml",
    "network:\n  bridges:\n    br0: { interfaces: [eth0] }\n  tunnels:\n    t:\n      mode: gre\n",
  ],
  [
    "/etc/wireguard/wg0.conf",
    "[Interface]\nPostUp = iptables -t nat -A POSTROUTING -j MASQUERADE\n[Peer]\nAllowedIPs = 0.0.0.0/0\n",
  ],
  [
    "/etc/systemd/system/app.service",
    "[Unit]\nWants=modprobe@loop.service app.service\n[Service]\nEnvironment=\"M=vcan\"\nExecStart=-/bin/sh -c 'modprobe ${M} %i'\n",
  ],
  [
    "/opt/script",
    '#!/bin/sh\n. /opt/script\nM="can vcan"\nfor m in $M; do modprobe "${m:-x}" || echo $(date `id`); done\nnft -f - <<END\ntable ip t {}\nEND\ncase $1 in a) mount -t cifs //a /b;; esac\n',
  ],
  ["/etc/udev/rules.d/a.rules", 'ACTION=="add", \\\n RUN+="/sbin/modprobe -b sg", RUN{builtin}+="kmod load i2c-dev"\n'],
  [
    "/boot/grub/grub.cfg",
    "menuentry 'a' {\n linux /vmlinuz root=/dev/md0 rootfstype=xfs modules-load=a,loop rd.luks=1\n}\n",
  ],
  ["/etc/sysctl.conf", "net.bridge.bridge-nf-call-iptables = 1\nnet/ipv4/tcp_congestion_control=bbr\n"],
])("%s", async (path, sample) => {
  const warn = () => {};
  await withImage(join(await fixture("debian12"), "root"), { warn }, async (real) => {
    const catalog = await loadCatalog(real, chooseKernels(real)[0], warn);
    const needsWith = (bytes) =>
      configurationNeeds({ image: memoryImage({ ...STARTER, [path]: bytes }), catalog, warn });
    expect(needsWith(sample).filter(({ reason }) => reason.from.startsWith(path))).not.toEqual([]);
    await fuzz(path, sample, (bytes) => computeClosure(catalog, needsWith(bytes)));
  });
});
