import { join } from "node:path";
import { expect, test } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { FEATURES } from "../../src/plan/features.ts";
import { LSMOD, realRoot } from "../support/kmodtrim.ts";
import { fixture } from "../support/system.ts";

const total = ({ keep }) => keep.reduce((sum, { bytes }) => sum + bytes, 0);
const whatOf = ({ lost }) => lost.map(({ what }) => what);

/** What each flag must keep, written down apart from the table that kmodtrim goes by. */
const KEEPS = {
  "--preset usb-storage": "usb_storage uas sd_mod vfat exfat nls_cp437",
  "--preset usb-input": "usbhid hid_generic evdev",
  "--preset usb-serial": "ftdi_sio ch341 cdc_acm",
  "--preset usb-network": "r8152 cdc_ether qmi_wwan",
  "--keep uvcvideo": "uvcvideo videodev",
  "--preset wifi": "iwlwifi iwlmvm ath9k_htc brcmfmac mac80211 ccm",
  "--preset bluetooth": "btusb hci_uart rfcomm ecdh_generic",
  "--preset sound": "snd_usb_audio snd_hda_intel snd_hda_codec_realtek",
  "--preset can": "can_raw gs_usb vcan",
  "--keep vfat": "vfat nls_cp437 nls_ascii",
  "--preset nfs": "nfsv3 nfsv4 sunrpc",
  "--keep cifs": "cifs nls_utf8 gcm",
  "--preset luks": "dm_crypt xts algif_skcipher",
  "--preset containers": "overlay veth br_netfilter xt_MASQUERADE",
  "--preset firewall": "nf_tables nft_ct nft_compat nft_chain_nat xt_conntrack ip_set",
  "--keep wireguard": "wireguard udp_tunnel",
  "--keep tun": "tun",
  "--preset ipsec": "xfrm_user esp4 authenc gcm",
};

test.each([
  ["debian12", { lsmod: [LSMOD] }, Object.keys(KEEPS)],
  ["kernel13-arm64", { dtb: ["bcm2837-rpi-3-b"] }, ["--preset usb-input", "--preset containers", "--keep cifs"]],
])("on %s each flag keeps what is lost, and adds just the stated bytes", async (name, evidence, expected) => {
  const root = join(await fixture(name), "root");
  const first = await plan(root, evidence);
  const [before] = first.kernels;
  expect(before.lost.map(({ keep }) => keep)).toEqual(expect.arrayContaining(expected));
  for (const { what, keep, bytes } of before.lost.filter((each) => expected.includes(each.keep))) {
    const [flag, value] = keep.split(" ");
    const { kernels, warnings } = await plan(root, { ...evidence, [flag.slice(2)]: [value] });
    const [after] = kernels;
    const removed = after.remove.map((each) => each.name);
    expect
      .soft({ keep, bytes: total(after) - total(before), warnings })
      .toEqual({ keep, bytes, warnings: first.warnings });
    expect.soft(KEEPS[keep].split(" ").filter((each) => removed.includes(each))).toEqual([]);
    expect.soft(whatOf(after)).not.toContain(what);
  }
});

test("the table names only modules and folders of a real kernel", async () => {
  const [{ keep, remove }] = (await plan(join(await fixture("debian12"), "root"), { lsmod: [LSMOD] })).kernels;
  const files = [...keep, ...remove];
  const names = FEATURES.flatMap(({ all = [], any = [], core = [] }) => [all, any, core].flat());
  const isReal = (each) => files.some(({ name, path }) => name === each || path.startsWith(`kernel/${each}`));
  expect(names.filter((each) => !isReal(each))).toEqual([]);
});

test("what a kernel never had, or has lost already, is not listed", async () => {
  const root = await realRoot("kernel12-cloud");
  const [first] = (await prune(root, { preset: ["vm"] })).kernels;
  expect(whatOf(first)).toContain("WireGuard VPNs");
  expect(whatOf(first).filter((what) => /USB|Wi-Fi|Bluetooth|Sound/.test(what))).toEqual([]);
  expect((await plan(root)).kernels[0].lost).toEqual([]);
});
