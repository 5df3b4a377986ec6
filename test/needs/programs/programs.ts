import { elfModule } from "../../support/elf.ts";
import { smallRoot } from "../../support/tree.ts";

const MODULES = {
  "kernel/drivers/acpi/video.ko": { alias: "acpi*:LNXVIDEO:*" },
  "kernel/drivers/i2c/i2c-dev.ko": {},
  "kernel/drivers/input/mouse/sermouse.ko": { alias: "serio:ty02pr03id*ex*" },
  "kernel/drivers/input/serio/serport.ko": { alias: "tty-ldisc-2" },
  "kernel/drivers/md/dm-mod.ko": { alias: "devname:mapper/control" },
  "kernel/drivers/md/dm-thin-pool.ko": { depends: ["dm_mod"] },
  "kernel/drivers/net/tun.ko": { alias: "devname:net/tun" },
  "kernel/drivers/pps/pps-gpio.ko": { alias: "of:N*T*Cpps-gpio" },
  "kernel/fs/exfat/exfat.ko": { alias: "fs-exfat" },
  "kernel/fs/overlayfs/overlay.ko": { alias: "fs-overlay" },
  "kernel/net/8021q/8021q.ko": { alias: "rtnl-link-vlan" },
  "kernel/net/bridge/bridge.ko": { alias: "rtnl-link-bridge" },
  "kernel/net/bridge/br_netfilter.ko": { depends: ["bridge"] },
  "kernel/net/can/can.ko": { alias: "net-pf-29" },
  "kernel/net/can/can-raw.ko": { alias: "can-proto-1", depends: ["can"] },
  "kernel/net/netfilter/ipvs/ip_vs.ko": { alias: "net-pf-16-proto-16-family-IPVS" },
  "kernel/net/netfilter/ipvs/ip_vs_rr.ko": { depends: ["ip_vs"] },
  "kernel/net/netfilter/nfnetlink_queue.ko": { alias: "nfnetlink-subsys-3" },
  "kernel/net/netfilter/xt_mark.ko": { alias: "ipt_mark" },
  "kernel/net/sched/sch_htb.ko": {},
};

/** A root whose kernel has one module of each kind that a program can ask for. */
export const programsRoot = (files = {}) => smallRoot(MODULES, { files });

/** The files that start a command at boot. */
export const started = (command) => ({
  "etc/systemd/system/app.service": `[Service]\nExecStart=${command}\n`,
  "etc/systemd/system/multi-user.target.d/app.conf": "[Unit]\nWants=app.service\n",
});

/** An ELF program with these strings, which calls the functions `symbols` and is linked with `libraries`. */
export function compiled(strings, { symbols = [], libraries = [], runPath = undefined, sections = {}, ...elf } = {}) {
  const pack = (list) => Buffer.from(`\0${list.join("\0")}\0`);
  const tags = [...libraries.map((name) => [1, name]), ...(runPath ? [[29, runPath]] : [])];
  const names = pack([...tags.map(([, name]) => name), ...symbols]);
  const word = (value) => {
    const bytes = Buffer.alloc((elf.bits ?? 64) / 8);
    bytes.writeUInt32LE(value);
    return elf.bigEndian ? bytes.reverse() : bytes;
  };
  const dynamic = Buffer.concat(tags.flatMap(([tag, name]) => [word(tag), word(names.indexOf(`\0${name}\0`) + 1)]));
  return elfModule({
    ...elf,
    sections: { ".rodata": pack(strings), ".dynstr": names, ".dynamic": dynamic, ...sections },
  });
}
