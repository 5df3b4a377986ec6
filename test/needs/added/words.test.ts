import { expect, test } from "vitest";
import { onBothKernels, rcLocal } from "../config/kernels.ts";

const at = (path) => (text) => ({ [path]: text });

onBothKernels(
  ({ cases, survey }) => {
    cases("a file of settings that no reader knows", at("/opt/acme/settings"), [
      ['{"kernel_modules": ["vcan", "loop_x", "dummy"]}', "vcan dummy"],
      ["drivers:\n  - vcan\n  - dummy\n", "vcan dummy"],
      ["[modules]\nload = dummy\n", "dummy"],
      ["helper=br-netfilter", "br_netfilter"],
      ["<transport>SCTP</transport>", "sctp"],
      ["ask: fs-xfs rtnl-link-bond", "xfs bonding"],
      ["card = exFAT", "exfat nls_utf8"],
      ["[mount]\ntype = xfs", "xfs"],
      ["uplink:\n  kind: bridge\n", "bridge"],
      ["site: vxlan", "vxlan"],
      ["qdisc = cake\ncongestion = bbr", "sch_cake tcp_bbr"],
      ["share = smb://server/data", "cifs"],
      ["cipher = serpent-xts-plain64 # AF_ALG\nAF_ALG: serpent", "serpent_generic"],
      ['on_start = "/sbin/ip link add a type veth"', "veth"],
      ["*nat\n-A POSTROUTING -j MASQUERADE", "xt_MASQUERADE"],
      ["port = /dev/net/tun", "tun"],
      ['{"port":"\\/dev\\/net\\/tun"}', "tun"],
      ["listen = wg0 eth0.10 ppp0", "wireguard 8021q ppp_generic"],
    ]);

    const rules = { "/etc/rules.v4": "*nat\n-A POSTROUTING -j MASQUERADE\nCOMMIT" };
    cases("a file that a reader understood is not scanned", (line) => ({ ...rcLocal(line), ...rules }), [
      ["iptables-restore </etc/rules.v4", "xt_MASQUERADE -xt_recent"],
      ["true", "xt_MASQUERADE xt_recent"],
    ]);

    cases("words that ask for nothing", at("/opt/acme/settings"), [
      ["game: bridge\nowner: team\ntheme: overlay\nname: dummy\ndisk: xfs", "-bridge -team -overlay -dummy -xfs"],
      ["modules: []\n\n\ntheme:\n  style: overlay", "-overlay"],
      ["# vcan\n; sctp\n// vxlan\n<!-- exfat -->\na = 1 # veth", "-vcan -sctp -vxlan -exfat -veth"],
      ['{"a": 1, "help": "Use this if the sctp link is down"}', "-sctp"],
      ["To use the tunnel, you have to load it:\nmodprobe vxlan\nThat is all there is to it.", "-vxlan"],
      ["2026-01-02 03:04:05 loaded br_netfilter", "-br_netfilter"],
      ["blacklist:\n  - sctp", "-sctp"],
      ["<!DOCTYPE html>\n<b>vxlan</b>", "-vxlan"],
      ["-----BEGIN KEY-----\nvxlan", "-vxlan"],
      ["\0\0vxlan\0", "-vxlan"],
    ]);

    cases(
      "a place that is no evidence",
      (path) => ({ [path]: "vxlan\n" }),
      ["/opt/a/README", "/opt/a/b.md", "/srv/a.html", "/var/log/a", "/opt/a.log", "/etc/group", "/root/.ssh/config"]
        .concat(["/root/.bash_history", "/etc/kmodtrim/a.json", "/etc/wireguard/a.conf"])
        .map((path) => [path, "-vxlan"]),
    );

    cases("what nothing is seen to start", (files) => files, [
      [
        { "/usr/local/sbin/service": '#!/bin/sh\nmodprobe "$1"; apt install a; /data/b\nmount -t xfs /dev/a /b' },
        "xfs",
      ],
      [{ "/etc/systemd/system/by-hand.service": "[Service]\nExecStart=/sbin/modprobe vcan" }, "vcan"],
      [{ "/etc/systemd/system/a@.service": "[Service]\nEnvironment=A=/dev/net/tun" }, "tun"],
      [{ "/home/a/b.py": 'import os\nos.system("modprobe vcan")' }, "vcan"],
      [{ "/opt/tincd": "\x7fELF" }, "tun"],
    ]);

    test("the reason is the file and its line", () => {
      const { from, unknown } = survey({ "/etc/acme.yaml": "# a\n\nname: a\nuplink: vxlan\n", "/opt/b": "\x7fELF" });
      expect(from("vxlan")).toEqual(['/etc/acme.yaml:4: the word "vxlan"']);
      expect(unknown).toEqual({});
    });
  },
  { withAdded: true },
);
