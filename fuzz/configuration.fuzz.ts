import { expect, test } from "vitest";
import { directoryImage } from "../src/image/formats/directory/storage.ts";
import { loadCatalog } from "../src/modules/catalog.ts";
import { chooseKernels } from "../src/modules/kernels.ts";
import { configurationNeeds } from "../src/needs/configuration.ts";
import { computeClosure } from "../src/plan/closure.ts";
import { parseFstab } from "../src/syntax/fstab.ts";
import { parseShell } from "../src/syntax/shell/parse.ts";
import { parseUci } from "../src/syntax/uci.ts";
import { descendants, parseYaml } from "../src/syntax/yaml.ts";
import { System } from "../src/system/system.ts";
import { adaptFstab } from "../src/verify/boot/fstab.ts";
import { memoryImage } from "../test/support/memory-image.ts";
import { sharedModelRoot } from "../test/support/model.ts";
import { fuzz } from "./damage.ts";

/** A whole survey, or a flood in the YAML library, costs ten times what our own parsers do. */
const SLOW = { share: 0.1 };

const FSTAB =
  '/dev/sda1 /boot vfat noauto,iocharset=utf8,codepage=850 0 0\n/a\\040b.iso /mnt iso9660 loop\nh:/ /n nfs4 vers=4.1\nLABEL="a b" / auto ro # c\n';
const SCRIPT =
  '#!/bin/sh\n. /opt/script\nM="can vcan"\nfor m in $M; do modprobe "${m:-x}" || echo $(date `id`); done\nnft -f - <<END\ntable ip t {}\nEND\ncase $1 in a|b) mount -t cifs //a /b;; esac\n';
const FUNCTIONS =
  "#!/bin/sh\ncd $(dirname $0)\nf() { shift; [[ $1 ]] && \"$@\"; f $*; }\nf a modprobe tun\nwhile read a b; do sudo modprobe $a; done < <(grep x functions)\ncat $0 | xargs sh -c 'modprobe $1'\n";
const UCI =
  "config interface 'a' # c\n option proto \"gre\"; list device 'it'\\''s.5'\nconfig device\n option type \\\nveth\n";
const CLOUD =
  "a: &a [x, /b, xfs]\nmounts: [*a]\nruncmd:\n- modprobe tun\nwrite_files:\n- {path: /etc/modules, content: vcan}\nnetwork: {bonds: {}}\n";

test.each([
  ["fstab", FSTAB, (text) => parseFstab(text) && adaptFstab(text, { root: "/dev/vda2", disk: "/dev/vda" })],
  ["shell", SCRIPT + FUNCTIONS, parseShell],
  ["UCI", UCI, parseUci],
  ["YAML", CLOUD, (text) => descendants(parseYaml(text))],
])("the syntax of %s", (name, sample, parse) =>
  fuzz(name, sample, (bytes) => parse(bytes.toString()), name === "YAML" ? SLOW : {}),
);

/** The files that count only when something runs their program, each with that command. */
const STARTERS = {
  "/etc/logrotate.d/a": "logrotate",
  "/etc/apt/apt.conf.d/a": "apt-get update",
  "/root/.ssh/authorized_keys": "sshd",
  "/etc/nftables.conf": "nft -f /etc/nftables.conf",
  "/etc/rules.v4": "iptables-restore </etc/rules.v4",
  "/etc/ipsets": "ipset restore -f /etc/ipsets",
  "/etc/network/interfaces": "ifup -a",
  "/etc/systemd/network/a.netdev": "systemd-networkd",
  "/etc/NetworkManager/system-connections/a.nmconnection": "NetworkManager",
  "/etc/wireguard/wg0.conf": "wg-quick up wg0",
  "/etc/systemd/system/app.service": "systemctl start app",
  "/opt/script": "/opt/script",
  "/opt/functions": "/opt/functions",
  "/etc/init.d/a": "rc-service a start",
  "/etc/crontab": "cron",
  "/etc/openvpn/a.conf": "openvpn /etc/openvpn/a.conf",
};

async function modelCatalog() {
  const image = directoryImage(await sharedModelRoot());
  return loadCatalog(image, chooseKernels(image)[0], () => {});
}

