import { join } from "node:path";
import { expect, test } from "vitest";
import { LSMOD, realRoot, succeed } from "../../support/kmodtrim.ts";
import { must, scratch } from "../../support/system.ts";
import { bareInitramfs, bootRoot } from "../../support/systemd-guest.ts";

const WORKLOAD = `
await() { for _ in $(seq 60); do "$@" >/dev/null 2>&1 && return; sleep 1; done; "$@"; }
ip link add lan type bridge
ip address add 192.0.2.1/24 dev lan
ip link set lan up

echo served >/page
tar -ch -C / bin/busybox page | docker import - box >/dev/null
docker run -d -p 8080:80 box busybox httpd -f >/dev/null
await busybox wget -qO /fetched http://192.0.2.1:8080/page
echo "docker: $(cat /fetched)"

echo exported >/srv/share/file
mount /mnt
echo "nfs: $(cat /mnt/file)"

echo "strongswan: $(swanctl --list-conns 2>/dev/null | grep -o '^office')"
ip xfrm state add src 192.0.2.1 dst 192.0.2.2 proto esp spi 1 mode tunnel \\
  aead 'rfc4106(gcm(aes))' 0x0123456789abcdef0123456789abcdef01234567 128
echo "esp: $(ip xfrm state | grep -o 'rfc4106[^ ]*')"

await fail2ban-client set sshd banip 198.51.100.7
await iptables -C f2b-sshd -s 198.51.100.7 -j REJECT --reject-with icmp-port-unreachable
echo "fail2ban: $(iptables -S INPUT | grep -o 'f2b-sshd')"

vgcreate data /dev/vdb >/dev/null
lvcreate -L 32M -T data/pool -V 16M -n volume >/dev/null
echo "lvm: $(dmsetup table data-volume | cut -d ' ' -f 3)"

echo "swap: $(grep -o '^/dev/zram0' /proc/swaps)"
`;

test("six daemons do their work in a root that was pruned with only the base system's lsmod", async () => {
  // A server has no use for the NFS client, so the image says that it mounts its own export.
  const root = await realRoot("daemons12", {
    "etc/fstab": "/dev/vda / ext4 defaults 0 0\n127.0.0.1:/ /mnt nfs4 noauto 0 0\n",
  });
  const { kernels, warnings } = JSON.parse(await succeed(["prune", root, "--json", "--lsmod", LSMOD]));
  expect(warnings).toEqual([]);
  expect(kernels[0].keep.length).toBeLessThanOrEqual(400);

  // The workload is added only now, so it was no evidence.
  const { state, output, status } = await bootRoot(root, WORKLOAD, {
    initrd: await bareInitramfs(root),
    // Docker wants AppArmor's tools where the kernel has that on, and the root has none.
    append: "apparmor=0",
    qemu: ["-drive", `file=${await emptyDisk()},format=raw,if=virtio`],
  });
  expect({ state, output: output.trim().split("\n"), status }).toEqual({
    state: "running",
    output: [
      "docker: served",
      "nfs: exported",
      "strongswan: office",
      "esp: rfc4106(gcm(aes))",
      "fail2ban: f2b-sshd",
      "lvm: thin",
      "swap: /dev/zram0",
    ],
    status: 0,
  });
});

async function emptyDisk() {
  const disk = join(scratch(), "empty.img");
  await must("truncate", ["-s", "128M", disk]);
  return disk;
}
