import { join } from "node:path";
import { expect, test } from "vitest";
import { LSMOD, realRoot, succeed } from "../../support/kmodtrim.ts";
import { scratch, sh } from "../../support/system.ts";
import { bareInitramfs, bootRoot } from "../../support/systemd-guest.ts";
import { enabled } from "./kernels.ts";

const NETWORK = "etc/systemd/network";

async function pruned(files) {
  const root = await realRoot("debian12", files);
  const { kernels, warnings } = JSON.parse(await succeed(["prune", root, "--lsmod", LSMOD, "--json"]));
  expect(warnings).toEqual([]);
  expect(kernels[0].keep.length).toBeLessThanOrEqual(200);
  expect(await succeed(["prune", root])).toContain("Nothing to change.");
  return root;
}

/** The script's lines of output, after the journal of any unit that failed. */
async function boot(root, disk, script) {
  const failures = `for unit in $(systemctl --failed --plain --no-legend | cut -d' ' -f1); do journalctl -u "$unit"; done`;
  const qemu = ["-drive", `file=${disk},format=raw,if=virtio,snapshot=on`];
  const initrd = await bareInitramfs(root);
  const { state, output, status } = await bootRoot(root, `${failures}\n${script}`, { qemu, initrd });
  return [state, ...output.trim().split("\n"), status];
}

test("pruned to its boot-time lsmod, a root mounts vfat, loads nftables, and makes a VLAN and a bridge", async () => {
  const disk = join(scratch(), "vfat.img");
  await sh(`truncate -s 8M "$1"; mkfs.vfat -n DATA "$1"`, disk);
  const root = await pruned({
    ...enabled("nftables.service", "sysinit"),
    ...enabled("systemd-networkd.service"),
    "etc/fstab": "/dev/vda / ext4 defaults 0 0\nLABEL=DATA /mnt vfat defaults 0 0\n",
    "etc/nftables.conf": `flush ruleset
      table inet filter {
        chain input {
          type filter hook input priority filter
          ct state established,related accept
          ip daddr 127.0.0.2 limit rate 5/second log prefix "refused " reject
        }
      }
      table ip nat {
        chain out {
          type nat hook postrouting priority srcnat
          oifname "br0" masquerade
        }
        chain after {
          type filter hook postrouting priority 200
          ip daddr 10.0.2.99 log prefix "masqueraded "
        }
      }\n`,
    [`${NETWORK}/10-wired.network`]: "[Match]\nDriver=virtio_net\n[Network]\nVLAN=vlan10\nBridge=br0\n",
    [`${NETWORK}/br0.netdev`]: "[NetDev]\nName=br0\nKind=bridge\n",
    [`${NETWORK}/br0.network`]: "[Match]\nName=br0\n[Network]\nAddress=10.0.2.15/24\n",
    [`${NETWORK}/vlan10.netdev`]: "[NetDev]\nName=vlan10\nKind=vlan\n[VLAN]\nId=10\n",
  });
  const said = await boot(
    root,
    disk,
    `echo vfat >'/mnt/A long name'; cat /mnt/A*
    /lib/systemd/systemd-networkd-wait-online --interface=br0:routable --timeout=120
    ip -details link show vlan10 | grep -o '802.1Q id 10'
    ip address add 10.9.0.1/32 dev br0; ping -c1 -W1 -I 10.9.0.1 10.0.2.99 >/dev/null || true
    dmesg | grep -m1 masqueraded | grep -o 'SRC=[.0-9]*'
    ping -c1 127.0.0.2 | grep -o 'Port Unreachable'
    dmesg | grep -o 'refused IN=lo'`,
  );
  expect(said).toEqual(["running", "vfat", "802.1Q id 10", "SRC=10.0.2.15", "Port Unreachable", "refused IN=lo", 0]);
});

test("and opens a LUKS volume, brings up WireGuard, and loads iptables by both backends", async () => {
  const disk = join(scratch(), "luks.img");
  await sh(
    `truncate -s 20M "$1"
    printf secret | cryptsetup -q luksFormat --disable-locks --pbkdf pbkdf2 --pbkdf-force-iterations 1000 "$1" -`,
    disk,
  );
  const [own, peer] = [1, 2].map((fill) => Buffer.alloc(32, fill).toString("base64"));
  const root = await pruned({
    ...enabled("wg-quick@wg0.service"),
    ...enabled("firewall.service"),
    // wg-quick calls it, and the fixture has no procps.
    "usr/local/sbin/sysctl": { link: "/bin/busybox" },
    "etc/key": "secret",
    "etc/crypttab": "vault /dev/vdb /etc/key luks\n",
    "etc/wireguard/wg0.conf": `[Interface]\nPrivateKey = ${own}\nAddress = 10.9.0.1/24\n[Peer]\nPublicKey = ${peer}\nAllowedIPs = 0.0.0.0/0\n`,
    "etc/systemd/system/firewall.service": "[Service]\nType=oneshot\nExecStart=/usr/local/sbin/firewall\n",
    "usr/local/sbin/firewall": `#!/bin/sh -e
      iptables-restore </etc/rules.v4
      for port in 22 80; do ip6tables-legacy -t mangle -A INPUT -p tcp --dport $port -m hl --hl-eq 1 -j MARK --set-mark 1; done\n`,
    "etc/rules.v4": `*filter
      -A INPUT -m state --state ESTABLISHED -j ACCEPT
      -A INPUT -p tcp -m multiport --dports 1,2 -m recent --set -m string --algo kmp --string a
      -A INPUT -d 127.0.0.2 -p icmp --icmp-type echo-request -m limit -j LOG --log-prefix "refused "
      -A INPUT -d 127.0.0.2 -j REJECT
      COMMIT
      *nat
      -A POSTROUTING -o wg0 -j MASQUERADE
      COMMIT\n`.replace(/^ +/gm, ""),
  });
  const said = await boot(
    root,
    disk,
    `echo luks | dd of=/dev/mapper/vault bs=4096 conv=sync oflag=direct status=none; head -n1 /dev/mapper/vault
    wg show wg0 allowed-ips | cut -f2
    ip6tables-legacy -t mangle -S INPUT | grep -c MARK
    ping -c1 127.0.0.2 | grep -o 'Port Unreachable'
    dmesg | grep -o 'refused IN=lo'`,
  );
  expect(said).toEqual(["running", "luks", "0.0.0.0/0", "2", "Port Unreachable", "refused IN=lo", 0]);
});
