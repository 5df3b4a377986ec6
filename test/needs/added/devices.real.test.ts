import { expect, test } from "vitest";
import { isPresent, needsOf } from "../../../src/needs/core/need.ts";
import { DEVICES } from "../../../src/needs/kinds/devices.ts";
import { PRESETS, SETS } from "../../../src/needs/table/sets.ts";
import { fixtureContext } from "../../support/hardware.ts";
import { onBothKernels, rcLocal } from "../config/kernels.ts";

const ROWS = [
  ["/dev/usb/lp0", "usblp -lp"],
  ["/dev/lp0", "lp parport_pc"],
  ["/dev/ttyACM0", "cdc_acm -option"],
  ["/dev/ttyUSB2", "ftdi_sio option"],
  ["/dev/input/js0", "joydev xpad hid_sony"],
  ["usb0", "rndis_host cdc_ether cdc_ncm ipheth"],
  ["wwan0", "qmi_wwan cdc_mbim"],
  ["can0", "gs_usb can_raw"],
  ["hw:CARD=CODEC", "snd_usb_audio"],
  ["hw:CARD=PCH", "-snd_usb_audio"],
  ["/dev/video0", "uvcvideo"],
  ["/sys/class/rc/rc0/protocols", "ir_nec_decoder mceusb"],
  ["/dev/sdb1", "usb_storage uas"],
  ["/dev/uinput", "uinput"],
  ["/sys/module/usbtouchscreen/parameters/swap_xy", "usbtouchscreen"],
];

onBothKernels(
  ({ cases }) => {
    cases("a device in settings", (name) => ({ "/etc/acme.ini": `port = "${name}"` }), ROWS);
    cases("a device in a script", (name) => rcLocal(`PORT=${name}; export PORT`), ROWS);
    cases("a device in Python", (name) => ({ "/opt/a.py": `open("${name}")` }), ROWS);
  },
  { withAdded: true },
);

test("every name in the table of devices means something", async () => {
  const catalogs = [];
  for (const name of ["debian12", "kernel13", "kernel13-arm64"]) catalogs.push((await fixtureContext(name)).catalog);
  const dead = DEVICES.flatMap(needsOf).filter((need) => !catalogs.some((catalog) => isPresent(need, catalog)));
  expect(dead.map(({ what }) => what)).toEqual(["n_gsm", "uio_pdrv_genirq"]);
  const unknown = (names, sets) => names.filter((name) => !sets.some(({ set }) => set === name));
  expect(
    unknown(
      DEVICES.flatMap(({ uses = [] }) => uses),
      SETS,
    ),
  ).toEqual([]);
  expect(
    unknown(
      DEVICES.flatMap(({ preset }) => preset ?? []),
      PRESETS,
    ),
  ).toEqual([]);
});