test.each([
  ["/etc/fstab", FSTAB],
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
  ["/opt/script", SCRIPT],
  ["/opt/functions", FUNCTIONS],
  [
    "/etc/rc.local",
    "#!/bin/sh\nexport A=~/{a,b}\n{ echo vcan; } >>/etc/modules\ncp -r /etc/rc* /etc/a\nsu - a -c '$B/bin/x'\ndocker run --device /dev/fuse a\n",
  ],
  [
    "/etc/init.d/a",
    '#!/sbin/openrc-run\ndepend() { need a; }\nM=(a.b "vcan")\nstart() { eval m=\\$M; modprobe ${m%%.*}; }\n',
  ],
  ["/root/.profile", "alias m='modprobe -a' n=m\nn vcan ${A:-${B:+c}}\n"],
  ["/etc/sudoers", "Defaults a=/b\nwww ALL=(root) NOPASSWD: /sbin/modprobe vcan *, \\\n /bin/ip\n"],
  ["/etc/logrotate.d/a", "/var/log/a {\n postrotate\n  modprobe vcan\n endscript\n}\n"],
  ["/etc/apt/apt.conf.d/a", '// a\n/* b */ DPkg { Pre-Invoke {"modprobe vcan"; "true";}; };\n'],
  ["/etc/pam.d/a", "session optional pam_exec.so quiet log=/a \\\n /sbin/modprobe vcan\n"],
  ["/root/.ssh/authorized_keys", 'no-pty,command="sh -c \\"modprobe vcan\\"" ssh-rsa AAAA\n'],
  ["/etc/crontab", "M=vcan\n*/5 * * * * root modprobe $M %a\n@daily root ip link add type veth\n"],
  ["/etc/openvpn/a.conf", '# a\nup "modprobe \\\n vcan"\n'],
  ["/etc/config/network", UCI],
  [
    "/etc/config/firewall",
    "config zone\n option masq 1\n option extra '-m mac'\nconfig include\n option path /etc/*\n",
  ],
  ["/etc/config/fstab", "config mount\n option device /dev/sda1\n option fstype vfat\n option options utf8\n"],
  ["/etc/config/wireless", "config wifi-device r\n option type mac80211\nconfig wifi-iface\n option dynamic_vlan 1\n"],
  ["/etc/uci-defaults/a", "uci set network.a.proto=gre\nuci batch <<E\nadd firewall nat\ndel fstab.a.enabled\nE\n"],
  ["/etc/cloud/cloud.cfg", CLOUD],
  ["/etc/repart.d/a.conf", "[Partition]\nType=var\nFormat=xfs\nEncrypt=tpm2\n"],
  ["/etc/initramfs-tools/hooks/a", 'M="vcan tun"\nmanual_add_modules $M\ncopy_modules_dir kernel/fs/fat\n'],
  [
    "/etc/udev/rules.d/a.rules",
    'SUBSYSTEM!="bluetooth", GOTO="a"\nACTION=="add", \\\n RUN+="/sbin/modprobe -b vcan", RUN{builtin}+="kmod load i2c-dev"\n',
  ],
  [
    "/boot/grub/grub.cfg",
    "menuentry 'a' {\n linux /vmlinuz root=/dev/md0 rootfstype=xfs modules-load=a,loop rd.luks=1\n}\n",
  ],
  ["/etc/sysctl.conf", "net.bridge.bridge-nf-call-iptables = 1\nnet/ipv4/tcp_congestion_control=bbr\n"],
])("%s", async (path, sample) => {
  const catalog = await modelCatalog();
  const others = {
    ...(path in STARTERS && { "/etc/inittab": `::once:${STARTERS[path]}` }),
    ...(path.includes("cloud") && { "/usr/bin/cloud-init": "" }),
  };
  const needsWith = (bytes) =>
    configurationNeeds({ system: new System(memoryImage({ ...others, [path]: bytes })), catalog, warn: () => {} });
  expect(needsWith(sample).filter(({ reason }) => reason.from.startsWith(path))).not.toEqual([]);
  await fuzz(path, sample, (bytes) => computeClosure(catalog, needsWith(bytes)), SLOW);
});
